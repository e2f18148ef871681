"""scikit-learn's own checks of an estimator."""

import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from cross_sklearn import CrossSampler, CrossTensorCompleter, CrossTensorCompleterCV

ESTIMATORS = [
    CrossSampler(),
    CrossSampler(strategy="uniform"),
    CrossTensorCompleter(),
    CrossTensorCompleter(3),
    CrossTensorCompleter(method="refined"),
    CrossTensorCompleterCV(),
]


# The checks feed random tables, which are no crosses and leave indices unused.
@pytest.mark.filterwarnings("ignore::cross_sklearn.CrossWarning")
@parametrize_with_checks(ESTIMATORS)
def test_estimator_checks(estimator, check):
    check(estimator)

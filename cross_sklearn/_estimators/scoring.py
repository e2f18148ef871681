"""scikit-learn's scorers, for measurements that hold their own values."""

from dataclasses import dataclass
from typing import Any

from sklearn.metrics import get_scorer

from .._cross.sampling.measurements import CrossMeasurements, is_fold
from .._domains.declared import Declared
from .._io.registry import is_tensor
from .inputs import check_y, measured_part, own_or_given, refuse_y, without_codes
from .tables import as_table


def check_scorer(scoring: Any) -> Any:
    """Return the scorer that a name or a callable stands for."""
    if not (isinstance(scoring, str) or callable(scoring)):
        raise TypeError(
            f"scoring must be one scorer of scikit-learn, or its name, got {scoring!r}."
        )
    return get_scorer(scoring)


@dataclass(frozen=True)
class CrossScorer:
    """What :func:`cross_sklearn.metrics.cross_scorer` returns."""

    scoring: Any

    def __post_init__(self) -> None:
        check_scorer(self.scoring)

    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the score."""
        if is_tensor(X):
            refuse_y(y)
            X, y = as_table(X)
        elif is_fold(X) and X.on_cross.any():
            X, y, sample_weight = measured_part(X, y, sample_weight)
        elif isinstance(X, CrossMeasurements):
            X, y = X[:], own_or_given(X, y)  # mere rows, which may be another tensor's
        declared = Declared.of(getattr(estimator, "bounds", None))
        sample_weight = without_codes(check_y(y, len(X)), sample_weight, declared)[0]
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return check_scorer(self.scoring)(estimator, X, y, **weights)

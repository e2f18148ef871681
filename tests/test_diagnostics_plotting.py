"""Diagnostics against their definitions, and what the pictures show."""

import numpy as np
import pytest
from helpers import low_rank, measure, noisy
from literal import unfold
from sklearn.model_selection import GridSearchCV

from cross_sklearn import (
    CrossSampler,
    CrossShuffleSplit,
    CrossTensorCompleter,
    CrossTensorCompleterCV,
    plotting,
)

TENSOR, TRUTH = noisy(noise=0.1)
MEASURED = measure(TENSOR, 15)
FITTED = CrossTensorCompleter().fit(MEASURED)


@pytest.mark.parametrize("scale", [1, 1e200])
def test_the_estimates_are_near_the_true_quantities(scale):
    report = CrossTensorCompleter().fit(measure(TENSOR * scale, 15)).diagnose()
    clean = MEASURED.design.measure(TRUTH)
    assert report.noise_level / scale == pytest.approx(0.1, rel=0.05)
    for mode, found in enumerate(report.modes):
        arm, body = clean.arms[mode], unfold(clean.body, mode)
        inverse = np.linalg.pinv(arm[clean.design.body_indices[mode]], 1e-10)
        assert (found.signal_rank, found.threshold) == (3, FITTED.lambdas_[mode])
        assert found.arm_joint_ratio == pytest.approx(np.linalg.norm(arm @ inverse, 2), rel=0.05)
        assert found.joint_body_ratio == pytest.approx(np.linalg.norm(inverse @ body, 2), rel=0.05)
        noise_norm = np.linalg.norm(MEASURED.arms[mode] - arm, 2)
        assert found.arm_gap == pytest.approx(np.linalg.svd(arm)[1][2] / noise_norm, rel=0.15)
    assert "arm-joint" in str(report)


def test_the_advice_names_what_is_short():
    def advice(noise, *sizes):
        completer = CrossTensorCompleter(method="refined").fit(
            measure(noisy(noise=noise)[0], *sizes)
        )
        return " ".join(completer.diagnose().advice)

    assert advice(0.01, 20, 60) == ""
    assert "add fibers" in advice(0.3, 25, 4)
    assert "enlarge the body" not in advice(0.3, 25, 4)
    assert "enlarge the body" in advice(0.3, 5, 25)


@pytest.fixture
def pyplot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    yield pyplot
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


@pytest.mark.parametrize("shape", [(20, 30), (20, 30, 4), (9, 9, 9, 9)])
def test_plot_design(pyplot, shape):
    ax = pyplot.subplots()[1]
    assert plotting.plot_design(CrossSampler(3, 2, shape=shape).fit(None).design_, ax=ax) is ax
    *arms, body = ax.get_legend_handles_labels()[0]
    assert [len(arm.get_segments()) for arm in arms] == [2] * len(shape[:3])
    assert len(body.get_offsets()) == 3 ** len(shape[:3])


def test_plot_spectra(pyplot):
    for mode, ax in enumerate(plotting.plot_spectra(FITTED)):
        _, arm, _, cut = ax.lines
        np.testing.assert_allclose(arm.get_ydata(), np.linalg.svd(MEASURED.arms[mode])[1])
        assert cut.get_xdata()[0] == FITTED.ranks_[mode] + 0.5


def test_plot_slices(pyplot):
    axes = plotting.plot_slices(TRUTH, FITTED.tensor_, index=(None, 7, None))
    expected = [TRUTH[:, 7], FITTED.tensor_[:, 7], FITTED.tensor_[:, 7] - TRUTH[:, 7]]
    np.testing.assert_allclose([ax.images[0].get_array() for ax in axes], expected, atol=1e-10)
    with pytest.raises(ValueError, match="out of range"):
        plotting.plot_slices(TRUTH, TRUTH, index=50)
    with pytest.raises(ValueError, match="shape"):
        plotting.plot_slices(TRUTH, low_rank((5, 5, 5)))


def test_plot_cv(pyplot):
    completer = CrossTensorCompleterCV(random_state=0).fit(MEASURED)
    ax = plotting.plot_cv(completer)
    auto, *numbers = completer.cv_results_["mean_test_score"]
    np.testing.assert_allclose(ax.lines[0].get_ydata().astype(float), numbers)
    (level,) = (line for line in ax.lines if line.get_label().startswith('"auto"'))
    assert level.get_ydata() == [auto, auto]
    assert ("best" in level.get_label()) == (auto >= max(numbers))
    completer = CrossTensorCompleterCV([2, 3], random_state=0).fit(MEASURED)
    ax = plotting.plot_cv(completer)
    assert ax.lines[-1].get_xdata() == completer.lambda_multiplier_
    grid = {"lambda_multiplier": [3, (2, 3, 4)], "rank": [2, 3]}
    search = GridSearchCV(
        CrossTensorCompleter(), grid, cv=CrossShuffleSplit(2, random_state=0)
    ).fit(MEASURED)
    assert set(plotting.plot_cv(search).get_legend_handles_labels()[1]) == {
        "best",
        "rank=2",
        "rank=3",
    }

"""``compress`` on images, on few runs, and on sources with gaps, outliers and failures."""

import numpy as np
import pytest
from helpers import Counted, at, error, everywhere, noisy, random_rows, rms, sea
from scipy.interpolate import RBFInterpolator, RegularGridInterpolator
from scipy.ndimage import gaussian_filter

from cross_sklearn import CrossWarning, FunctionTensor, compress


def phantom(shape=(70, 80, 64)):
    rng = np.random.default_rng(0)
    a, b, c = np.ix_(*(np.linspace(-1, 1, p) for p in shape))
    inside = (a + 0.3 * b) ** 2 + 1.3 * (b - 0.1) ** 2 + (c + 0.2 * a) ** 2 < 0.6
    tissue = gaussian_filter(rng.standard_normal(shape), 2.5) > 0
    return gaussian_filter(inside * (1.0 + tissue), 1) + rng.normal(0, 0.02, shape)


def on_a_grid(scan, share):
    grid = [
        np.linspace(0, p - 1, round(p * share ** (1 / 3))).round().astype(int) for p in scan.shape
    ]
    return RegularGridInterpolator(grid, scan[np.ix_(*grid)])(everywhere(scan.shape))


@pytest.mark.parametrize("share", [0.005, 0.027, 0.08])
def test_a_scan_beats_the_grid(share):
    scan = phantom()
    plain = on_a_grid(scan, share)
    for seed in range(3):
        result = compress(scan, share, random_state=seed)
        assert error(result.tensor, scan) < error(plain, scan.ravel())
        assert result.error_estimate == pytest.approx(error(result.tensor, scan), rel=0.5)


@pytest.mark.filterwarnings(
    "ignore:The tensor does not look low-rank", "ignore:.*look.* like .*outlier"
)
@pytest.mark.parametrize("share", [0.005, 0.027, 0.08])
def test_a_scan_without_background_ties_with_the_grid(share):
    nibabel = pytest.importorskip("nibabel")
    scan = nibabel.load(f"{nibabel.__path__[0]}/tests/data/anatomical.nii").get_fdata()
    errors = [error(compress(scan, share, random_state=seed).tensor, scan) for seed in range(5)]
    assert np.median(errors) < 1.06 * error(on_a_grid(scan, share), scan.ravel())


def response(rows):
    x, y, z = rows.T / 11
    return np.sqrt(1 + 4 * (x - 0.3) ** 2 + 2 * y * z) + 0.3 * np.cos(3 * x * y)


def test_few_runs_of_a_smooth_function():
    rows, known = everywhere((12,) * 3), np.unique(random_rows((12,) * 3, 200), axis=0)
    peer = RBFInterpolator(known, response(known), kernel="quintic", degree=2)(rows)
    result = compress(FunctionTensor(response, (12,) * 3), 200, random_state=0)
    assert error(result.tensor.entries(rows), response(rows)) < 2 * error(peer, response(rows))


def test_runs_that_raise_become_gaps(tmp_path):
    rows = everywhere((12,) * 3)
    fails = np.random.default_rng(0).random((12,) * 3) < 0.05

    def simulate(rows):
        if at(fails, rows).any():
            raise RuntimeError("diverged")
        return response(rows)

    source = FunctionTensor(simulate, fails.shape, cache=tmp_path / "c", on_error="gap")
    with pytest.warns(CrossWarning, match=r"raised at \d+ entries.*RuntimeError: diverged") as said:
        result = compress(source, 250)
    assert len(said) == 1
    assert error(result.tensor.entries(rows), response(rows)) < 1e-3
    with pytest.warns(CrossWarning, match="raised"):
        np.testing.assert_array_equal(np.isnan(source.entries(rows)), fails.ravel())


@pytest.mark.parametrize("seed", [11, 24, 26, 27])
def test_suggestions_stay_finite_where_hardly_any_variance_is_left(seed):
    truth = response(everywhere((12,) * 3)).reshape((12,) * 3)
    gaps = np.random.default_rng(0).random(truth.shape) < 0.05
    result = compress(np.where(gaps, np.nan, truth), 250, random_state=seed)
    assert error(result.tensor, truth) < 1e-3


def test_a_function_that_always_fails_raises_and_caches_nothing(tmp_path):
    def broken(rows):
        raise KeyError("no licence")

    with pytest.raises(KeyError, match="no licence"):
        compress(FunctionTensor(broken, (12,) * 3, cache=tmp_path / "c", on_error="gap"), 200)
    mended = FunctionTensor(response, (12,) * 3, cache=tmp_path / "c")
    assert not np.isnan(mended.entries(everywhere(mended.shape))).any()


def test_an_interrupt_is_no_gap():
    def interrupted(rows):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        FunctionTensor(interrupted, (5, 5), on_error="gap").entries([[0, 0]])


def test_land_is_not_paid_for_and_an_empty_month_is_named():
    observed, truth, land = sea()
    observed[:, land] = observed[9] = np.nan
    function = Counted(observed)
    with pytest.warns(CrossWarning, match="index 9 along axis 0"):
        result = compress(FunctionTensor(function, observed.shape), 0.25, random_state=0)
    assert np.isnan(at(observed, function.asked)).mean() < 0.7 * np.isnan(observed).mean()
    assert rms((np.asarray(result.tensor) - truth)[:, ~land]) < 0.08


def test_an_empty_month_under_a_full_budget():
    observed, truth, _ = sea()
    observed[9] = np.nan
    with pytest.warns(CrossWarning, match="index 9 along axis 0"):
        assert rms(compress(observed, 1.0).tensor[9] - truth[9]) < 0.1


@pytest.mark.parametrize("seed", range(6))
def test_a_small_box_is_seen_before_the_result_is_called_exact(seed):
    tensor, (a, b, c) = np.ones((40, 40, 40)), random_rows((32, 32, 32), 1, seed)[0]
    tensor[a : a + 8, b : b + 8, c : c + 8] = 3
    assert error(compress(tensor, tol=1e-6, random_state=seed).tensor, tensor) < 1e-6


def test_too_few_probes_are_owned_up_to():
    assert "could have been missed" in repr(compress(np.ones((40, 40, 40)), 500, random_state=0))
    assert "missed" not in repr(compress(np.ones((40, 40, 40)), 5000, random_state=0))


def test_outliers():
    (tensor, truth), rng = noisy(), np.random.default_rng(7)
    tensor += (rng.random(tensor.shape) < 0.01) * rng.choice([-10, 10], tensor.shape) * truth.std()
    with pytest.warns(CrossWarning, match="look like outliers"):
        assert error(compress(tensor, 2200, random_state=0).tensor, truth) < 0.04


@pytest.mark.parametrize(("tensor", "budget"), [(noisy()[0], 3000), (phantom(), 0.05)])
def test_error_bars(tensor, budget):
    result, rows = compress(tensor, budget, random_state=0), random_rows(tensor.shape, 5000)
    inside = np.abs(result.tensor.entries(rows) - at(tensor, rows)) < 1.96 * result.std(rows)
    assert 0.9 < inside.mean() < 0.985

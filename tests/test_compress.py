"""``compress``."""

import numpy as np
import pytest
from helpers import Counted, error, low_rank, noisy
from sklearn.pipeline import make_pipeline

from cross_sklearn import (
    CrossSampler,
    CrossTensorCompleter,
    CrossWarning,
    FunctionTensor,
    TuckerTensor,
    compress,
)
from cross_sklearn.datasets import make_gaussian
from cross_sklearn.metrics import relative_error

A, B, C = np.ix_(*[np.linspace(0, 1, 80)] * 3)
SMOOTH = np.sqrt(A**2 + 2 * B**2 + C**2 + 0.01)


def counted(tensor, *arguments, **settings):
    function = Counted(tensor)
    result = compress(
        FunctionTensor(function, tensor.shape), *arguments, random_state=0, **settings
    )
    assert result.n_reads == len(function.asked) == len(set(function.asked))
    return result


@pytest.mark.filterwarnings("ignore:The tensor does not look low-rank", "ignore:There is no data")
@pytest.mark.parametrize("budget", [65, 66, 100, 300, 1000, 5000, 9239])
def test_reads_are_counted_and_stay_in_the_budget(budget):
    assert counted(noisy((20, 21, 22))[0], budget).n_reads <= budget


def test_noisy_low_rank_beats_the_uniform_cross():
    errors = []
    for seed in range(6):
        tensor, truth = noisy(seed=seed)
        result = compress(tensor, 2200, random_state=seed)
        assert result.tensor.ranks == (3, 3, 3)
        assert result.error_estimate == pytest.approx(error(result.tensor, tensor), rel=0.3)
        errors.append(error(result.tensor, truth))
    assert np.mean(errors) < 0.035  # the Cramér-Rao bound of a uniform cross is about 0.1


@pytest.mark.parametrize(("budget", "seed"), [(1292, 178), (1292, 590), (1596, 38), (1635, 35)])
def test_a_small_first_body_shows_the_rank(budget, seed):
    tensor, truth = make_gaussian((50, 50, 50), noise=0.3, random_state=seed)
    result = compress(tensor, budget, random_state=seed)
    assert result.tensor.ranks == (3, 3, 3)
    assert error(result.tensor, truth) < 0.06


AWKWARD = {
    "constant": np.full((30, 30, 30), 7.0),
    "modes of 1 and 2": low_rank((200, 1, 2, 150), (2, 1, 2, 2)),
    "two long modes of five": low_rank((1, 90, 1, 80, 1), (1, 3, 1, 3, 1)),
    "unequal modes": low_rank((3000, 5, 12), (3, 2, 3)),
    "unequal ranks": low_rank((40, 60, 70), (2, 9, 8)),
    "matrix": low_rank((300, 200), 5),
    "order 6": low_rank((7,) * 6, 2),
    "small integers": np.einsum(
        "ir,jr,kr->ijk", *np.random.default_rng(0).integers(0, 2, (3, 40, 3))
    ).astype("uint8"),
    "index sums": np.indices((30, 40, 50)).sum(axis=0),
    "tiny": low_rank((30, 30, 30)) * 1e-300,
    "huge": low_rank((30, 30, 30)) * 1e300,
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("seed", range(2))
def test_clean_low_rank_is_exact_and_stops_early(name, seed):
    tensor = AWKWARD[name]
    result = compress(tensor, 0.5, random_state=seed)
    assert relative_error(tensor, result.tensor) < 1e-10
    assert result.error_estimate < 1e-10
    assert result.n_reads < 0.4 * tensor.size


@pytest.mark.parametrize("seed", range(12))
def test_a_tensor_that_is_zero_at_every_other_index(seed):
    tensor = low_rank((40, 36), 6, seed)
    tensor[1::2] = tensor[:, 1::2] = 0
    result = compress(tensor, 0.9, random_state=seed)
    assert result.error_estimate == pytest.approx(error(result.tensor, tensor), rel=0.3, abs=1e-12)
    assert result.error_estimate < 0.05


@pytest.mark.filterwarnings("ignore:The tensor does not look low-rank")
@pytest.mark.parametrize("seed", [13, 38, 43])
def test_sparse_fibers_leave_the_planning_covariance_definite(seed):
    tensor = np.random.default_rng(seed).random((18, 16)) < 0.1
    assert error(compress(tensor, 234, random_state=seed).tensor, tensor) <= 1


def test_a_smooth_function():
    result = compress(SMOOTH, 0.02, random_state=0)
    assert error(result.tensor, SMOOTH) < 1e-8


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("budget", "allowed"), [(12_000, 1e-4), (27_000, 1e-9)])
def test_a_function_that_is_steep_at_an_edge(seed, budget, allowed):
    a, b, c = np.ix_(*[np.arange(200)] * 3)
    tensor = np.log(1 + a + b * c / 50)
    assert error(compress(tensor, budget, random_state=seed).tensor, tensor) < allowed


@pytest.mark.filterwarnings("ignore:.*look.* like .*outlier")
def test_real_data_and_its_error_estimate(pines, kinetic):
    kinetic = np.where(kinetic.missing_values_position, np.nan, kinetic.tensor)
    # The kinetic data's few probes can hit a rare large error, and which entries they are depends
    # on the processor's rounding. So its estimate is judged on several draws.
    for tensor, budget, allowed, draws in [(pines, 0.027, 0.06, 1), (kinetic, 0.01, 0.075, 3)]:
        known, ratios = ~np.isnan(tensor), []
        for seed in range(draws):
            result = compress(tensor, budget, random_state=seed)
            true_error = error(result.tensor.to_array()[known], tensor[known])
            assert true_error < allowed
            ratios.append(result.error_estimate / true_error)
        assert 1 / 1.5 < np.median(ratios) < 1.5
        assert 1 / 2 < min(ratios) <= max(ratios) < 2


@pytest.mark.parametrize("seed", range(4))
def test_the_peak_of_a_smooth_function_is_no_outlier(seed):
    tensor = 1 / (2 + np.tensordot([1, 2, 1], np.indices((36, 40, 44)), 1))
    result = compress(tensor, 0.04, random_state=seed)
    assert result.tensor[0, 0, 0] == pytest.approx(0.5, rel=1e-3)
    assert error(result.tensor, tensor) < min(10 * result.error_estimate, 1e-3)


@pytest.mark.filterwarnings("ignore:.*look.* like .*outlier")
@pytest.mark.parametrize("seed", range(2))
def test_the_estimate_includes_rare_large_errors(seed):
    tensor = noisy((40, 40, 40))[0]
    tensor += 5 * tensor.std() * (np.random.default_rng(1).random(tensor.shape) < 0.02)
    result = compress(tensor, 0.1, random_state=seed)
    assert 1 / 1.6 < result.error_estimate / error(result.tensor, tensor) < 1.6


def test_gaps():
    tensor, truth = noisy()
    tensor[np.random.default_rng(0).random(tensor.shape) < 0.1] = np.nan
    assert error(compress(tensor, 0.05, random_state=0).tensor, truth) < 0.03


def test_a_budget_that_covers_the_tensor():
    tensor, truth = noisy((20, 21, 22))
    result = counted(tensor, 10**9)
    assert (result.n_reads, result.tensor.ranks) == (tensor.size, (3, 3, 3))
    assert result.error_estimate == pytest.approx(error(result.tensor, tensor))
    assert error(result.tensor, truth) < 0.015
    assert error(compress(SMOOTH, 1.0).tensor, SMOOTH) < 1e-10


@pytest.mark.parametrize("budget", [0.03, 0.5, 1.0])
@pytest.mark.parametrize("mean", [0, 2])
def test_white_noise_is_named(budget, mean):
    tensor = np.random.default_rng(0).normal(mean, 1, (40, 40, 40))
    with pytest.warns(CrossWarning, match="not look low-rank"):
        result = compress(tensor, budget, random_state=0)
    assert result.error_estimate == pytest.approx(error(result.tensor, tensor), rel=0.3, abs=1e-9)


@pytest.mark.parametrize("settings", [{"budget": 0.05}, {"budget": 1.0}, {"tol": 0.1}])
def test_all_zeros_are_named(settings):
    with pytest.warns(CrossWarning, match="all zeros"):
        assert compress(np.zeros((30, 30, 30)), **settings).tensor.norm() == 0


def test_a_tighter_tolerance_reads_more():
    results = {tol: counted(SMOOTH, tol=tol) for tol in (1e-3, 1e-9)}
    for tol, result in results.items():
        assert result.error_estimate <= tol
        assert error(result.tensor, SMOOTH) < 2 * tol
    assert results[1e-3].n_reads < results[1e-9].n_reads < 0.06 * SMOOTH.size


def test_the_budget_comes_before_the_tolerance():
    with pytest.warns(CrossWarning, match="budget came before tol"):
        assert counted(SMOOTH, 3000, tol=1e-11).n_reads <= 3000


def test_memory_comes_before_the_tolerance(monkeypatch):
    monkeypatch.setattr("cross_sklearn._compress.memory_limit", lambda: 600_000)
    with pytest.warns(CrossWarning, match="limit of memory came before tol"):
        assert counted(SMOOTH, tol=1e-11).n_reads <= 3000


def test_the_noise_floor_comes_before_the_tolerance():
    tensor, _ = noisy((80, 80, 80))
    with pytest.warns(CrossWarning, match="noise floor"):
        assert counted(tensor, tol=1e-3).n_reads < 0.1 * tensor.size


def test_the_progress_bar(capsys):
    pytest.importorskip("tqdm")
    compress(SMOOTH, 3000, progress=True, random_state=0)
    assert "reads" in capsys.readouterr().err


def test_more_entries_than_an_int64_counts(peak_memory):
    rng = np.random.default_rng(0)
    truth = TuckerTensor(rng.standard_normal((3,) * 4), rng.standard_normal((4, 60_000, 3)))
    pipe = make_pipeline(CrossSampler(8, 8, random_state=0), CrossTensorCompleter(method="refined"))
    _, peak = peak_memory(
        lambda: pipe.fit(FunctionTensor(truth.entries, truth.shape, batch_size=10**5))
    )
    assert peak < 6e8
    assert relative_error(truth, pipe[-1].tensor_) < 1e-8


@pytest.mark.filterwarnings("ignore::cross_sklearn.CrossWarning")
@pytest.mark.parametrize("seed", [0, 4])
def test_a_sparse_tensor_whose_cross_holds_only_zeros(seed):
    rng = np.random.default_rng(seed)
    tensor = rng.standard_normal((9, 10, 8, 7)) * (rng.random((9, 10, 8, 7)) < 0.03)
    with pytest.warns(CrossWarning, match="tol"):
        result = compress(tensor, 0.5, tol=1e-14, random_state=seed)
    assert result.n_reads <= tensor.size / 2
    assert error(result.tensor, tensor) < 1.2

"""The default completion: its formulas, its accuracy, and what it knows of itself."""

import subprocess
import sys
import warnings

import literal
import numpy as np
import pytest
from helpers import at, error, low_rank, measure, noisy, random_rows, seeded, wander
from scipy.ndimage import gaussian_filter

from cross_sklearn import (
    CrossSampler,
    CrossTensorCompleter,
    CrossWarning,
    FunctionTensor,
    NoCrossWarning,
    ProjectionSampler,
    TuckerTensor,
    as_source,
    compress,
)
from cross_sklearn._cross.closed_forms import shrinkage

TENSOR, TRUTH = noisy()
MEASURED = measure(TENSOR, 10, 10)
X, Y = MEASURED.indices, MEASURED.values


def fit(*data, **settings):
    return CrossTensorCompleter(**settings).fit(*data)


def score_off(model, measured, tensor):
    off = ~measured.mask()
    return 1 - np.mean((model.reconstruct() - tensor)[off] ** 2) / tensor[off].var()


def said(work):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return work(), [str(warning.message) for warning in caught]


@pytest.mark.parametrize(("weight", "ridge"), [(0, 0.1), (0.3, 0.02)])
@pytest.mark.parametrize("n_fibers", [4, 9])
def test_the_closed_forms_equal_refitting_without_each_slice_and_fiber(
    monkeypatch, weight, ridge, n_fibers
):
    monkeypatch.setattr(shrinkage, "_WEIGHTS", np.array([weight]))
    monkeypatch.setattr(shrinkage, "_ridges", lambda values: np.array([ridge]))
    rng, body = np.random.default_rng(0), np.array([1, 4, 8, 11, 15, 18])
    arm, outside = wander(rng, (20, n_fibers), 2), np.setdiff1d(np.arange(20), body)
    arm /= np.sqrt(np.sum(arm**2) / 20)
    sizes = np.sqrt(np.sum(arm**2, axis=1) + 1)
    even = arm / sizes[:, None]
    by_lag = np.array([np.sum(even[lag:] * even[: 20 - lag]) / 20 for lag in range(20)])
    smooth = by_lag[np.abs(np.subtract.outer(range(20), range(20)))] * np.outer(sizes, sizes)

    def kriging(fibers, wanted, known):
        K = fibers @ fibers.T + weight * smooth + ridge * np.eye(20)
        return K[np.ix_(wanted, known)] @ np.linalg.inv(K[np.ix_(known, known)])

    found = shrinkage.krige(arm, arm[body], body, rng.normal(size=(6, 12)))
    np.testing.assert_allclose(found.expanding[outside], kriging(arm, outside, body), atol=1e-10)
    for k, row in enumerate(found.leaving_out):
        expected = np.insert(kriging(arm, body[[k]], np.delete(body, k))[0], k, 0)
        np.testing.assert_allclose(row, expected, atol=1e-10)
    misses = [
        arm[outside, j] - kriging(np.delete(arm, j, 1), outside, body) @ arm[body, j]
        for j in range(n_fibers)
    ]
    assert found.fiber_error == pytest.approx(np.mean(np.square(misses)))


def test_exact_data_is_exact_with_one_index_or_fiber_to_spare():
    hypothesis = pytest.importorskip("hypothesis")
    whole = hypothesis.strategies.integers

    @seeded(40)
    @hypothesis.given(whole(2, 4), whole(1, 4), whole(0, 1), whole(0, 10**6))
    def check(order, rank, which, seed):
        tensor = low_rank((12,) * order, rank, seed)
        body = rank + (which or order == 2 or rank == 1)
        model = fit(measure(as_source(tensor), body, rank + 1 - which, seed))
        assert model.ranks_ == (rank,) * order
        assert error(model.tensor_, tensor) < 1e-8, (order, rank, which, seed)

    with warnings.catch_warnings(action="ignore", category=CrossWarning):
        check()


@pytest.mark.parametrize("change", [np.float32, lambda tensor: tensor + 300])
def test_rounding_or_an_offset_costs_no_rank(change):
    tensor = change(low_rank((25, 25, 25), 4))
    misses = fit(measure(tensor, 5)).reconstruct() - tensor
    assert np.abs(misses).max() < 1e-3 * tensor.std()


@pytest.mark.parametrize("offset", [-40, 1e5])
def test_the_origin_of_the_values_does_not_matter(offset):
    plain, moved = fit(X, Y), fit(X, Y + offset)
    assert error(moved.reconstruct() - offset, plain.reconstruct()) < 1e-4
    assert moved.score_estimate_ == pytest.approx(plain.score_estimate_, abs=1e-4)


def test_it_loses_nothing_in_the_papers_simulation():
    errors = np.zeros(2)
    for seed in range(8):
        tensor, truth = noisy(seed=seed)
        measured = measure(tensor, 20, 20, seed, strategy="uniform")
        errors += [error(fit(measured, lambda_multiplier=c).tensor_, truth) for c in ("auto", 3)]
    assert errors[0] < 1.05 * errors[1]


def test_on_a_real_scan_it_beats_the_mean_and_says_when_a_multiplier_does_not():
    nibabel = pytest.importorskip("nibabel")
    scan = nibabel.load(f"{nibabel.__path__[0]}/tests/data/anatomical.nii").get_fdata()
    useless, texts = 0, set()
    for seed in range(6):
        measured = measure(scan, None, seed=seed)
        model, _ = said(lambda measured=measured: fit(measured))
        assert score_off(model, measured, scan) > 0.05
        assert model.score_estimate_ == pytest.approx(score_off(model, measured, scan), abs=0.2)
        paper, warned = said(lambda measured=measured: fit(measured, lambda_multiplier=3))
        if score_off(paper, measured, scan) < -0.2:
            assert paper.score_estimate_ < 0 and len(warned) == 1
            useless, texts = useless + 1, texts | set(warned)
    assert useless >= 3 and len(texts) == 1 and '"auto"' in texts.pop()


@pytest.mark.parametrize(
    "settings", [{}, {"lambda_multiplier": 3}, {"rank": 2}, {"method": "refined"}]
)
def test_the_score_estimate_on_a_real_cube(pines, settings):
    measured = measure(cube := pines[::2, ::2, ::4], None)
    model, _ = said(lambda: fit(measured, **settings))
    assert 1 - model.score_estimate_ == pytest.approx(1 - score_off(model, measured, cube), rel=0.6)


def test_a_matrix_is_not_overfitted_though_all_its_lines_are_fibers():
    matrix, _ = noisy((200, 150), noise=1)
    measured = measure(as_source(matrix), 20)
    model = fit(measured)
    assert score_off(model, measured, matrix) > 0.8 * (1 - 1 / matrix.var())
    assert model.score_estimate_ == pytest.approx(score_off(model, measured, matrix), abs=0.1)


def test_it_uses_the_order_of_a_smooth_mode():
    rng = np.random.default_rng(0)
    tensor = wander(rng, (120, 20, 20), 6)  # no low rank, and nothing alike but neighbours
    shuffled = tensor[rng.permutation(120)]
    scores = [
        score_off(said(lambda m=m: fit(m))[0], m, t)
        for t in (tensor, shuffled)
        for m in [measure(t, (15, 20, 20), 4)]
    ]
    assert scores[0] > 0.8 > 0.5 > scores[1]


def test_pure_noise_gives_its_mean_and_a_warning():
    noise = np.random.default_rng(0).normal(7, 1, (40, 40, 40))
    with pytest.warns(CrossWarning, match="next to no pattern"):
        assert abs(fit(measure(noise, 8)).score(noise)) < 0.03


def test_a_search_prints_the_warning_once():
    script = """if 1:
        import cross_sklearn as cs
        from sklearn.model_selection import GridSearchCV
        data = cs.CrossSampler(10, random_state=0).fit_transform(cs.datasets.make_gaussian()[0])
        grid, folds = {"lambda_multiplier": [0.3, 0.5, "auto"]}, cs.CrossShuffleSplit()
        GridSearchCV(cs.CrossTensorCompleter(), grid, cv=folds).fit(data)"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stderr.count("CrossWarning") == 1


@pytest.mark.parametrize("factor", [100, -1e6, 1e200])
@pytest.mark.parametrize("row", np.argsort(-np.abs(Y))[[0, 300, 600, 900]])
def test_a_typo_is_named_and_does_no_harm(row, factor):
    typed = np.where(np.arange(len(Y)) == row, factor * Y, Y)
    with pytest.warns(CrossWarning, match=rf"1 value .*\({', '.join(map(str, X[row]))}\)"):
        model = fit(X, typed)
    assert error(model.tensor_, TRUTH) < 1.05 * error(fit(X, Y).tensor_, TRUTH)


def test_typos_and_gaps_in_exact_data():
    measured, rng = measure(TRUTH, 12, 14), np.random.default_rng(0)
    keep = rng.random(len(measured)) > 0.1
    rows, values = measured.indices[keep], measured.values[keep]
    values[[10, 500, 1500]] += 1000
    with pytest.warns(CrossWarning, match="3 values look like outliers"):
        assert error(fit(rows, values).tensor_, TRUTH) < 1e-6


def test_a_slice_with_a_pattern_of_its_own_is_no_typo():
    rng, tensor = np.random.default_rng(0), low_rank((30, 30, 30), 2)
    design = measure(tensor, 10).design
    tensor[design.body_indices[0][3]] += 5 * np.outer(*rng.normal(size=(2, 30)))
    assert error(fit(design.measure(tensor)).tensor_, tensor) < 1e-9


@pytest.mark.parametrize("multiplier", ["auto", 3])
def test_gaps_are_filled_without_the_slow_models(monkeypatch, multiplier):
    monkeypatch.setattr("cross_sklearn._cross.completion.Observations", None)
    measured = measure(TENSOR, 15, 20)
    whole = fit(measured, lambda_multiplier=multiplier)
    part = fit(measured.indices[600:], measured.values[600:], lambda_multiplier=multiplier)
    assert error(part.tensor_, TRUTH) < 1.5 * error(whole.tensor_, TRUTH)
    assert part.score_estimate_ == pytest.approx(part.score(TENSOR), abs=0.02)


def test_a_cross_that_is_mostly_gaps_serves_a_multiplier_but_not_the_default():
    measured = measure(noisy((30, 30, 30), 1, 0.05)[0], 12)
    part = measured[np.random.default_rng(0).random(len(measured)) < 0.27]
    with pytest.warns(
        CrossWarning, match="Most of the cross is missing, so the result is doubtful"
    ):
        assert fit(part.indices, part.values, lambda_multiplier=3).design_ is not None
    for data in [(part.indices, part.values), (part,)]:
        with pytest.warns(NoCrossWarning, match='"refined" was used'):
            assert fit(*data).ranks_ == (1, 1, 1)


def test_projections_and_rank():
    projected = ProjectionSampler(12, random_state=0).fit_transform(TENSOR)
    model, capped = fit(projected), fit(projected, rank=3)
    assert model.score_estimate_ == pytest.approx(model.score(TENSOR), abs=0.02)
    assert capped.ranks_ == (3, 3, 3)
    assert error(capped.tensor_, TRUTH) <= error(model.tensor_, TRUTH) < 0.15
    assert fit(ProjectionSampler(4, random_state=0).fit_transform(TRUTH)).ranks_ == (3, 3, 3)


def test_a_huge_tensor_is_never_allocated(peak_memory):
    rng = np.random.default_rng(0)
    truth = TuckerTensor(rng.normal(size=(2,) * 4), rng.normal(size=(4, 5000, 2)))
    source = FunctionTensor(
        lambda rows: truth.entries(rows) + rng.normal(0, 0.01, len(rows)), truth.shape
    )
    measured, query = measure(source, 6, 12), random_rows(truth.shape, 1000)
    tensor, peak = peak_memory(lambda: fit(measured).tensor_)
    assert peak < 2e7 and error(tensor.entries(query), truth.entries(query)) < 0.05


def test_a_number_is_still_algorithm_2_beside_a_typo():
    tensor, design = TENSOR.copy(), MEASURED.design
    tensor[tuple(X[0])] = 500
    blocks = literal.cut_blocks(tensor, design.body_indices, design.fibers)
    expected = literal.multiply(blocks[0], literal.algorithm_2(*blocks, design.body_indices, 3)[1])
    model, warned = said(lambda: fit(X, at(tensor, X), lambda_multiplier=3))
    assert error(model.tensor_, expected) < 1e-9 and "is 500 where" in warned[0]


@pytest.mark.parametrize("value", ["Auto", "3", ("auto", 3, 3)])
def test_other_words_are_refused(value):
    with pytest.raises(ValueError, match='must be "auto", a number, or a number for each axis'):
        fit(X, Y, lambda_multiplier=value)


@pytest.mark.parametrize("strategy", ["stratified", "adaptive"])
def test_a_cycle_as_long_as_a_stretch_does_not_hide(strategy):
    hours, rng = np.arange(240) * np.pi / 12, np.random.default_rng(0)
    daily = np.column_stack([np.ones(240), np.sin(hours), np.cos(hours)])
    tensor = np.einsum("tr,ar,br->tab", daily, *rng.normal(size=(2, 20, 3)))
    measured = CrossSampler(10, strategy=strategy, random_state=0).fit_transform(tensor)
    assert error(fit(measured).tensor_, tensor) < 1e-9


def test_compress_takes_no_grid_that_would_miss_a_cycle():
    clouds = gaussian_filter(np.random.default_rng(0).normal(size=(120, 48, 48)), (4, 5, 5))
    tensor = clouds / clouds.std() + np.sin(np.arange(120) * np.pi / 2)[:, None, None]
    assert error(compress(tensor, 0.015, random_state=0).tensor, tensor) < 0.4

"""``fill``, and the models behind it."""

import numpy as np
import pytest
from helpers import error, everywhere, low_rank, measure, noisy, refined, rms, sea, with_gaps

from cross_sklearn import CrossSampler, CrossTensorCompleter, CrossWarning, fill

SMALL = low_rank((12, 13, 14), 2)
GAPPY = with_gaps(SMALL, 0.3)


def test_known_values_and_the_input_are_untouched():
    tensor = with_gaps(noisy((15, 16, 17))[0], 0.3).astype("f4")
    given, known = tensor.copy(), ~np.isnan(tensor)
    filled = fill(given)
    np.testing.assert_array_equal(given, tensor)
    np.testing.assert_array_equal(filled[known], tensor[known])
    assert (filled.dtype, np.isnan(filled).any()) == (np.float32, False)
    np.testing.assert_array_equal(fill(given), filled)


def test_clean_data_with_few_entries_is_exact():
    truth = low_rank((40, 40, 40))
    assert error(fill(with_gaps(truth, 0.96)), truth) < 1e-6


def test_containers_come_back_in_kind(folder):
    masked = fill(np.ma.masked_invalid(GAPPY))
    assert np.ma.isMaskedArray(masked)
    np.save("gappy.npy", GAPPY)
    for filled in (masked.filled(np.nan), fill("gappy.npy"), fill(GAPPY.tolist())):
        assert error(filled, SMALL) < 1e-8


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_data_frame_is_a_matrix(library):
    truth = low_rank((40, 8), 2)
    columns = dict(zip("abcdefgh", with_gaps(truth, 0.15).T, strict=True))
    frame = pytest.importorskip(library).DataFrame(columns)
    filled = fill(frame)
    assert (type(filled), list(filled.columns)) == (type(frame), list(columns))
    assert error(filled.to_numpy(), truth) < 1e-6


def test_clouds_land_and_an_empty_month():
    xarray = pytest.importorskip("xarray")
    observed, truth, land = sea()
    observed[:, land] = observed[9] = observed[3:6, 4:9, 10:16] = np.nan
    given = xarray.DataArray(
        observed, {"t": np.arange(24) * 30}, ("t", "y", "x"), "sst", {"u": "K"}
    )
    with pytest.warns(CrossWarning, match="at t 270.*neighbours"):
        filled = fill(given, where=~land)
    assert filled.where(given.notnull()).identical(given)
    assert np.isnan(filled.values[:, land]).all()
    assert rms((filled.values - truth)[3:6, 4:9, 10:16]) < 0.05
    assert rms((filled.values - truth)[9, ~land]) < 0.07  # the neighbours' mean has 0.08


def test_a_cross_on_a_map_with_land():
    observed, truth, land = sea()
    observed[:, land] = np.nan
    measured = CrossSampler(budget=0.3, random_state=0).fit_transform(observed)
    with pytest.warns(CrossWarning, match="no data"):
        model = refined().fit(measured)
    assert rms((model.reconstruct() - truth)[:, ~land]) < 0.15


def test_counts_stay_non_negative_and_get_wider_bars_where_they_are_large():
    rng = np.random.default_rng(0)
    rates = np.einsum("ir,jr,kr->ijk", *(rng.lognormal(0, 1, (p, 2)) for p in (20, 22, 24)))
    counts = rng.poisson(3 * rates).astype(float)
    gaps = np.isnan(gappy := with_gaps(counts, 0.4, seed=1))
    filled, std = fill(gappy, return_std=True)
    assert filled.min() >= 0
    inside = (np.abs(filled - counts) < 1.96 * std)[gaps][np.argsort(rates[gaps])]
    assert all(0.9 < part.mean() < 0.99 for part in np.array_split(inside, 5))


@pytest.mark.filterwarnings("ignore:. values? looks? like .*outlier")  # at 4σ, among 150,000
@pytest.mark.parametrize("empty_start", [False, True])
def test_a_long_table_keeps_the_levels_of_its_columns(empty_start):
    """Its scale is chosen on the first rows alone, unless too few of those are known."""
    rng = np.random.default_rng(0)
    common = np.cumsum(rng.standard_normal((40_000, 1)), axis=0) / 100
    truth = rng.uniform(-50, 50, 8) + common * rng.uniform(1, 2, 8)
    gappy = truth + rng.normal(0, 0.1, truth.shape)
    gappy[:, 1:] = with_gaps(gappy[:, 1:], 0.3, seed=1)
    if empty_start:
        gappy[:17_000, 1:] = np.nan
    assert rms((fill(gappy) - truth)[17_000:][np.isnan(gappy[17_000:])]) < 0.05


def test_a_thin_matrix_is_near_the_best_linear_predictor():
    rng = np.random.default_rng(0)
    loadings = rng.standard_normal((2, 5))
    truth = rng.standard_normal((900, 2)) @ loadings + rng.normal(0, 0.1, (900, 5))
    gappy, covariance = with_gaps(truth, 0.2, seed=1), loadings.T @ loadings + np.eye(5) / 100
    best = gappy.copy()
    for row, gaps in zip(best, np.isnan(gappy), strict=True):
        row[gaps] = covariance[gaps][:, ~gaps] @ np.linalg.solve(
            covariance[~gaps][:, ~gaps], row[~gaps]
        )
    assert rms(fill(gappy + 3) - 3 - truth) < 1.1 * rms(best - truth)


@pytest.mark.filterwarnings("ignore::cross_sklearn.NoCrossWarning")
def test_a_whole_cube_but_for_one_fiber():
    tensor, truth = noisy((16, 16, 16))
    tensor[2, :, 9] = np.nan
    assert error(CrossTensorCompleter().fit(tensor).tensor_[2, :, 9], truth[2, :, 9]) < 0.2


def test_noise_is_named():
    with pytest.warns(CrossWarning, match="no better than by the mean"):
        fill(with_gaps(np.random.default_rng(1).standard_normal((12, 12, 12)), 0.3))


@pytest.mark.filterwarnings("ignore:.*look.* like .*outlier")  # as the smaller group may
@pytest.mark.parametrize("side", [8, 14])
def test_groups_that_share_no_index_are_named(side):
    tensor = np.full((16, 16, 16), np.nan)
    tensor[:side, :side, :side] = low_rank((side,) * 3, 1)
    tensor[side:, side:, side:] = low_rank((16 - side,) * 3, 1, seed=1)
    with pytest.warns(CrossWarning, match="2 groups"):
        fill(tensor)


def test_a_far_coordinate_is_named_and_costs_no_memory(peak_memory):
    measured = measure(noisy()[0])
    rows, values = np.vstack([measured.indices, [3, 20240101, 4]]), np.append(measured.values, 1)
    with pytest.warns(CrossWarning, match=r"\(3, 20240101, 4\)"):
        assert peak_memory(lambda: refined().fit(rows, values))[1] < 1e8


def test_nothing_missing():
    np.testing.assert_array_equal(fill(SMALL), SMALL)


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (np.full((4, 4), np.nan), {}, "No entry is known"),
        (np.where(np.isnan(GAPPY), np.inf, GAPPY), {}, "infinity"),
        (GAPPY, {"where": np.ones((5, 5), bool)}, "broadcast"),
        (np.empty((0, 3)), {}, "none empty"),
    ],
)
def test_bad_input(data, settings, message):
    with pytest.raises(ValueError, match=message):
        fill(data, **settings)


def test_the_progress_bar(capsys):
    pytest.importorskip("tqdm")
    fill(GAPPY, progress=True)
    assert "100%" in capsys.readouterr().err


def test_the_mean_agrees_with_the_tensor():
    observed = with_gaps(sea(shape=(10, 9, 8))[0], 0.5)
    model = refined().fit(observed)
    mean, _ = model.predict(everywhere(observed.shape), return_std=True)
    np.testing.assert_allclose(mean, model.reconstruct().ravel(), rtol=1e-12)

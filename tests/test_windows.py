"""Large arrays, filled window by window. The sizes are scaled down, so that the tests are quick."""

import errno
import io
import os
import sys
import warnings

import numpy as np
import pytest
from helpers import error, noisy, refined, rms, with_gaps
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from cross_sklearn import CrossWarning, fill
from cross_sklearn._base.disk import DiskArray
from cross_sklearn._cli.main import main
from cross_sklearn._inference.windows.model import Tiling
from cross_sklearn._tensor.windows import Windows

SHAPE, NOISE = (56, 56, 56), 0.1
SMALL_SIZES = {
    "_inference.plan.LARGEST_PIECE": 2**14,
    "_cli.fill_arrays.LARGEST_PIECE": 2**14,
    "_inference.windows.sizes.LARGEST_PIECE": 2**14,
    "_inference.windows.sizes._SMALLEST": 2**15,
    "_inference.windows.sizes._LARGEST": 2**17,
    "_inference.windows.sizes._KNOWN": 2**10,
    "_filling.windowed.TREND_SAMPLE": 2**13,
    "_inference.windows.listed.TREND_SAMPLE": 2**13,
}


def field(rng, shape, width):
    smooth = gaussian_filter(rng.standard_normal(shape), width)
    return smooth / smooth.std()


def eddies(shape=SHAPE, pace=0.25):
    """Return a sea that is half under clouds, and the truth: a season, and eddies that drift."""
    rng = np.random.default_rng(0)
    season = (
        np.sin(np.arange(shape[0]) * pace)[:, None, None] * np.linspace(2, 4, shape[1])[:, None]
    )
    truth = 20 + season + 0.5 * field(rng, shape, 3)
    clouds = field(rng, shape, (0, 3, 3)) > 0
    return np.where(clouds, np.nan, truth + rng.normal(0, NOISE, shape)), truth


SEA, TRUTH = eddies()
GAPS = np.isnan(SEA)


def shrink(patch):
    for name, size in SMALL_SIZES.items():
        patch.setattr(f"cross_sklearn.{name}", size)


@pytest.fixture
def small_windows(monkeypatch):
    shrink(monkeypatch)


@pytest.fixture(scope="module")
def windowed():
    with pytest.MonkeyPatch.context() as patch:
        shrink(patch)
        return fill(SEA, return_std=True, random_state=0)


@pytest.fixture
def solved(monkeypatch):
    """The shape of each window that is solved in this process."""
    shapes, moments = [], Tiling.moments

    def watched(model, values, *rest):
        shapes.append(values.shape)
        return moments(model, values, *rest)

    monkeypatch.setattr(Tiling, "moments", watched)
    return shapes


@settings(deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 90), st.integers(1, 60)), min_size=2, max_size=2))
def test_the_weights_of_the_windows_add_up_to_one(sizes):
    shape, longest = zip(*sizes, strict=True)
    windows, total = Windows.of(shape, longest), np.zeros(shape)
    for position in windows.positions():
        total[windows.box(position)] += windows.weights(position)
    np.testing.assert_allclose(total, 1)
    assert np.all(np.less_equal(windows.lengths, longest))


def test_windows_are_as_good_as_one_fit(solved):
    whole = fill(SEA)
    assert not solved
    with pytest.MonkeyPatch.context() as patch:
        shrink(patch)
        filled, std = fill(SEA, return_std=True, random_state=0)
    assert len(solved) == 8
    np.testing.assert_array_equal(filled[~GAPS], SEA[~GAPS])
    assert rms((filled - TRUTH)[GAPS]) < 1.1 * rms((whole - TRUTH)[GAPS])
    measured = TRUTH + np.random.default_rng(1).normal(0, NOISE, SHAPE)
    assert 0.93 < np.mean((abs(filled - measured) < 1.96 * std)[GAPS]) < 0.97


@pytest.mark.parametrize("mode", range(3))
def test_no_seam_shows(windowed, mode):
    """Steps from slice to slice are no larger where two windows meet, around index 28."""
    for values, least in ((windowed[0] - TRUTH, 0), (windowed[1], 0.03 * NOISE)):
        steps = np.moveaxis(np.diff(np.where(GAPS, values, np.nan), axis=mode), mode, 0)
        sizes = np.nanmedian(abs(steps), axis=(1, 2))
        shared, elsewhere = sizes[23:33], np.r_[sizes[4:23], sizes[33:-4]]
        assert shared.max() < 1.2 * max(elsewhere.max(), least)
        assert shared.mean() < 1.2 * max(elsewhere.mean(), least / 2)


def test_workers_change_nothing(windowed, small_windows):
    np.testing.assert_array_equal(fill(SEA, return_std=True, random_state=0, n_jobs=2), windowed)


@pytest.mark.parametrize("chunks", [(1, -1, -1), (-1, 9, 25)])
def test_a_dask_array_gives_the_same_in_any_chunks(windowed, small_windows, chunks):
    dask_array = pytest.importorskip("dask.array")
    lazy = dask_array.from_array(np.ma.masked_invalid(SEA), chunks=chunks, asarray=False)
    results = fill(lazy, return_std=True, random_state=0)
    assert [result.chunks for result in results] == [lazy.chunks] * 2
    np.testing.assert_allclose(dask_array.compute(*results), windowed, rtol=1e-12)


@pytest.mark.parametrize("ending", [".npy", ".nc", ".zarr"])
def test_a_file_streams_to_the_same_result(windowed, small_windows, run, ending):
    xarray, zarr, _ = map(pytest.importorskip, ["xarray", "zarr", "netCDF4"])
    write, read = {
        ".npy": (lambda path: np.save(path, np.asfortranarray(SEA)), np.load),
        ".nc": (xarray.DataArray(SEA, name="sst").to_netcdf, xarray.load_dataarray),
        ".zarr": (lambda path: zarr.create_array(path, data=SEA), lambda path: zarr.open(path)[:]),
    }[ending]
    write(f"in{ending}")
    status, out, _ = run(f"fill in{ending} -o out{ending} --std std{ending} --jobs 1")
    assert (status, f"{GAPS.sum():,} gaps filled" in out) == (0, True)
    np.testing.assert_array_equal([read(f"out{ending}"), read(f"std{ending}")], windowed)
    assert len(os.listdir()) == 3


def test_a_full_disk_leaves_the_old_output(small_windows, run, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "")

    np.save("in.npy", SEA)
    np.save("out.npy", [1, 2])
    monkeypatch.setattr(os, "posix_fallocate", full, raising=False)
    status, _, said = run("fill in.npy -o out.npy --force")
    assert (status, f"Cannot write out.npy: {os.strerror(errno.ENOSPC)}" in said) == (1, True)
    assert (np.load("out.npy").tolist(), len(os.listdir())) == ([1, 2], 2)


def test_an_interrupt_leaves_nothing(small_windows, run, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    np.save("in.npy", SEA)
    monkeypatch.setattr(Tiling, "moments", interrupt)
    assert run("fill in.npy -o out.npy") == (130, "", "Interrupted.\n")
    assert os.listdir() == ["in.npy"]


def test_a_scratch_array_holds_what_was_written(tmp_path, monkeypatch):
    monkeypatch.setattr("cross_sklearn._base.disk._MAPPED_BYTES", 1000)
    expected, box = np.zeros((20, 7, 5)), np.s_[3:17, 2:6, 1:4]
    expected[box] = np.random.default_rng(0).random((14, 4, 3))
    with (tmp_path / "scratch").open("w+b") as file:
        array = DiskArray(file, expected.shape, float)
        array[box] = expected[box]
        for key in ((), (5, 3), np.s_[1:19, 3:7, 0:2]):
            np.testing.assert_array_equal(array[key], expected[key])


def test_only_windows_with_a_wanted_gap_are_solved(small_windows, solved):
    where = np.zeros(SHAPE, bool)
    where[:10, :10, :10] = True
    filled = fill(SEA, where=where, random_state=0)
    np.testing.assert_array_equal(np.isnan(filled), GAPS & ~where)
    assert len(solved) == 1


def test_an_empty_window_gets_the_season_and_wide_bars(small_windows):
    given, truth = eddies((84, 56, 56), pace=0.5)
    given[(hole := np.s_[24:60, :33, :33])] = np.nan
    with pytest.warns(CrossWarning, match="next to no known value"):
        filled, std = fill(given, return_std=True, random_state=0)
    assert rms((filled - truth)[hole]) < 0.5 * truth[hole].std()
    assert np.mean((abs(filled - truth) < 1.96 * std)[hole]) > 0.9
    assert std[42, :10, :10].min() > 3 * np.median(std[:20])


def test_each_part_is_as_good_as_alone(small_windows):
    rng, shape = np.random.default_rng(0), (32, 32, 64)
    parts = [10 * field(rng, shape, 4), field(rng, shape, (2, 0.7, 0.7))]
    given = [
        with_gaps(x + rng.normal(0, s, shape), 0.6) for x, s in zip(parts, (1, 0.05), strict=True)
    ]
    together = np.split(fill(np.dstack(given), random_state=0), 2, axis=2)
    for truth, gappy, filled, far in zip(parts, given, together, np.s_[:32, 32:], strict=True):
        gaps = np.isnan(gappy[..., far])
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("cross_sklearn._inference.plan.LARGEST_PIECE", 2**20)
            alone = fill(gappy[..., far])
        errors = [rms((x - truth[..., far])[gaps]) for x in (filled[..., far], alone)]
        assert errors[0] < 1.15 * errors[1]


def test_a_mode_without_an_order_is_not_cut(small_windows, solved):
    fill(SEA[:, np.random.default_rng(0).permutation(56)], random_state=0)
    assert {(shape[0] < 56, shape[1]) for shape in solved} == {(True, 56)}


def test_it_is_said_when_such_a_mode_must_be_cut(small_windows):
    order = np.ix_(*(np.random.default_rng(mode).permutation(56) for mode in range(3)))
    with pytest.warns(CrossWarning, match="not alike along axis 0.*weaker model"):
        fill(SEA[order], random_state=0)


def test_a_low_rank_needs_no_windows_and_gains_from_every_entry(monkeypatch, solved):
    tensor, truth = noisy(SHAPE)
    whole = fill(given := with_gaps(tensor, 0.3, seed=1))
    shrink(monkeypatch)
    filled, std = fill(given, return_std=True, random_state=0)
    gaps = np.isnan(given)
    assert rms((filled - truth)[gaps]) < 1.15 * rms((whole - truth)[gaps])
    np.testing.assert_allclose(std, 0.3, rtol=0.1)
    assert error(fill(with_gaps(truth, 0.3), random_state=0), truth) < 1e-8
    assert not solved


@pytest.mark.parametrize("background", [0, 1])
def test_a_small_object_on_a_plain_background_is_filled(small_windows, background):
    squares = np.sum((np.indices(SHAPE) - 14.0) ** 2, axis=0)
    truth = background - np.maximum(1 - squares / 60, 0) ** 2
    given = with_gaps(truth, 0.5)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*like.* outlier")
        filled = fill(given, random_state=0)
    assert rms((filled - truth)[np.isnan(given) & (squares < 60)]) < 0.01


def test_outliers_are_counted_once_and_do_not_sway(windowed, small_windows):
    given = SEA.copy()
    given[5, 5, 5], given[28, 28, 28] = 1e4, -50  # the second lies in all eight windows
    with pytest.warns(CrossWarning, match=r"^2 values look like outliers: \(5, 5, 5\) is 10000"):
        filled = fill(given, random_state=0)
    gaps = np.isnan(given)
    assert rms((filled - TRUTH)[gaps]) < 1.05 * rms((windowed[0] - TRUTH)[gaps])


def test_skewed_values_get_a_scale_that_suits_them(monkeypatch):
    given, truth = np.exp(SEA - 20), np.exp(TRUTH - 20)
    whole = fill(given)
    shrink(monkeypatch)
    assert rms((fill(given, random_state=0) - truth)[GAPS]) < 1.15 * rms((whole - truth)[GAPS])


def test_long_series_are_cut_in_time_only(small_windows, solved):
    dask_array = pytest.importorskip("dask.array")
    rng, hours = np.random.default_rng(0), np.arange(6000)[:, None]
    truth = np.sin(hours * np.pi / 12 + np.arange(4)) + 0.3 * field(rng, (6000, 4), (30, 0))
    given = truth + rng.normal(0, 0.05, truth.shape)
    given[(hours % 500 < 20)[:, 0]] = np.nan
    lazy = fill(dask_array.from_array(given, chunks=(1000, 1)), random_state=0).compute()
    assert [shape[1] for shape in solved] == [4, 4]
    assert rms((lazy - truth)[np.isnan(given)]) < 1.15 * rms((fill(given) - truth)[np.isnan(given)])


def test_a_table_too_large_for_one_grid_gets_windows(windowed, small_windows, monkeypatch):
    for name, size in (("SMALL_GRID", 2**14), ("MODEST_SIZE", 2**15)):
        monkeypatch.setattr(f"cross_sklearn._inference.plan.{name}", size)
    model, rows = refined().fit(np.argwhere(~GAPS), SEA[~GAPS]), np.argwhere(GAPS)
    mean, std = model.predict(rows, return_std=True)
    assert rms(mean - TRUTH[GAPS]) < 1.1 * rms((windowed[0] - TRUTH)[GAPS])
    assert 0.9 < np.median(std / windowed[1][GAPS]) < 1.1
    assert 0.7 < model.error_estimate_ / (NOISE / rms(TRUTH)) < 1.4
    for dense in (model.reconstruct(), model.tensor_.to_array()):
        np.testing.assert_allclose(dense[GAPS], mean, rtol=1e-9)


def test_a_table_too_sparse_for_windows_warns_of_the_weaker_model():
    rng = np.random.default_rng(0)
    rows = rng.integers(200, size=(6000, 3))
    with pytest.warns(CrossWarning, match="weaker model"):
        refined().fit(
            rows,
            np.sin(rows[:, 0] * rows[:, 1] / 3000 + rows[:, 2] / 30) + rng.normal(0, 0.01, 6000),
        )


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2"])
def test_a_bad_number_of_jobs(n_jobs):
    with pytest.raises(ValueError, match="n_jobs"):
        fill(SEA, n_jobs=n_jobs)


def test_an_array_too_large_for_memory_is_refused_at_once():
    with pytest.raises(ValueError, match=r"too large.*Dask array.*streams a file"):
        fill(np.broadcast_to(np.nan, (10**5,) * 3))


@pytest.mark.parametrize("line", ["fill in.npy -o out.npy", "fill runs.csv --value y -o out.csv"])
def test_a_terminal_shows_the_time_left(small_windows, folder, monkeypatch, line):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    tqdm = pytest.importorskip("tqdm.auto")
    bar = tqdm.tqdm

    def at_once(**options):
        return bar(**{**options, "delay": 0, "mininterval": 0})

    np.save("in.npy", SEA)
    lines = (f"{a},{b},{TRUTH[a, b, 0]}\n" for a in range(12) for b in range(12) if (a + b) % 3)
    (folder / "runs.csv").write_text("a,b,y\n" + "".join(lines))
    monkeypatch.setattr(tqdm, "tqdm", at_once)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    assert main(line.split()) == 0
    first_bar = terminal.getvalue().split("\n")[0].split("\r")
    shares = [int(text.split("%")[0]) for text in first_bar if text.endswith("left")]
    assert (shares == sorted(shares), len(set(shares)) > 8, shares[-1]) == (True, True, 100)

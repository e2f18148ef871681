"""Totals from ``sample_fills``, its time, and how well ``evaluate`` foretells the error."""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import describe_machine, folder_data, table, timed
from scipy.ndimage import gaussian_filter, maximum_filter1d

from cross_sklearn import evaluate, fill, sample_fills

#: A name, the truth, its gaps, and for each entry the number of the total that it belongs to.
Case = tuple[str, np.ndarray, np.ndarray, np.ndarray]


def cases(folder: str, seed: int) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    for name, file in {"Flux tower": "flux_tharandt", "Roads": "roads"}.items():
        truth = folder_data(folder, file)[:4000]
        times, columns = np.indices(truth.shape)
        outages = maximum_filter1d(rng.random(truth.shape) < 1 / 400, 60, axis=0)
        yield f"{name}, outages", truth / np.nanstd(truth, 0), outages, times // 500 * 100 + columns
    for name, file in {"Wind": "wind_mediterranean", "Ostia": "ostia"}.items():
        truth = folder_data(folder, file)
        cover = gaussian_filter(rng.standard_normal(truth.shape), (0, 4, 4))
        yield f"{name}, clouds", truth, cover > np.quantile(cover, 0.6), np.indices(truth.shape)[0]
    truth = folder_data(folder, "mortality_wpp")
    yield "Mortality, half", truth, rng.random(truth.shape) < 0.5, np.indices(truth.shape)[2]
    truth = folder_data(folder, "uci_wine_red")
    cells = rng.random(truth.shape) < 0.2
    yield "Red wine, cells", truth / truth.std(0), cells, np.indices(truth.shape)[0]


def figures(truth: np.ndarray, gaps: np.ndarray, parts: np.ndarray, seed: int) -> list[float]:
    """Return the totals within two standard deviations, of draws and of independent errors.

    Also return the time of twenty draws over that of a fill with bars, and the foretold error over
    the true one.
    """
    gappy, scored = np.where(gaps, np.nan, truth), gaps & ~np.isnan(truth)
    options = {"where": ~np.isnan(truth), "random_state": seed}
    (mean, std), once = timed(partial(fill, gappy, return_std=True, **options))
    draws, drawing = timed(partial(sample_fills, gappy, 20, **options))
    totals = partial(np.bincount, np.unique(parts[scored], return_inverse=True)[1])
    drawn, true = np.array([totals(draw[scored]) for draw in draws]), totals(truth[scored])
    together = np.abs(true - drawn.mean(axis=0)) <= 2 * drawn.std(axis=0, ddof=1)
    apart = np.abs(true - totals(mean[scored])) <= 2 * np.sqrt(totals(std[scored] ** 2))
    error = np.sqrt(np.mean((mean - truth)[scored] ** 2))
    foretold = evaluate(gappy, **options).rmse["fill"]
    return [together.mean(), apart.mean(), drawing / once, foretold / error]


def rows(folder: str, seeds: range) -> Iterator[list[object]]:
    for runs in zip(*(cases(folder, seed) for seed in seeds), strict=True):
        found = np.array([figures(*run[1:], seed) for run, seed in zip(runs, seeds, strict=True)])
        means = (f"{figure:.2f}" for figure in found[:, :3].mean(axis=0))
        yield [runs[0][0], *means, f"{found[:, 3].min():.2f} to {found[:, 3].max():.2f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", metavar="DIR", help="the folder of the data that no package has")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    describe_machine()
    header = ["Data and gaps", "Draws", "Independent errors", "Time ratio", "Foretold over true"]
    table("Totals and tests", header, rows(arguments.data, range(arguments.seeds)))

"""``fill`` on real sensors, beside a straight line and spectral imputation."""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import describe_machine, folder_data, peak_megabytes, table, timed
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from spectral_imputation import spectral_imputation, straight_lines

from cross_sklearn import fill

#: For each kind of gap: its length, the steps from one to the next, and whether all series have it.
KINDS = {"points": (1, 1 / 0.3, False), "outages": (48, 240, False), "blackouts": (12, 120, True)}
SIZES = [(100_000, 1), (1_000_000, 1), (10_000, 10), (100_000, 10), (1000, 1000), (4000, 1000)]


def gaps_of(kind: str, shape: tuple[int, ...], seed: int) -> np.ndarray:
    length, period, shared = KINDS[kind]
    starts = np.random.default_rng(seed).random((shape[0], 1 if shared else shape[1])) < 1 / period
    return np.broadcast_to(maximum_filter1d(starts, length, axis=0), shape)


def compared(data: np.ndarray, gaps: np.ndarray) -> list[float]:
    """Return our error and the peers', the share within our bars, and our time and the peer's."""
    gappy = np.where(gaps, np.nan, data)
    (mean, std), ours = timed(partial(fill, gappy, return_std=True))
    peer, theirs = timed(partial(spectral_imputation, gappy))
    errors = (np.array([mean, straight_lines(gappy), peer]) - data) / data.std(axis=0)
    covered = np.mean((np.abs(mean - data) <= 1.96 * std)[gaps])
    return [*np.sqrt(np.mean(errors[:, gaps] ** 2, axis=1)), covered, ours, theirs]


def accuracy(folder: str, names: list[str], seeds: int) -> Iterator[list[object]]:
    every = []
    for name in names:
        data = folder_data(folder, name)
        for kind in KINDS:
            runs = np.array([compared(data, gaps_of(kind, data.shape, k)) for k in range(seeds)])
            every.append(ratios := runs[:, 0] / runs[:, 1:3].min(axis=1))
            means = runs.mean(axis=0)
            yield [f"{name}, {kind}", *means[:3], ratios.mean(), ratios.max(), *means[3:]]
    yield ["Geometric mean", "", "", "", np.exp(np.log(every).mean()), "", "", "", ""]


def sizes() -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    for length, count in SIZES:
        causes = gaussian_filter1d(rng.normal(size=(length, 5)), 8, axis=0)
        data = causes @ rng.normal(size=(5, count)) + rng.normal(0, 0.02, (length, count))
        data += gaussian_filter1d(rng.normal(size=data.shape), 3, axis=0) / 2
        work = partial(fill, np.where(rng.random(data.shape) < 0.2, np.nan, data))
        yield [f"{length:,}×{count:,}", timed(work)[1], round(peak_megabytes(work))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="holds an .npz of times by series for each name")
    parser.add_argument("--names", nargs="+", default=["Roads", "Rivers", "Clients"])
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    describe_machine()
    header = ["Data and gaps", "fill", "Line", "Spectral", "Ratio", "Worst seed", "Covered"]
    rows = accuracy(arguments.folder, arguments.names, arguments.seeds)
    table("Real sensors", [*header, "s", "Spectral, s"], rows)
    table("Sizes", ["Times × series", "s", "MB"], sizes())


if __name__ == "__main__":
    main()

"""``fill`` beside LRTC-TNN and masked Tucker, tuned on the answer, and two stock regressors."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from common import boosted, describe_machine, metro, peak_megabytes, real_data, table, timed
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from tensorly import tucker_to_tensor
from tensorly.decomposition import tucker
from tnn import TRUNCATIONS, lrtc_tnn

from cross_sklearn import datasets, fill

Case = tuple[str, np.ndarray, np.ndarray]


def imputed(gappy: np.ndarray, mode: int) -> np.ndarray:
    """Take the slices of one mode as the features."""
    moved = np.moveaxis(gappy, mode, -1)
    imputer = IterativeImputer(keep_empty_features=True)
    filled = imputer.fit_transform(moved.reshape(-1, moved.shape[-1]))
    return np.moveaxis(filled.reshape(moved.shape), -1, mode)


def masked_tucker(gappy: np.ndarray, rank: int) -> np.ndarray:
    start, mask = np.nan_to_num(gappy, nan=np.nanmean(gappy)), ~np.isnan(gappy)
    ranks = [min(rank, length) for length in gappy.shape]
    return tucker_to_tensor(tucker(start, ranks, mask=mask, n_iter_max=100, random_state=0))


def methods(gappy: np.ndarray, seed: int) -> Iterator[list[Callable[[], np.ndarray]]]:
    yield [partial(fill, gappy, random_state=seed)]
    yield [partial(lrtc_tnn, gappy, truncation) for truncation in TRUNCATIONS]
    yield [partial(imputed, gappy, int(np.argmin(gappy.shape)))]
    yield [partial(masked_tucker, gappy, rank) for rank in (2, 5, 10)]
    yield [partial(boosted, gappy)]


def metro_cases(path: str) -> Iterator[Case]:
    """The masks are those of the transdim notebooks, so their published figures compare."""
    counts = metro(path)
    for share in (0.3, 0.7, 0.9):
        gaps = np.random.RandomState(1000).rand(*counts.shape) <= share
        yield f"Metro, {share:.0%} of entries", counts, gaps
    for share in (0.3, 0.7):
        gaps = np.random.RandomState(1000).rand(80, 25)[:, None] <= share
        yield f"Metro, {share:.0%} of station-days", counts, gaps


def other_cases(seed: int) -> Iterator[Case]:
    rng, kinetic = np.random.default_rng(seed), real_data("Kinetic with gaps")
    yield "Kinetic, 70% of entries", kinetic, rng.random(kinetic.shape) < 0.7
    pines = real_data("Indian Pines")[:64, :64, ::4]
    patches = np.kron(rng.random((8, 8, 50)) < 0.3, np.ones((8, 8, 1), dtype=bool))
    yield "Indian Pines, 64×64×50, 30% in patches", pines, patches
    series = rng.standard_normal((1800, 2)) @ rng.standard_normal((2, 5)) + 3 * rng.random(5)
    series += rng.normal(0, 0.1, series.shape)
    yield "Five series of 1,800, 30% of entries", series, rng.random(series.shape) < 0.3
    cube = datasets.make_gaussian((100,) * 3, 5, noise=0.3, random_state=seed)[0]
    yield "100³, rank 5, σ = 0.3, 10% of entries", cube, rng.random(cube.shape) < 0.1


def compared(cases: Iterator[Case], seed: int) -> Iterator[list[str]]:
    for name, truth, gaps in cases:
        gappy, scored, cells = np.where(gaps, np.nan, truth), gaps & ~np.isnan(truth), [name]
        for settings in methods(gappy, seed):
            runs = [timed(setting) for setting in settings]
            errors = [np.sqrt(np.mean((filled - truth)[scored] ** 2)) for filled, _ in runs]
            peak = peak_megabytes(settings[int(np.argmin(errors))])
            cells.append(f"{min(errors):.4g} ({sum(s for _, s in runs):.1f} s, {peak:.0f} MB)")
        yield cells


def growth(path: str, seed: int) -> Iterator[tuple]:
    rng, counts = np.random.default_rng(seed), metro(path)[:40]
    for copies in (1, 10):
        days = [counts[..., rng.permutation(25)] for _ in range(copies)]
        longer = np.concatenate(days, axis=2) * rng.uniform(0.8, 1.2, (40, 108, 25 * copies))
        gappy = np.where(rng.random(longer.shape) < 0.5, np.nan, longer)
        yield longer.shape, timed(partial(fill, gappy))[1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--metro", metavar="PATH", help="the Hangzhou tensor.mat of transdim")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    describe_machine()
    peers = ["LRTC-TNN", "IterativeImputer", "Masked Tucker", "Boosting"]
    header = ["Data, and what is missing", "fill", *peers]
    if arguments.metro:
        table("RMSE on the metro", header, compared(metro_cases(arguments.metro), arguments.seed))
        table("Time as the days grow", ["Shape", "s"], growth(arguments.metro, arguments.seed))
    table("RMSE on other data", header, compared(other_cases(arguments.seed), arguments.seed))

"""Outliers, error bars and suggestions."""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
from common import describe_machine, measure, metro, real_data, table

from cross_sklearn import CrossTensorCompleter, datasets, fill
from cross_sklearn.metrics import relative_error


def refined(rows: np.ndarray, values: np.ndarray) -> CrossTensorCompleter:
    return CrossTensorCompleter(method="refined").fit(rows, values)


def outliers(seeds: range) -> Iterator[tuple]:
    for name, share in (
        ("One value times 100", 0),
        ("1% at ±10 standard deviations", 0.01),
        ("5%", 0.05),
    ):
        errors, found, wrongly = [], [], []
        for seed in seeds:
            tensor, truth = datasets.make_gaussian(noise=0.3, random_state=seed)
            rng, measured = np.random.default_rng([seed, 1]), measure(tensor, 10, 10, seed)
            rows, values = measured.indices, measured.values
            bad = rng.permutation(len(values)) < max(share * len(values), 1)
            shifts = rng.choice([-10, 10], len(values)) * truth.std() if share else 99 * values
            model = refined(rows, values + bad * shifts)
            fits = (
                refined(rows, values),
                model,
                CrossTensorCompleter(3).fit(rows, values + bad * shifts),
            )
            errors.append([relative_error(truth, fit.tensor_) for fit in fits])
            found, wrongly = [*found, *model.outliers_[bad]], [*wrongly, *model.outliers_[~bad]]
        (clean, ours, paper), worst = np.mean(errors, axis=0), max(e[1] / e[0] for e in errors)
        yield (
            name,
            clean,
            ours,
            ours / clean,
            worst,
            paper,
            f"{np.mean(found):.1%}",
            f"{np.mean(wrongly):.3%}",
        )


def real_cases(path: str | None, seed: int) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    rng, kinetic = np.random.default_rng(seed), real_data("Kinetic with gaps")
    pines = real_data("Indian Pines")[:64, :64, ::4]
    yield "Kinetic, 70% of entries", kinetic, rng.random(kinetic.shape) < 0.7
    yield "Indian Pines, 64×64×50, 70% of entries", pines, rng.random(pines.shape) < 0.7
    if path:
        yield "Metro, 70% of entries", metro(path), rng.random((80, 108, 25)) < 0.7
        yield "Metro, 30% of station-days", metro(path), rng.random((80, 1, 25)) < 0.3


def on_real_data(path: str | None, seed: int) -> Iterator[tuple]:
    for name, truth, gaps in real_cases(path, seed):
        gappy, scored = np.where(gaps, np.nan, truth), gaps & ~np.isnan(truth)
        mean, std = (part[scored] for part in fill(gappy, return_std=True))
        inside = (np.abs(mean - truth[scored]) < 1.96 * std)[np.argsort(mean)]
        fifths = [part.mean() for part in np.array_split(inside, 5)]
        rng = np.random.default_rng([seed, 1])
        spikes = (rng.random(truth.shape) < 0.01) * rng.choice([-10, 10], truth.shape)
        spoilt = fill(gappy + spikes * np.nanstd(truth))[scored]
        ratio = relative_error(truth[scored], spoilt) / relative_error(truth[scored], mean)
        yield name, inside.mean(), fifths[0], fifths[-1], ratio


def suggestions(seeds: range) -> Iterator[tuple]:
    errors = []
    for seed in seeds:
        tensor, truth = datasets.make_gaussian(noise=0.3, random_state=seed)
        fixed, rows = (measure(tensor, size, size, seed).indices for size in (10, 7))
        step = (len(fixed) - len(rows)) // 3
        for _ in range(3):
            rows = np.vstack([rows, refined(rows, tensor[tuple(rows.T)]).suggest(step)])
        errors.append(
            [relative_error(truth, refined(X, tensor[tuple(X.T)]).tensor_) for X in (fixed, rows)]
        )
    cross, guided = np.mean(errors, axis=0)
    yield cross, guided, guided / cross, max(ours / theirs for theirs, ours in errors)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--metro", metavar="PATH", help="the Hangzhou tensor.mat of transdim")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    describe_machine()
    first = arguments.seed
    header = [
        "Outliers",
        "Clean",
        "Refined",
        "Ratio",
        "Worst seed",
        "Algorithm 2",
        "Found",
        "Clean rows flagged",
    ]
    table("50³, rank 3, σ = 0.3, m = g = 10", header, outliers(range(first, first + 30)))
    header = [
        "Data, and what is missing",
        "Covered",
        "Lowest fifth",
        "Highest fifth",
        "Error with 1% outliers, over that without",
    ]
    table("95% intervals of fill, and outliers", header, on_real_data(arguments.metro, first))
    header = ["A cross of 2,200", "1,246 and three rounds of suggest", "Ratio", "Worst seed"]
    table("Suggestions", header, suggestions(range(first, first + 10)))

"""Accuracy and time of ``method="refined"``, with whole crosses and with gaps."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from common import (
    FRACTIONS,
    cramer_rao,
    describe_machine,
    error_of,
    literal_fit,
    measure,
    race,
    real_data,
    table,
    verdict,
)
from tensorly.datasets import load_kinetic

from cross_sklearn import CrossTensorCompleter, NoCrossWarning, datasets
from cross_sklearn.metrics import relative_error

Maker = Callable[..., tuple[np.ndarray, np.ndarray]]


def real(name: str) -> Maker:
    return lambda random_state: (real_data(name), real_data(name))


def draws(make: Maker, sizes: tuple, seeds: range) -> Iterator[tuple]:
    for seed in seeds:
        observed, truth = make(random_state=seed)
        yield truth, measure(observed, *sizes, seed=seed)


def against_the_bound(seeds: range) -> Iterator[tuple]:
    cases = [(size, noise, 1.08) for size in (10, 20) for noise in (0.01, 0.3, 1)]
    for size, noise, most in [*cases, (6, 0.3, 1.35)]:
        found = []
        for truth, measured in draws(
            partial(datasets.make_gaussian, noise=noise), (size, size), seeds
        ):
            tensor = CrossTensorCompleter(method="refined").fit(measured).tensor_
            bound = cramer_rao.relative_bound(truth, 3, measured.indices, noise)
            paper = error_of("noisy", truth, measured)
            found.append((paper, relative_error(truth, tensor), bound, tensor.ranks == (3, 3, 3)))
        paper, error, bound, right = np.mean(found, axis=0)
        rank = f"{right:.0%}" + (
            f" ({verdict(right, least=0.95)})" if noise <= 0.3 and size > 6 else ""
        )
        yield size, noise, paper, error, bound, error / bound, verdict(error / bound, most), rank


def against_algorithm_2(seeds: range, few: range) -> Iterator[tuple]:
    cases = [
        (f"{name}, fraction {fraction}", real(name), (fraction,), few, most)
        for name, most in (("MNI T1", 0.72), ("Indian Pines", 0.72), ("Kinetic", 1))
        for fraction in FRACTIONS
    ]
    makers = (
        {
            f"Poisson, H = {total:g}": partial(datasets.make_poisson, intensity=total)
            for total in (1e5, 1e7)
        }
        | {
            f"Multinomial, N = {total:g}": partial(datasets.make_multinomial, n_draws=total)
            for total in (10**5, 10**7)
        }
        | {
            f"Approximately low-rank, α = {decay}, σ = {noise}": partial(
                datasets.make_approximately_low_rank, decay=decay, noise=noise
            )
            for decay, noise in ((1, 0), (2, 0), (2, 0.01), (2, 0.3))
        }
    )
    cases += [
        (f"{name}, m = g = {m}", make, (m, m), seeds, 1)
        for name, make in makers.items()
        for m in (10, 20)
    ]
    for name, make, sizes, drawn, most in cases:
        errors = [
            [error_of(m, *draw) for m in ("noisy", "refined")] for draw in draws(make, sizes, drawn)
        ]
        paper, ours = np.mean(errors, axis=0)
        yield name, paper, ours, ours / paper, verdict(ours / paper, most)


def with_gaps(seeds: range, few: range) -> Iterator[tuple]:
    gaussian = partial(datasets.make_gaussian, noise=0.3)
    cases = [(f"50³, σ = 0.3, m = g = {m}", gaussian, (m, m), seeds) for m in (10, 20)]
    cases += [
        (f"{n}, fraction 0.2", real(n), (0.2,), few) for n in ("MNI T1", "Indian Pines", "Kinetic")
    ]
    for name, make, sizes, drawn in cases:
        errors, rng = [], np.random.default_rng(drawn.start)
        for truth, measured in draws(make, sizes, drawn):
            kept = measured[rng.random(len(measured)) >= 0.2]
            errors.append(
                [error_of("refined", truth, m.indices, m.values) for m in (measured, kept)]
            )
        whole, gappy = np.mean(errors, axis=0)
        yield name, whole, gappy, gappy / whole, verdict(gappy / whole, 1.4)


def single_figures(seeds: range, few: range) -> Iterator[tuple]:
    worst = max(error_of("refined", *draw) for draw in draws(datasets.make_gaussian, (6, 6), seeds))
    yield "Clean 50³, m = g = 6, the worst draw", worst, verdict(worst, 1e-9)
    errors = []
    for seed in seeds:
        observed, truth = datasets.make_gaussian(noise=0.3, random_state=seed)
        observed[np.random.default_rng([seed, 1]).random(truth.shape) >= 0.05] = np.nan
        with warnings.catch_warnings(action="ignore", category=NoCrossWarning):
            errors.append(error_of("refined", truth, observed))
    yield "5% of 50³ at random, σ = 0.3", np.mean(errors), verdict(np.mean(errors), 0.03)
    kinetic = load_kinetic()
    truth = np.ma.array(kinetic.tensor, mask=kinetic.missing_values_position)
    for name, source in (("as gaps", truth), ("as the zeros stored", kinetic.tensor)):
        errors = [error_of("refined", truth, measure(source, 0.4, seed=seed)) for seed in few]
        yield f"Kinetic, fraction 0.4, its missing entries {name}", np.mean(errors), ""


def times() -> Iterator[tuple]:
    tensors = {
        "50³": datasets.make_gaussian(noise=0.3)[0],
        "Poisson 50³": datasets.make_poisson()[0],
    }
    tensors["Approximately low-rank 50³"] = datasets.make_approximately_low_rank()[0]
    cases = [
        (f"{name}, m = g = {m}", tensor, (m, m))
        for name, tensor in tensors.items()
        for m in (6, 10, 20)
    ]
    cases += [
        (f"{n}, fraction {f}", real_data(n), (f,))
        for n in ("MNI T1", "Indian Pines", "Kinetic")
        for f in FRACTIONS
    ]
    for name, tensor, sizes in cases:
        measured, completer = measure(tensor, *sizes), CrossTensorCompleter(method="refined")
        ours, theirs = race(partial(completer.fit, measured), literal_fit(measured), repeats=5)
        share = ours / (0.01 + 3 * theirs)
        yield name, 1e3 * ours, 1e3 * theirs, share, verdict(share, 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    first = parser.parse_args().seed
    many, some = range(first, first + 100), range(first, first + 10)
    describe_machine()
    header = ["m = g", "σ", "Algorithm 2", "Refined", "Bound", "Ratio", "Target", "True rank"]
    table("50³, rank 3, against the Cramér-Rao bound", header, against_the_bound(many))
    header = ["Data", "Algorithm 2", "Refined", "Ratio", "Target"]
    table("Against Algorithm 2 on the same entries", header, against_algorithm_2(many, some))
    header = ["Data", "Whole", "With gaps", "Ratio", "Target"]
    table("A random 20% of the cross missing", header, with_gaps(many, some))
    table("Other cases", ["Data", "Error", "Target"], single_figures(many, some))
    header = ["Data", "ms", "Literal Algorithm 2, ms", "Share of 10 ms + 3× that", "Target"]
    table("Time", header, times())

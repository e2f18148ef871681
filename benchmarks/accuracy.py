"""Accuracy and time of ``method="refined"``, with whole crosses and with gaps."""

import argparse
import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from common import cramer_rao, describe_machine, error_of, measure, real_data, table, timed

from cross_sklearn import CrossTensorCompleter, datasets
from cross_sklearn.metrics import relative_error

Maker = Callable[..., tuple[np.ndarray, np.ndarray]]


def real(name: str) -> Maker:
    return lambda random_state: (real_data(name), real_data(name))


def draws(make: Maker, sizes: tuple, seeds: range) -> Iterator[tuple]:
    for seed in seeds:
        observed, truth = make(random_state=seed)
        yield truth, measure(observed, *sizes, seed=seed)


def against_the_bound(seeds: range) -> Iterator[tuple]:
    for size, noise in [*itertools.product((10, 20), (0.01, 0.3, 1)), (6, 0.3)]:
        found, make = [], partial(datasets.make_gaussian, noise=noise)
        for truth, measured in draws(make, (size, size), seeds):
            tensor = CrossTensorCompleter(method="refined").fit(measured).tensor_
            bound = cramer_rao.relative_bound(truth, 3, measured.indices, noise)
            paper = error_of("noisy", truth, measured)
            found.append((paper, relative_error(truth, tensor), bound, tensor.ranks == (3, 3, 3)))
        paper, error, bound, right = np.mean(found, axis=0)
        yield size, noise, paper, error, bound, error / bound, f"{right:.0%}"


def against_algorithm_2(seeds: range) -> Iterator[tuple]:
    cases = [
        (f"{name}, fraction {fraction}", real(name), (fraction,), seeds[:3])
        for name in ("MNI T1", "Indian Pines", "Kinetic")
        for fraction in (0.1, 0.3)
    ]
    makers = {
        "Poisson, H = 10⁷": partial(datasets.make_poisson, intensity=1e7),
        "Multinomial, N = 10⁵": partial(datasets.make_multinomial, n_draws=10**5),
        "Approximately low-rank, α = 2": datasets.make_approximately_low_rank,
    }
    cases += [(f"{name}, m = g = 15", make, (15, 15), seeds) for name, make in makers.items()]
    for name, make, sizes, drawn in cases:
        found = [
            (error_of("noisy", *draw), *timed(partial(error_of, "refined", *draw)))
            for draw in draws(make, sizes, drawn)
        ]
        paper, ours, seconds = np.mean(found, axis=0)
        yield name, paper, ours, ours / paper, max(e[1] / e[0] for e in found), seconds


def with_gaps(seeds: range) -> Iterator[tuple]:
    gaussian = partial(datasets.make_gaussian, noise=0.3)
    cases = [("50³, σ = 0.3, m = g = 10", gaussian, (10, 10), seeds)]
    cases += [("Indian Pines, fraction 0.1", real("Indian Pines"), (0.1,), seeds[:2])]
    for name, make, sizes, drawn in cases:
        errors, rng = [], np.random.default_rng(drawn.start)
        for truth, measured in draws(make, sizes, drawn):
            kept = measured[rng.random(len(measured)) >= 0.2]
            errors.append(
                [error_of("refined", truth, m.indices, m.values) for m in (measured, kept)]
            )
        whole, gappy = np.mean(errors, axis=0)
        yield name, whole, gappy, gappy / whole


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    first = parser.parse_args().seed
    many, some = range(first, first + 60), range(first, first + 10)
    describe_machine()
    header = ["m = g", "σ", "Algorithm 2", "Refined", "Bound", "Ratio", "True rank"]
    table("50³, rank 3, against the Cramér-Rao bound", header, against_the_bound(many))
    worst = max(error_of("refined", *draw) for draw in draws(datasets.make_gaussian, (6, 6), many))
    table("Clean 50³, m = g = 6", ["The worst error"], [[worst]])
    header = ["Data", "Algorithm 2", "Refined", "Ratio", "Worst seed", "s"]
    table("Against Algorithm 2 on the same entries", header, against_algorithm_2(some))
    table(
        "A random 20% of the cross missing",
        ["Data", "Whole", "With gaps", "Ratio"],
        with_gaps(many),
    )

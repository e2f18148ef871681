"""``compress`` against TT-cross, interpolation and random entries, at equal distinct reads."""

import argparse
import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np
import teneva
from common import describe_machine, metro, real_data, table, timed
from grid import even_grid, grid_error, tuned_grid
from scipy.interpolate import RBFInterpolator

from cross_sklearn import FunctionTensor, compress, datasets, fill
from cross_sklearn.metrics import relative_error

FUNCTIONS = {
    "1 / (1 + x + y + z)": lambda x, y, z: 1 / (1 + x + y + z),
    "sqrt(x² + 2y² + 3z² + 0.01)": lambda x, y, z: np.sqrt(x**2 + 2 * y**2 + 3 * z**2 + 0.01),
    "exp(−10(x − y)² − 4(yz − 0.3)²)": lambda x, y, z: np.exp(
        -10 * (x - y) ** 2 - 4 * (y * z - 0.3) ** 2
    ),
    "sin(6xy + 3z² + xz)": lambda x, y, z: np.sin(6 * x * y + 3 * z**2 + x * z),
}
BUDGETS = (0.005, 0.027, 0.08)
RESPONSES = {
    "sqrt(0.1 + Σ k·x_k²)": lambda P: np.sqrt(0.1 + P**2 @ np.arange(1, P.shape[1] + 1)),
    "exp(−3·Σ (x_k − 0.4)²) + x_1·x_2": lambda P: (
        np.exp(-3 * np.sum((P - 0.4) ** 2, axis=1)) + P[:, 0] * P[:, 1]
    ),
}


def summary(pairs: list) -> tuple:
    """Return the mean errors of the peer and of compress, their ratio, and the worst seed's."""
    peer, ours = np.mean(pairs, axis=0)
    return peer, ours, ours / peer, max(error / other for other, error in pairs)


def tt_cross(
    tensor: np.ndarray, rank: int, sweeps: int, growth: int, seed: int
) -> tuple[list, int]:
    """Return teneva's cores, and the distinct entries that it read."""
    cache: dict = {}
    start = teneva.rand(tensor.shape, rank, seed=seed)
    settings = {"nswp": sweeps, "dr_min": growth, "dr_max": growth, "cache": cache, "info": {}}
    return teneva.cross(lambda rows: tensor[tuple(rows.T)], start, **settings), len(cache)


def against_teneva(
    tensor: np.ndarray, truth: np.ndarray, settings: tuple, share: float, rank: int, seed: int
) -> tuple:
    """Return its reads, both errors and both times. compress gets a share of those reads."""
    (cores, reads), theirs = timed(partial(tt_cross, tensor, *settings, seed))
    result, ours = timed(partial(compress, tensor, int(share * reads), random_state=seed))
    peer = teneva.full(teneva.truncate(cores, 1e-12, rank) if rank else cores)
    return reads, relative_error(truth, peer), relative_error(truth, result.tensor), theirs, ours


def teneva_row(found: list) -> tuple:
    reads, _, _, theirs, ours = np.mean(found, axis=0)
    return round(reads), *summary([row[1:3] for row in found]), theirs, ours


def noisy_low_rank(seeds: range) -> Iterator[tuple]:
    """teneva starts at the true rank. If that grows, its result is rounded back to it."""
    for length, (sweeps, growth) in itertools.product((50, 100), [(1, 0), (2, 0), (2, 1)]):
        make = partial(datasets.make_gaussian, (length,) * 3, noise=0.3)
        found = [against_teneva(*make(random_state=s), (3, sweeps, growth), 1, 3, s) for s in seeds]
        yield f"{length}³, sweeps {sweeps}, rank growth {growth}", *teneva_row(found)


def smooth_functions(seeds: range) -> Iterator[tuple]:
    """teneva gets the best of several ways to reach a rank: fixed, or grown from a lower one."""
    for (name, function), rank in itertools.product(FUNCTIONS.items(), (5, 8)):
        tensor = function(*np.ix_(*[np.linspace(0, 1, 200)] * 3))
        rows = [
            teneva_row([against_teneva(tensor, tensor, settings, 0.5, 0, seed) for seed in seeds])
            for settings in [(rank, 1, 0), (rank, 2, 0), (rank - 2, 1, 1), (rank - 4, 2, 1)]
        ]
        yield f"{name}, TT rank {rank}", *max(rows, key=lambda row: row[3])


def few_runs(seeds: range) -> Iterator[tuple]:
    sizes = (3, 100), (4, 300), (6, 1000)
    for (name, function), (order, runs) in itertools.product(RESPONSES.items(), sizes):
        source, pairs = FunctionTensor(lambda X, f=function: f(X / 15), (16,) * order), []
        for seed in seeds:
            rng = np.random.default_rng(seed)
            rows = rng.integers(16, size=(3000, order))
            known = np.column_stack(
                np.unravel_index(rng.choice(16**order, runs, False), source.shape)
            )
            peer = RBFInterpolator(known / 15, function(known / 15), kernel="quintic", degree=2)
            ours = compress(source, runs, random_state=seed).tensor.entries(rows)
            pairs.append([relative_error(function(rows / 15), y) for y in (peer(rows / 15), ours)])
        yield name, order, runs, *summary(pairs)


def real(seeds: range) -> Iterator[tuple]:
    names = "MNI T1", "EPI scan", "Anatomical scan", "Indian Pines", "Kinetic"
    for name, budget in itertools.product(names, BUDGETS):
        tensor, found = real_data(name), []
        reads = int(budget * tensor.size)
        for seed in seeds:
            result, seconds = timed(partial(compress, tensor, reads, random_state=seed))
            error = relative_error(tensor, result.tensor)
            found.append((error, result.error_estimate / error, seconds))
        errors, estimates, seconds = np.transpose(found)
        even, tuned = (grid_error(tensor, pick(tensor, reads)) for pick in (even_grid, tuned_grid))
        spread = f"{estimates.min():.2f} to {estimates.max():.2f}"
        row = summary([(even, error) for error in errors])
        yield f"{name}, {budget:.1%}", *row, errors.mean() / tuned, spread, seconds.mean()


def random_entries(path: str | None, seeds: range) -> Iterator[tuple]:
    noisy, truth = datasets.make_gaussian(noise=0.3, random_state=0)
    cases = [("50³, rank 3, σ = 0.3", noisy, truth, 0.02)]
    cases += [("Anatomical scan", *[real_data("Anatomical scan")] * 2, 0.027)]
    cases += [("Metro", *[np.nan_to_num(metro(path))] * 2, 0.05)] if path else []
    for name, tensor, truth, share in cases:
        pairs = []
        for seed in seeds:
            order = np.random.default_rng(seed).permutation(tensor.size).reshape(tensor.shape)
            peer = fill(np.where(order < share * tensor.size, tensor, np.nan))
            ours = compress(tensor, share, random_state=seed).tensor
            pairs.append([relative_error(truth, guess) for guess in (peer, ours)])
        yield f"{name}, {share:.1%}", *summary(pairs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--metro", metavar="PATH", help="the Hangzhou tensor.mat of transdim")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    many, few = (range(arguments.seed, arguments.seed + count) for count in (20, 3))
    describe_machine()
    ours = ["compress", "Ratio", "Worst seed"]
    header = ["Data", "Its reads", "teneva", *ours, "teneva, s", "compress, s"]
    table("Rank 3, σ = 0.3, equal reads", header, noisy_low_rank(many))
    table("Smooth functions on 200³, with half of teneva's reads", header, smooth_functions(few))
    header = ["Function", "Parameters", "Runs", "RBF", *ours]
    table("Few runs, against a quintic RBF on random entries", header, few_runs(few))
    header = ["Data", "Even grid", *ours, "Over the tuned grid", "Estimate over error", "s"]
    table("Real data against linear interpolation", header, real(few))
    header = ["Data", "Random entries and fill", *ours]
    table("Against random entries", header, random_entries(arguments.metro, few))

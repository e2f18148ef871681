"""``compress`` against TT-cross, interpolation and masked Tucker, at equal distinct reads."""

import argparse
import itertools
from collections.abc import Iterator

import numpy as np
import teneva
from common import describe_machine, real_data, table, timed, verdict
from grid import even_grid, grid_error, tuned_grid
from tensorly import tucker_to_tensor
from tensorly.decomposition import tucker

from cross_sklearn import compress, datasets
from cross_sklearn.metrics import relative_error

FUNCTIONS = {
    "1 / (1 + x + y + z)": lambda x, y, z: 1 / (1 + x + y + z),
    "sqrt(x² + 2y² + 3z² + 0.01)": lambda x, y, z: np.sqrt(x**2 + 2 * y**2 + 3 * z**2 + 0.01),
    "exp(−10(x − y)² − 4(yz − 0.3)²)": lambda x, y, z: np.exp(
        -10 * (x - y) ** 2 - 4 * (y * z - 0.3) ** 2
    ),
    "sin(6xy + 3z² + xz)": lambda x, y, z: np.sin(6 * x * y + 3 * z**2 + x * z),
}
BUDGETS = (0.0035, 0.027, 0.083)
REAL_TARGETS = {"Indian Pines": (0.75,) * 3, "Kinetic": (0.35,) * 3, "MNI T1": (1.25, 1.1, 1.1)}


def tt_cross(
    tensor: np.ndarray, rank: int, sweeps: int, growth: int, seed: int
) -> tuple[list, int]:
    """Return teneva's cores, and the distinct entries that it read."""
    cache: dict = {}
    start = teneva.rand(tensor.shape, rank, seed=seed)
    settings = {"nswp": sweeps, "dr_min": growth, "dr_max": growth, "cache": cache, "info": {}}
    return teneva.cross(lambda rows: tensor[tuple(rows.T)], start, **settings), len(cache)


def noisy_low_rank(seeds: range) -> Iterator[tuple]:
    """teneva starts at the true rank. If that grows, its result is rounded back to it."""
    for length, (sweeps, growth) in itertools.product((50, 100), [(1, 0), (2, 0), (5, 0), (2, 1)]):
        found = []
        for seed in seeds:
            tensor, truth = datasets.make_gaussian((length,) * 3, noise=0.3, random_state=seed)
            (cores, reads), theirs = timed(
                lambda t=tensor, s=(sweeps, growth, seed): tt_cross(t, 3, *s)
            )
            result, ours = timed(lambda t=tensor, n=reads, s=seed: compress(t, n, random_state=s))
            peer = teneva.full(teneva.truncate(cores, 1e-12, 3))
            errors = [relative_error(truth, guess) for guess in (peer, result.tensor)]
            found.append((reads, *errors, theirs, ours))
        reads, peer, error, theirs, ours = np.mean(found, axis=0)
        name = f"{length}³, sweeps {sweeps}, rank growth {growth}"
        yield (
            name,
            round(reads),
            peer,
            error,
            error / peer,
            verdict(error / peer, 0.75),
            theirs,
            ours,
        )


def smooth_functions(seeds: range) -> Iterator[tuple]:
    """teneva gets the best of several ways to reach a rank: fixed, or grown from a lower one."""
    for (name, function), rank in itertools.product(FUNCTIONS.items(), (5, 8)):
        tensor = function(*np.ix_(*[np.linspace(0, 1, 200)] * 3))
        worst = None
        for settings in [(rank, 1, 0), (rank, 2, 0), (rank - 2, 1, 1), (rank - 4, 2, 1)]:
            found = []
            for seed in seeds:
                (cores, reads), theirs = timed(
                    lambda t=tensor, s=(*settings, seed): tt_cross(t, *s)
                )
                result, ours = timed(
                    lambda t=tensor, n=reads // 2, s=seed: compress(t, n, random_state=s)
                )
                errors = [relative_error(tensor, t) for t in (teneva.full(cores), result.tensor)]
                found.append((reads, *errors, theirs, ours))
            reads, peer, error, theirs, ours = np.mean(found, axis=0)
            row = (round(reads), peer, error, error / peer, verdict(error / peer, 1), theirs, ours)
            worst = row if worst is None or row[3] > worst[3] else worst
        yield f"{name}, TT rank {rank}", *worst


def real(seeds: range) -> Iterator[tuple]:
    for name, targets in REAL_TARGETS.items():
        tensor = real_data(name)
        for budget, most in zip(BUDGETS, targets, strict=True):
            reads, found = int(budget * tensor.size), []
            for seed in seeds:
                result, seconds = timed(
                    lambda t=tensor, n=reads, s=seed: compress(t, n, random_state=s)
                )
                error = relative_error(tensor, result.tensor)
                found.append((error, 1 / 1.3 <= result.error_estimate / error <= 1.3, seconds))
            error, within, seconds = np.mean(found, axis=0)
            even, tuned = (
                grid_error(tensor, pick(tensor, reads)) for pick in (even_grid, tuned_grid)
            )
            ratios = [f"{error / e:.2f} ({verdict(error / e, most)})" for e in (even, tuned)]
            yield (
                f"{name}, {budget:.2%}",
                error,
                even,
                ratios[0],
                tuned,
                ratios[1],
                f"{within:.0%}",
                seconds,
            )


def tensorly_peers(seeds: range) -> Iterator[tuple]:
    for reads in (1700, 6250):
        found = []
        for seed in seeds:
            tensor, truth = datasets.make_gaussian(noise=0.3, random_state=seed)
            mask = (
                np.random.default_rng([seed, 1]).permutation(tensor.size).reshape(tensor.shape)
                < reads
            )
            settings = {
                "rank": [3] * 3,
                "mask": mask,
                "n_iter_max": 2000,
                "tol": 1e-9,
                "random_state": seed,
            }
            peer, theirs = timed(lambda t=tensor * mask, s=settings: tucker(t, **s))
            result, ours = timed(lambda t=tensor, n=reads, s=seed: compress(t, n, random_state=s))
            errors = [relative_error(truth, t) for t in (tucker_to_tensor(peer), result.tensor)]
            found.append((*errors, theirs, ours))
        yield (
            f"Masked, 50³, σ = 0.3, {reads:,} random entries, true rank",
            *np.mean(found, axis=0),
            "",
        )
    mni = real_data("MNI T1")
    result, ours = timed(lambda: compress(mni, 0.027, random_state=seeds[0]))
    peer, theirs = timed(lambda: tucker(mni, list(result.tensor.ranks), random_state=0))
    errors = [relative_error(mni, t) for t in (tucker_to_tensor(peer), result.tensor)]
    name = f"All of MNI T1 against 2.7%, ranks {result.tensor.ranks}"
    yield (
        name,
        *errors,
        theirs,
        ours,
        f"time ratio {ours / theirs:.2f} ({verdict(ours / theirs, 0.2)})",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    first = parser.parse_args().seed
    describe_machine()
    header = [
        "Data",
        "Its reads",
        "teneva",
        "compress",
        "Ratio",
        "Target",
        "teneva, s",
        "compress, s",
    ]
    table("Rank 3, σ = 0.3, equal reads", header, noisy_low_rank(range(first, first + 40)))
    title = "Smooth functions on 200³, with half of teneva's reads: its best setting for each rank"
    table(title, header, smooth_functions(range(first, first + 3)))
    header = [
        "Data",
        "compress",
        "Even grid",
        "Ratio",
        "Tuned grid",
        "Ratio",
        "Estimate within 1.3",
        "s",
    ]
    table("Real data against linear interpolation", header, real(range(first, first + 20)))
    header = ["Data", "TensorLy", "compress", "TensorLy, s", "compress, s", "Target"]
    table("TensorLy's tucker", header, tensorly_peers(range(first, first + 3)))

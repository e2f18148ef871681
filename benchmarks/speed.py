"""Speed of the estimators, through the public API with input checks on."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from common import (
    describe_machine,
    literal_fit,
    measure,
    peak_megabytes,
    race,
    random_tucker,
    real_data,
    table,
)
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV

from cross_sklearn import (
    CrossShuffleSplit,
    CrossTensorCompleter,
    CrossTensorCompleterCV,
    FunctionTensor,
)

RNG = np.random.default_rng(0)


def noisy_source(length: int) -> FunctionTensor:
    truth = random_tucker((length,) * 3, RNG)
    return FunctionTensor(lambda X: truth.entries(X) + RNG.normal(0, 0.3, len(X)), truth.shape)


def faster(name: str, ours: float, theirs: float) -> tuple:
    return name, 1e3 * ours, 1e3 * theirs, f"{theirs / ours:.1f}× faster"


def slower(name: str, ours: float, theirs: float) -> tuple:
    return name, 1e3 * ours, 1e3 * theirs, f"{ours / theirs:.2f}× the time"


def fit_race(source: Any, sizes: tuple, repeats: int, method: str = "noisy") -> list[float]:
    """Every fit gets new measurements, so that none profits from what an earlier one noted."""
    fresh = [measure(source, *sizes) for _ in range(repeats + 1)]
    theirs = literal_fit(fresh[0])
    return race(
        lambda: CrossTensorCompleter(3, method=method).fit(fresh.pop()), theirs, repeats=repeats
    )


def times(completer: CrossTensorCompleter) -> Iterator[tuple]:
    yield faster(
        "fit, 500³, m = g = 25; literal Algorithm 2", *fit_race(noisy_source(500), (25, 25), 31)
    )
    for method in ("noisy", "refined"):
        pair = fit_race(noisy_source(300), (25, 25), 31, method)
        yield faster(f"fit, 300³, m = g = 25, {method}; the same", *pair)
    mni = fit_race(real_data("MNI T1"), (0.5,), 7)
    yield faster("fit, MNI152, body fraction 0.5; the same", *mni)

    dense, rows = completer.reconstruct(), RNG.integers(500, size=(10**6, 3))
    pair = race(lambda: completer.predict(rows), lambda: dense[tuple(rows.T)], repeats=15)
    yield slower("predict, 10⁶ entries of 500³, rank 3; indexing the dense array", *pair)
    pair = race(completer.reconstruct, lambda: np.ones(dense.shape))
    yield slower("reconstruct, 500³; np.ones", *pair)

    tables = []
    for length in (5000, 500):
        long = measure(noisy_source(length), 15, 25)
        order = RNG.permutation(len(long))
        tables.append((long.indices[order], long.values[order]))
    pair = race(*(lambda data=data: CrossTensorCompleter().fit(*data) for data in tables))
    sizes = f"fit(X, y), {len(tables[0][1]):,} shuffled rows; {len(tables[1][1]):,} rows"
    yield slower(sizes, *pair)

    small = measure(noisy_source(50), 10)
    folds, data = CrossShuffleSplit(random_state=0), (small.indices, small.values)
    ours = CrossTensorCompleterCV(cv=folds)
    scorer = make_scorer(lambda truth, guess: -np.sum((truth - guess) ** 2))
    grid = {"lambda_multiplier": ours.lambda_multipliers}
    theirs = GridSearchCV(CrossTensorCompleter(), grid, cv=folds, scoring=scorer)
    pair = race(lambda: ours.fit(*data), lambda: theirs.fit(*data))
    yield faster("CrossTensorCompleterCV, 12 candidates, 50³; GridSearchCV", *pair)


def memory(completer: CrossTensorCompleter) -> Iterator[tuple]:
    for count in (10**6, 2 * 10**7):
        rows = RNG.integers(500, size=(count, 3))
        extra = peak_megabytes(lambda rows=rows: completer.predict(rows)) - 8 * count / 1e6
        yield f"predict, {count:,} entries", extra
    extra = peak_megabytes(completer.reconstruct) - 8 * 500**3 / 1e6
    yield "reconstruct, 500³", extra


if __name__ == "__main__":
    describe_machine()
    cross = measure(noisy_source(500), 25, 25)
    fitted = CrossTensorCompleter(3, rank=3).fit(cross)
    table("Time", ["Work; against", "ms", "Against, ms", "Ratio"], times(fitted))
    table("Memory beyond input and output", ["Work", "MB"], memory(fitted))

"""What labels add to the time of ``fit`` and ``predict``, on a million rows."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
from common import describe_machine, race, table

from cross_sklearn import CrossTensorCompleter, datasets

SHAPE = (100, 120, 100)


def fit_and_predict(X: object, y: np.ndarray) -> None:
    CrossTensorCompleter(method="refined").fit(X, y).predict(X)


def times() -> Iterator[tuple]:
    tensor = datasets.make_gaussian(SHAPE, noise=0.3, random_state=0)[0]
    keys = np.random.default_rng(0).permutation(tensor.size)[: 10**6]
    rows, y = np.column_stack(np.unravel_index(keys, SHAPE)), tensor.ravel()[keys]
    stores = np.array([f"store {k:03}" for k in range(SHAPE[0])])
    days = pd.date_range("2025-01-01", periods=SHAPE[2])
    frame = pd.DataFrame(
        {"store": stores[rows[:, 0]], "dose": rows[:, 1] / 8, "day": days[rows[:, 2]]}
    )
    tables = {"pandas": frame, "pandas, categorical": frame.astype({"store": "category"})}
    for name, X in (tables | {"Polars": pl.from_pandas(frame)}).items():
        labelled, plain = race(*(partial(fit_and_predict, t, y) for t in (X, rows)), repeats=3)
        yield name, labelled, plain, labelled / plain


if __name__ == "__main__":
    describe_machine()
    table("Names, numbers and dates", ["Table", "s", "Positions, s", "Ratio"], times())

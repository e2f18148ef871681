"""Real experiments: accuracy and time against stock regressors, and the search for the best run."""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import factorial_gp
import numpy as np
import pandas as pd
from common import describe_machine, race, table
from sklearn.ensemble import (
    ExtraTreesRegressor,
    HistGradientBoostingRegressor,
    RandomForestRegressor,
)
from sklearn.metrics import r2_score

from cross_sklearn import CrossTensorCompleter

SPLITS = {0.05: 6, 0.1: 4, 0.3: 2, 0.7: 1}  # how many are averaged for each share that is known
PUBLISHED_FOREST = {197: 0.68, 395: 0.77, 1186: 0.85, 2767: 0.92}  # R² by training rows


@dataclass(frozen=True)
class Screen:
    """The runs of an experiment, as positions and as labels, and their results."""

    rows: np.ndarray
    labels: pd.DataFrame
    values: np.ndarray

    @classmethod
    def load(cls, path: Path) -> "Screen":
        data = np.load(path)
        known = ~np.isnan(data["tensor"])
        rows, names = np.argwhere(known), data["axis_names"].tolist()
        labels = pd.DataFrame({name: data[f"axis{t}"][rows[:, t]] for t, name in enumerate(names)})
        return cls(rows, labels, data["tensor"][known].astype(float))

    def fit(self, done: np.ndarray) -> CrossTensorCompleter:
        levels = {name: sorted(set(column)) for name, column in self.labels.items()}
        model = CrossTensorCompleter(method="refined", levels=levels)
        return model.fit(self.labels.iloc[done], self.values[done])

    def forest(self, kind: type, done: np.ndarray) -> RandomForestRegressor:
        return kind(max_features=0.4, random_state=0).fit(self.one_hot()[done], self.values[done])

    def one_hot(self) -> np.ndarray:
        return pd.get_dummies(self.labels.astype(str)).to_numpy(float)


def compared(screen: Screen, train: np.ndarray, test: np.ndarray) -> list[float]:
    """Return our R², that of the four peers, and the share of the test rows within our bars."""
    mean, std = screen.fit(train).predict(screen.labels.iloc[test], return_std=True)
    forests = (screen.forest(kind, train) for kind in (RandomForestRegressor, ExtraTreesRegressor))
    peers = [forest.predict(screen.one_hot()[test]) for forest in forests]
    peers.append(factorial_gp.predict(screen.rows[train], screen.values[train], screen.rows[test]))
    runs = screen.labels.apply(lambda x: x if x.dtype.kind in "iuf" else x.astype("category"))
    boosting = HistGradientBoostingRegressor(random_state=0).fit(
        runs.iloc[train], screen.values[train]
    )
    peers.append(boosting.predict(runs.iloc[test]))
    scores = [r2_score(screen.values[test], found) for found in (mean, *peers)]
    return [*scores, np.mean(np.abs(mean - screen.values[test]) <= 1.96 * std)]


def accuracy(screens: dict[str, Screen], seed: int) -> Iterator[tuple]:
    for name, screen in screens.items():
        for share, count in SPLITS.items():
            size = len(screen.values)
            orders = [np.random.default_rng(seed + k).permutation(size) for k in range(count)]
            figures = [compared(screen, *np.split(order, [int(share * size)])) for order in orders]
            ours, *peers, covered = np.mean(figures, axis=0)
            yield f"{name}, {share:.0%}", ours, *peers, f"{ours - max(peers):.3f}", covered


def published_splits(screen: Screen, path: Path) -> Iterator[tuple]:
    data = np.load(path)
    keys = np.ravel_multi_index(screen.rows.T, data["tensor"].shape)
    orders = np.searchsorted(keys, data["split_order"])
    for count, forest in PUBLISHED_FOREST.items():
        scores = [
            screen.fit(order[:count]).score(
                screen.labels.iloc[order[count:]], screen.values[order[count:]]
            )
            for order in orders
        ]
        yield count, np.mean(scores), min(scores), forest


def campaign(screen: Screen, seed: int) -> list[float]:
    """Return the best result after 30 and 50 runs: guided after the first five, and at random."""
    order = np.random.default_rng(seed).permutation(len(screen.values))
    done, numbered = order[:5], screen.labels.reset_index()
    while len(done) < 50:
        batch = screen.fit(done).suggest(5, "max", among=screen.labels)
        done = np.append(done, batch.merge(numbered)["index"])
    return [screen.values[runs[:count]].max() for runs in (done, order) for count in (30, 50)]


def searches(screens: dict[str, Screen], seed: int, count: int) -> Iterator[tuple]:
    for name, screen in screens.items():
        best = np.mean([campaign(screen, seed + k) for k in range(count)], axis=0)
        yield name, *best, screen.values.max()


def many_factors(order: int, length: int, count: int, seed: int) -> Screen:
    """Return a simulation with falling main effects, three interactions, and noise."""
    rng = np.random.default_rng(seed)
    rows, effects = rng.integers(length, size=(count, order)), rng.normal(size=(3, order, length))
    main, left, right = effects[:, np.arange(order), rows]
    values = main @ 0.8 ** np.arange(order) + 0.6 * (left[:, :3] * right[:, 1:4]).sum(axis=1)
    labels = pd.DataFrame(rows).astype(str).add_prefix("factor ")
    return Screen(rows, labels, values + rng.normal(0, 0.2, count))


def times(screens: dict[str, Screen], seed: int) -> Iterator[tuple]:
    def suggested(screen: Screen, done: np.ndarray) -> None:
        screen.fit(done).suggest(5, "max")

    simulated = {
        f"{p}^{d}, simulated": many_factors(d, p, 4000, seed) for d, p in ((6, 12), (12, 10))
    }
    for name, screen in (screens | simulated).items():
        order = np.random.default_rng(seed).permutation(len(screen.values))
        (small,) = race(partial(suggested, screen, order[:50]), repeats=3)
        works = partial(screen.fit, order), partial(screen.forest, RandomForestRegressor, order)
        ours, forest = race(*works, repeats=1)
        yield name, small, len(order), ours, forest, ours / forest


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DIR", help="the folder of the tables")
    parser.add_argument("--names", nargs="+", default=["arylation", "buchwald", "translation"])
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--campaigns", type=int, default=40, help="searches on each table")
    parts = ["accuracy", "published", "search", "time"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    paths = [arguments.data / f"{name}.npz" for name in arguments.names]
    screens = {path.stem.capitalize(): Screen.load(path) for path in paths}
    describe_machine()
    if "accuracy" in arguments.only:
        header = ["Data, and share known", "Refined", "Random forest", "Extra trees", "Plain GP"]
        table("R²", [*header, "Boosting", "Lead", "Covered"], accuracy(screens, arguments.seed))
    if "published" in arguments.only and "Buchwald" in screens:
        rows = published_splits(screens["Buchwald"], arguments.data / "buchwald.npz")
        table("Published splits", ["Rows", "Refined", "Worst split", "Their forest"], rows)
    if "search" in arguments.only:
        header = ["Data", "After 30", "After 50", "Random, 30", "Random, 50", "Best of all"]
        table("Best result", header, searches(screens, arguments.seed, arguments.campaigns))
    if "time" in arguments.only:
        header = ["Data", "50 rows and a batch, s", "Rows", "Fit, s", "Forest, s", "Ratio"]
        table("Time", header, times(screens, arguments.seed))

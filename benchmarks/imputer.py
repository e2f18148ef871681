"""``CrossImputer`` on samples that it has not seen, beside scikit-learn's imputers."""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
from common import describe_machine, folder_data, race, real_data, table
from sklearn import datasets
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from sklearn.model_selection import ShuffleSplit

from cross_sklearn import CrossImputer

SPLITS, MISSING = 5, 0.2
FOREST_ROUNDS = 4  # as missForest usually takes. A forest's imputations never settle by themselves


def tables(folder: str | None) -> Iterator[tuple[str, np.ndarray]]:
    for name in ("iris", "wine", "diabetes", "breast_cancer"):
        yield name.replace("_", " ").capitalize(), getattr(datasets, f"load_{name}")().data
    yield "Serology", real_data("Serology")
    if folder is not None:
        yield "Concrete", folder_data(folder, "uci_concrete")
        yield "Red wine", folder_data(folder, "uci_wine_red")


def accuracy(folder: str | None) -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    for name, samples in tables(folder):
        flat, errors = samples.reshape(len(samples), -1), []
        centre, spread = flat.mean(axis=0), flat.std(axis=0)
        for train, test in ShuffleSplit(SPLITS, test_size=0.3, random_state=0).split(flat):
            gappy = np.where(rng.random(flat.shape) < MISSING, np.nan, flat)
            standard, gaps = (gappy - centre) / spread, np.isnan(gappy[test])
            ours = CrossImputer(samples.shape[1:]).fit(gappy[train]).transform(gappy[test])
            found = [(ours - centre) / spread]
            forests = IterativeImputer(ExtraTreesRegressor(random_state=0), max_iter=FOREST_ROUNDS)
            for peer in IterativeImputer(), KNNImputer(), forests:
                found.append(peer.fit(standard[train]).transform(standard[test]))
            squares = (np.array(found) - (flat[test] - centre) / spread)[:, gaps] ** 2
            errors.append(np.sqrt(squares.mean(axis=1)))
        means = np.mean(errors, axis=0)
        yield [name, *means, means[0] / means[1:].min()]


def speed() -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    causes, noise = rng.normal(size=(100_000, 5)), rng.normal(0, 0.3, (100_000, 30))
    linear = causes @ rng.normal(size=(5, 30))
    for name, data in {"Linear": linear + noise, "Curved": np.sin(linear) + noise}.items():
        gappy = np.where(rng.random(data.shape) < MISSING, np.nan, data)
        ours, theirs = race(
            lambda gappy=gappy: CrossImputer().fit_transform(gappy),
            lambda gappy=gappy: IterativeImputer().fit_transform(gappy),
            repeats=1,
        )
        yield [name, ours, theirs, ours / theirs]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", metavar="DIR", help="the folder of the data that no package has")
    folder = parser.parse_args().data
    warnings.simplefilter("ignore", ConvergenceWarning)
    describe_machine()
    peers = ["IterativeImputer", "KNNImputer", "Forests"]
    table("New samples", ["Data", "CrossImputer", *peers, "Ratio"], accuracy(folder))
    table("100,000 × 30", ["Data", "CrossImputer, s", f"{peers[0]}, s", "Ratio"], speed())

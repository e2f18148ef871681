"""The sampler, the completer and a search, with their default settings, on real tensors."""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import boosted, describe_machine, folder_data, literal_fit, race, real_data, table
from sklearn.model_selection import GridSearchCV

from cross_sklearn import CrossMeasurements, CrossSampler, CrossShuffleSplit, CrossTensorCompleter

SHIPPED = ("Indian Pines", "Kinetic", "Serology", "EPI scan", "Anatomical scan")
IN_FOLDER = {
    "Metro": "Metro",
    "Mortality": "mortality_wpp",
    "Wind": "wind_mediterranean",
    "Network": "cmu_network",
}
GRID = {"lambda_multiplier": ["auto", 1.5, 2, 3, 4]}  # that of the README


def crosses(tensor: np.ndarray, seeds: range) -> Iterator[CrossMeasurements]:
    return (CrossSampler(random_state=seed).fit_transform(tensor) for seed in seeds)


def search(cv: CrossShuffleSplit | None) -> GridSearchCV:
    return GridSearchCV(CrossTensorCompleter(), GRID, cv=cv)


def scores(tensors: dict[str, np.ndarray], seeds: range) -> Iterator[tuple]:
    everything = []
    for name, tensor in tensors.items():
        found = []
        for measured in crosses(tensor, seeds):
            off, default = ~measured.mask(), CrossTensorCompleter().fit(measured)
            models = (
                default,
                CrossTensorCompleter(3).fit(measured),
                search(CrossShuffleSplit(random_state=0)).fit(measured).best_estimator_,
                CrossTensorCompleter(method="refined").fit(measured),
            )
            guesses = [*(m.reconstruct() for m in models), boosted(np.where(off, np.nan, tensor))]
            errors = [np.mean((guess - tensor)[off] ** 2) for guess in guesses]
            found.append([*(1 - errors / tensor[off].var()), default.score_estimate_])
        everything += found
        yield name, f"{1 - off.mean():.1%}", *(f"{x:.2f}" for x in np.mean(found, 0))
    yield "Mean", "", *(f"{x:.2f}" for x in np.mean(everything, axis=0))
    yield "Worst cross", "", *(f"{x:.2f}" for x in np.min(everything, axis=0)[:5]), ""
    misses = [abs(row[0] - row[-1]) for row in everything]
    yield "Median miss of the estimate", *[""] * 6, f"{np.median(misses):.2f}"


def with_typo(tensor: np.ndarray, measured: CrossMeasurements) -> CrossMeasurements:
    """Read the cross again, after a large value has lost its decimal point."""
    typed, row = tensor.copy(), np.argsort(np.abs(measured.values))[len(measured) * 9 // 10]
    typed[tuple(measured.indices[row])] *= 100
    return measured.design.measure(typed)


def times(tensors: dict[str, np.ndarray], seeds: range) -> Iterator[tuple]:
    ratios, seconds = [], []
    for tensor in tensors.values():
        for measured in crosses(tensor, seeds):
            cases = ("auto", measured), (3, measured), ("auto", with_typo(tensor, measured))
            fits = [partial(CrossTensorCompleter(c).fit, data) for c, data in cases]
            plain, *ours = race(literal_fit(measured), *fits, repeats=5)
            data = measured.indices, measured.values
            folds = CrossShuffleSplit(random_state=0), None
            own, default = race(*(partial(search(cv).fit, *data) for cv in folds), repeats=1)
            ratios.append([*np.divide(ours, plain), default / own])
            seconds.append([*ours, default])
    names = (
        "The default fit; literal Algorithm 2",
        "The multiplier 3; the same",
        "The default fit, with a typo; the same",
        "A search with no `cv=`; with `CrossShuffleSplit`",
    )
    for name, ratio, own in zip(names, np.transpose(ratios), np.transpose(seconds), strict=True):
        yield name, 1e3 * np.median(own), f"{np.median(ratio):.1f}", f"{ratio.max():.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", metavar="DIR", help="the folder of the data that no package ships"
    )
    parser.add_argument("--seeds", type=int, default=5, help="crosses of each tensor")
    arguments = parser.parse_args()
    data = {name: real_data(name) for name in SHIPPED}
    if arguments.data:
        data |= {name: folder_data(arguments.data, file) for name, file in IN_FOLDER.items()}
    describe_machine()
    header = [
        "Tensor",
        "Read",
        "Default",
        "Multiplier 3",
        "Tuned",
        "Refined",
        "Boosting",
        "Estimate",
    ]
    table("R² off the cross", header, scores(data, range(arguments.seeds)))
    header = ["Work; against", "Median, ms", "Median ratio", "Worst ratio"]
    table("Time", header, times(data, range(arguments.seeds)))

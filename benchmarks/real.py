"""The error and time of ``refined``, ``fill`` and ``compress`` on every real data set.

To learn what a mechanism earns, run this with ``--save FILE``, switch the mechanism off, and run
it again with ``--against FILE``.
"""

import argparse
import json
import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import describe_machine, folder_data, real_data, table

from cross_sklearn import CrossSampler, CrossTensorCompleter, as_source, compress, fill

PACKAGED = (
    "MNI T1",
    "EPI scan",
    "Anatomical scan",
    "Indian Pines",
    "Kinetic",
    "Kinetic with gaps",
    "Serology",
    "Interleukin",
)
IN_FOLDER = (
    "Metro",
    "Buchwald",
    "Arylation",
    "Translation",
    "Roads",
    "Rivers",
    "Clients",
    "Alboran",
    "Ostia",
)
LARGEST_FILLED = 300_000  # fill gets the middle of a larger tensor, so that a run takes minutes

#: A task returns its estimate of a tensor, and the entries on which that is scored.
Task = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]


def on_cross(budget: float, tensor: np.ndarray, seed: int) -> tuple:
    measured = CrossSampler(budget=budget, random_state=seed).fit_transform(as_source(tensor))
    return CrossTensorCompleter(method="refined").fit(measured).reconstruct(), True


def on_rows(share: float, tensor: np.ndarray, seed: int) -> tuple:
    known = (np.random.default_rng(seed).random(tensor.shape) < share) & ~np.isnan(tensor)
    model = CrossTensorCompleter(method="refined", shape=tensor.shape)
    return model.fit(np.argwhere(known), tensor[known]).reconstruct(), ~known


def filled(run: int, share: float, tensor: np.ndarray, seed: int) -> tuple:
    """Fill a share of gaps, which come in runs of this length along the longest mode."""
    mode, shape = int(np.argmax(tensor.shape)), list(tensor.shape)
    run = min(run, shape[mode])
    shape[mode] = -(-shape[mode] // run)
    gaps = np.random.default_rng(seed).random(shape) < share
    gaps = gaps.take(np.arange(tensor.shape[mode]) // run, axis=mode)
    return fill(np.where(gaps, np.nan, tensor), random_state=seed), gaps


def compressed(budget: float, tensor: np.ndarray, seed: int) -> tuple:
    return compress(tensor, budget, random_state=seed).tensor.to_array(), True


def middle(tensor: np.ndarray) -> np.ndarray:
    while tensor.size > LARGEST_FILLED:
        mode = int(np.argmax(tensor.shape))
        length = tensor.shape[mode]
        tensor = tensor.take(np.arange(length // 8, length - length // 8), axis=mode)
    return tensor


def tasks(tensor: np.ndarray) -> Iterator[tuple[str, Task, np.ndarray]]:
    small, thin = tensor.size < 10_000, tensor.ndim == 2
    budget = 0.3 if small or thin else 0.05 if tensor.size < 1e6 else 0.01
    yield f"refined, cross of {budget:.0%}", partial(on_cross, budget), tensor
    for share in (0.1, 0.5) if small else ():
        yield f"refined, {share:.0%} of rows", partial(on_rows, share), tensor
    yield "fill, 70% of entries", partial(filled, 1, 0.7), middle(tensor)
    yield "fill, 20% in runs", partial(filled, 48, 0.2), middle(tensor)
    for budget in (0.1, 0.3) if small or thin else (0.005, 0.027):
        yield f"compress, {budget:.1%}", partial(compressed, budget), tensor


def cases(folder: str | None) -> Iterator[tuple[str, Task, np.ndarray]]:
    for name in PACKAGED + (IN_FOLDER if folder else ()):
        tensor = real_data(name) if name in PACKAGED else folder_data(folder, name)
        for label, task, data in tasks(tensor):
            yield f"{name}: {label}", task, data


def measured(task: Task, tensor: np.ndarray, seeds: range) -> tuple[float, float]:
    """Return the mean RMSE, in standard deviations of the data, and the mean processor time."""
    runs = []
    for seed in seeds:
        start = time.process_time()
        estimate, scored = task(tensor, seed)
        seconds, misfit = time.process_time() - start, np.where(scored, estimate - tensor, np.nan)
        runs.append((np.sqrt(np.nanmean(misfit**2)) / np.nanstd(tensor), seconds))
    return tuple(np.mean(runs, axis=0).tolist())


def rows(arguments: argparse.Namespace, results: dict) -> Iterator[tuple]:
    before = json.loads(arguments.against.read_text()) if arguments.against else {}
    seeds = range(arguments.seed, arguments.seed + arguments.seeds)
    for name, task, tensor in cases(arguments.data):
        if re.search(arguments.only, name):
            results[name] = measured(task, tensor, seeds)
            ratios = np.divide(results[name], before[name]) if name in before else ()
            yield name, *results[name], *ratios


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", metavar="DIR", help="the folder of the data that no package has")
    parser.add_argument("--only", default="", metavar="PATTERN", help="run only the matching rows")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=1, help="how many seeds to average over")
    parser.add_argument("--save", type=Path, metavar="FILE", help="write the figures as JSON")
    parser.add_argument("--against", type=Path, metavar="FILE", help="print ratios to saved ones")
    arguments, results = parser.parse_args(), {}
    describe_machine()
    header = ["Data and task", "Error", "s"] + ["Error ratio", "Time ratio"] * bool(
        arguments.against
    )
    table("RMSE in standard deviations of the data", header, rows(arguments, results))
    if arguments.save:
        arguments.save.write_text(json.dumps(results, indent=1))

"""``CohortSampler`` on members that it has not seen, and on many large files."""

import argparse
import multiprocessing
import resource
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import describe_machine, folder_data, real_data, table, timed
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_digits

from cross_sklearn import CohortSampler, CrossSampler, CrossTensorCompleter, as_source

SEEDS, ALONE, SIDE = 5, 2, 64


def cohorts(folder: str | None) -> Iterator[tuple[str, np.ndarray, float]]:
    yield "Kinetic's samples", real_data("Kinetic"), 0.03
    yield "Serology's patients", real_data("Serology"), 0.4
    yield "Digits", load_digits().images, 0.3
    if folder is not None:
        yield "Mortality's countries", np.moveaxis(folder_data(folder, "mortality_wpp"), 2, 0), 0.15
        yield "The metro's days", np.moveaxis(folder_data(folder, "Metro"), 2, 0), 0.03


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def errors_of(members: np.ndarray, budget: float, seed: int) -> list[float]:
    """Learn from three quarters. Errors are over whole members, with the values that were read."""
    past, new = np.split(np.random.default_rng(seed).permutation(members), [3 * len(members) // 4])
    chosen = CohortSampler(budget, random_state=seed).fit(past)
    mean, std = chosen.inverse_transform(chosen.transform(new), return_std=True)
    design = CrossSampler(budget=budget, shape=new.shape[1:], random_state=seed).fit().design_
    fixed = CohortSampler(design=design, random_state=seed).fit(past)
    completer = CrossTensorCompleter(method="refined")
    alone = [completer.fit(design.measure(as_source(x))).reconstruct() for x in new[:ALONE]]
    return [
        rms(past.mean(axis=0) - new),
        rms(fixed.inverse_transform(fixed.transform(new)) - new),
        rms(mean - new),
        np.mean((np.abs(mean - new) <= 1.96 * std)[:, ~chosen.design_.mask()]),
        rms(np.where(design.mask(), 0, alone - new[:ALONE])),
        rms((mean - new)[:ALONE]),
    ]


def accuracy(folder: str | None) -> Iterator[list[object]]:
    for name, members, budget in cohorts(folder):
        *found, alone, ours = np.mean([errors_of(members, budget, s) for s in range(SEEDS)], axis=0)
        yield [name, f"{budget:.0%}", *found, ours / alone]


def write_members(folder: Path, count: int) -> list[Path]:
    """Write scans that share 20 smooth patterns, and each have a smooth part of their own."""
    rng, shape = np.random.default_rng(0), (SIDE,) * 3
    smooth = [gaussian_filter(rng.standard_normal(shape), 4, mode="wrap") for _ in range(20)]
    patterns = np.array(smooth) / np.std(smooth) * 0.8 ** np.arange(20).reshape(-1, 1, 1, 1)
    for k in range(count):
        own = gaussian_filter(rng.standard_normal(shape), 3, mode="wrap")
        scan = np.tensordot(rng.standard_normal(20), patterns, 1) + 0.3 * own / own.std()
        np.save(folder / f"{k}.npy", (scan + 0.05 * rng.standard_normal(shape)).astype("f4"))
    return [folder / f"{k}.npy" for k in range(count)]


def job(past: list[Path], new: list[Path]) -> list[object]:
    sampler, fitting = timed(lambda: CohortSampler().fit(past))
    values, reading = timed(lambda: sampler.transform(past))
    (mean, _), completing = timed(lambda: sampler.inverse_transform(sampler.transform(new), True))
    error, peak = rms(mean - [np.load(path) for path in new]), resource.getrusage(0).ru_maxrss
    return [len(values), fitting, reading, completing, peak // 1000, error]


def scale() -> Iterator[list[object]]:
    """Run each size in a new process, whose peak memory holds all that Python has imported."""
    with tempfile.TemporaryDirectory() as folder:
        paths = write_members(Path(folder), 1010)
        for count in (10, 100, 1000):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                yield pool.apply(job, (paths[:count], paths[-10:]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the folder of the data that no package ships")
    folder = parser.parse_args().data
    describe_machine()
    errors = ["Earlier members' mean", "Stratified cross", "Chosen cross"]
    table("New members", ["Cohort", "Read", *errors, "Covered", "Over alone"], accuracy(folder))
    times = ["fit, s", "transform, s", "Ten completed, s"]
    table(f"Files of {SIDE}³", ["Members", *times, "Peak, MB", "RMSE"], scale())

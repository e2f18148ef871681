"""Data and measures that many tests use, built without the package's own generators."""

import os
from pathlib import Path

import numpy as np
import pytest
from literal import multiply
from scipy.ndimage import gaussian_filter1d

from cross_sklearn import CrossDesign, CrossSampler, CrossTensorCompleter, TuckerTensor

DATA = Path(__file__).parent / "data"
METHODS = ["noisy", "noiseless", "refined"]


def low_rank(shape, rank=3, seed=0):
    rng = np.random.default_rng(seed)
    ranks = np.broadcast_to(rank, len(shape))
    factors = [rng.standard_normal(size) for size in zip(shape, ranks, strict=True)]
    return multiply(rng.standard_normal(ranks), factors)


def noisy(shape=(50, 50, 50), rank=3, noise=0.3, seed=0):
    """Return the observed tensor and the truth."""
    truth = low_rank(shape, rank, seed)
    return truth + np.random.default_rng(seed + 1000).normal(0, noise, shape), truth


def measure(tensor, body_size=10, n_fibers=None, seed=0, **settings):
    return CrossSampler(body_size, n_fibers, random_state=seed, **settings).fit_transform(tensor)


def error(estimate, truth):
    return np.linalg.norm(np.asarray(estimate) - truth) / np.linalg.norm(truth)


def random_rows(shape, count, seed=0):
    return np.random.default_rng(seed).integers(shape, size=(count, len(shape)))


def at(tensor, rows):
    return tensor[tuple(np.asarray(rows).T)]


def contents(obj):
    if isinstance(obj, TuckerTensor):
        return obj.ranks, [part.tolist() for part in (obj.core, *obj.factors)]
    if isinstance(obj, CrossDesign):
        return obj
    return obj.design, obj.indices.tolist(), obj.values is None or obj.values.tolist()


def refused(message, call):
    with pytest.raises(ValueError, match=message):
        call()


class Counted:
    """A function over a dense tensor that records what it is asked."""

    def __init__(self, tensor):
        self.tensor, self.asked = tensor, []

    def __call__(self, rows):
        self.asked += map(tuple, rows.tolist())
        return at(self.tensor, rows)


def rms(difference):
    return np.sqrt(np.mean(np.square(difference)))


def with_gaps(tensor, share, seed=0):
    return np.where(np.random.default_rng(seed).random(tensor.shape) < share, np.nan, tensor)


def refined(**settings):
    return CrossTensorCompleter(method="refined", **settings)


def everywhere(shape):
    return np.argwhere(np.ones(shape))


def sea(seed=0, shape=(24, 16, 20)):
    """Return smooth temperatures by month and place with noise 0.1, the truth, and a coast."""
    t, y, x = np.ix_(*(np.linspace(0, 1, p) for p in shape))
    truth = 290 + 6 * y**2 + 2 * np.sin(7 * t) * (y - 0.5) + np.cos(5 * t) * np.sin(4 * x + 2 * y)
    land = (x + 0.3 * np.sin(6 * y) < 0.35)[0]
    return truth + np.random.default_rng(seed).normal(0, 0.1, shape), truth, land


LEVELS = {
    "heat": [20, 35, 50, 65, 80, 95, 110],
    "dose": [0.05, 0.1, 0.25, 0.5, 1.0],
    "metal": ["Co", "Fe", "Ni", "Pd"],
}


def conversion(table):
    """Return the true result of each run of an experiment over ``LEVELS``."""
    activity = np.array([{"Co": 0.6, "Fe": 1, "Ni": 1.3, "Pd": 2}[m] for m in table["metal"]])
    heat, dose = (np.asarray(table[name], float) for name in ("heat", "dose"))
    return 100 * (1 - np.exp(-activity * heat / 80 * dose / (0.2 + dose)))


def wander(rng, shape, width):
    """Return series of standard deviation 1 that change over some ``width`` steps."""
    series = gaussian_filter1d(rng.normal(size=shape), width, axis=0)
    return series / series.std(axis=0)


def weather(seed=0, length=360, count=4):
    """Return hourly temperatures with a daily cycle, shared and local weather, and noise of 0.1."""
    rng = np.random.default_rng(seed)
    shared = 3 * np.sin(np.arange(length) * np.pi / 12) + 2 * wander(rng, length, 15)
    local = 0.4 * wander(rng, (length, count), 5) + rng.normal(0, 0.1, (length, count))
    return 20 + shared[:, None] * rng.uniform(0.8, 1.2, count) + local


def lines(table, times=None):
    """Interpolate each column linearly."""
    times = np.arange(len(table)) if times is None else times
    return np.column_stack([np.interp(times, times[c == c], c[c == c]) for c in table.T])


def seeded(examples):
    """Return Hypothesis settings under which a property runs the same examples every time."""
    hypothesis = pytest.importorskip("hypothesis")
    return hypothesis.settings(
        max_examples=int(os.environ.get("PROPERTY_EXAMPLES", examples)),
        derandomize=True,
        deadline=None,
        database=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )

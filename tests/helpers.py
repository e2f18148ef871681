"""Data and measures that many tests use, built without the package's own generators."""

from pathlib import Path

import numpy as np
import pytest
from literal import multiply

from cross_sklearn import CrossDesign, CrossSampler, TuckerTensor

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

"""Replacing the gaps and outliers of a dense block, since closed forms can have neither."""

from dataclasses import dataclass

import numpy as np

from ..._base.types import Array
from ..._statistics.axes import Positions
from ..._statistics.candidate_scales import standardising_scales
from ..._statistics.entries import dense_entries
from .grid_solver import GridSolution
from .model import TRIAL_STEPS, initial_model


@dataclass(frozen=True, eq=False)
class CleanBlock:
    """A block whose gaps and outliers are replaced, and the variance of its noise.

    ``expected`` holds each entry as the others predict it.
    """

    values: Array
    expected: Array
    noise: float


def clean_block(block: Array, positions: Positions) -> CleanBlock:
    """Fit a Gaussian process to an array that has NaN for gaps, and values of a size near 1."""
    entries = dense_entries(block, positions)
    if len(entries) == 0 or not np.ptp(entries.values):
        constant = np.full(block.shape, entries.values[0] if len(entries) else 0.0)
        return CleanBlock(constant, constant, 0.0)
    scale = standardising_scales(entries)[0]
    model = initial_model(entries, scale, GridSolution)
    # Finding outliers needs a rougher fit than filling gaps does.
    model = model.learnt(TRIAL_STEPS if len(entries) == block.size else 1.0)
    values = model.solution.mean()[0] * scale.unit + scale.centres[0]
    expected = values.copy()
    expected.flat[entries.keys] = model.leave_one_out()[0]
    values.flat[entries.keys[~model.outliers]] = entries.values[~model.outliers]
    return CleanBlock(values, expected, float(np.median(model.entry_noise)) * scale.unit**2)

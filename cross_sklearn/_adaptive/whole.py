"""A budget that covers the tensor: read it all, and truncate."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.memory import check_fits
from .._base.types import Array
from .._base.warn import CrossWarning
from .._containers.axis import axes_of_levels
from .._containers.local import LocalBlocks
from .._cross.closed_forms.denoise import denoise
from .._filling.arrangement import Arrangement
from .._filling.filling import Filled, fill_blocks
from .._inference.posterior import Posterior
from .._sources.base import Source, read_whole
from .._tensor.algebra import beats_the_mean, multi_product, norm, peak, tucker_dof, unit_of
from .._tensor.decompose import hosvd
from .._tensor.tucker import TuckerTensor, rescaled


@dataclass(frozen=True, eq=False)
class Whole:
    """A decomposition, its relative error and root mean square error, and any gaps' bars."""

    tensor: TuckerTensor
    error: float
    predicts: bool
    rms: float
    gap_std: Callable[[Array], Array] | None

    def std(self, rows: Array) -> Array:
        """Return the residual's size at the entries that were known, and error bars at the gaps."""
        return (
            np.full(len(rows), self.rms)
            if self.gap_std is None
            else np.maximum(self.gap_std(rows), self.rms)
        )


@dataclass(frozen=True, eq=False)
class _GapBars:
    """The error bars at the gaps of an array, and zero elsewhere, worked out on first use."""

    measured: Array
    posterior: Posterior | None
    seed: int

    def __call__(self, rows: Array) -> Array:
        std, gaps = np.zeros(len(rows)), np.isnan(self.measured[tuple(rows.T)])
        if gaps.any():
            at = rows[gaps]
            std[gaps] = self._all[tuple(at.T)] if self.posterior is None else self.posterior.std(at)
        return std

    @cached_property
    def _all(self) -> Array:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CrossWarning)  # the same fit has given them already
            return np.asarray(_filled(self.measured, True, self.seed).arrays[1])


def _filled(measured: Array, needs_std: bool, seed: int) -> Filled:
    arrangement = Arrangement.of(axes_of_levels(measured.shape, None))
    blocks = LocalBlocks(measured, np.array(True))
    return fill_blocks(blocks, arrangement, needs_std, np.random.default_rng(seed))


def decompose_whole(source: Source, tol: float | None, rng: np.random.Generator) -> Whole:
    """Truncate at ``tol``, or else drop white noise if there is any, and otherwise nothing."""
    check_fits(source.shape, 32, "Decomposing the whole tensor", "Give a smaller budget.")
    measured = read_whole(source)
    gaps, bars, unit = np.isnan(measured), None, unit_of(peak(measured))
    dense = np.nan_to_num(measured)
    if gaps.any() and not gaps.all():
        filled = _filled(measured, False, seed := int(rng.integers(2**31)))
        dense, bars = filled.arrays[0], _GapBars(measured, filled.posterior, seed)
    dense /= unit
    found = denoise(dense, ()) if dense.any() else None
    # Noise is dropped only if most of the tensor's freedom shows it to be white.
    noisy = found is not None and 2 * tucker_dof(dense.shape, found.core.shape) < dense.size
    if tol is None and found is not None and noisy and found.core.any():
        core, factors = found.core, list(found.bases)
    else:
        core, factors = hosvd(dense, tol=tol or 0.0)
    misfit = norm((dense - multi_product(core, factors))[~gaps])
    predicts = found is None or not noisy or beats_the_mean(dense, dense - found.fitted, 0.25)
    rms = misfit / math.sqrt(max(gaps.size - gaps.sum(), 1)) * unit
    error = misfit / (norm(dense[~gaps]) or 1.0)
    return Whole(rescaled(TuckerTensor(core, factors), unit), error, predicts, rms, bars)

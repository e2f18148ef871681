"""A budget that covers the tensor: read it all, and truncate."""

import math
from dataclasses import dataclass

import numpy as np

from .._base.memory import check_fits
from .._base.types import Array
from .._blocks.denoise import denoise
from .._containers.axis import axes_of_levels
from .._containers.blockwise import InMemory
from .._sources.base import Source, read_whole
from .._tensor.algebra import beats_the_mean, multi_product, norm, peak, tucker_dof, unit_of
from .._tensor.decompose import hosvd
from .._tensor.tucker import TuckerTensor, rescaled
from .arrangement import Arrangement
from .filling import Filler, fit_filler


@dataclass(frozen=True, eq=False)
class Whole:
    """A decomposition, its relative error and root mean square error, and the fit to any gaps."""

    tensor: TuckerTensor
    error: float
    predicts: bool
    rms: float
    filler: Filler | None

    def std(self, rows: Array) -> Array:
        """Return the residual's size at the entries that were known, and error bars at the gaps."""
        std = np.full(len(rows), self.rms)
        if self.filler is not None:
            gaps = self.filler.posterior.data.locate(rows) < 0
            std[gaps] = np.maximum(self.filler.posterior.std(rows[gaps]), self.rms)
        return std


def decompose_whole(source: Source, tol: float | None, rng: np.random.Generator) -> Whole:
    """Truncate at ``tol``, or else drop white noise if there is any, and otherwise nothing."""
    check_fits(source.shape, 32, "Decomposing the whole tensor", "Give a smaller budget.")
    measured = read_whole(source)
    gaps, filler, unit = np.isnan(measured), None, unit_of(peak(measured))
    dense = np.nan_to_num(measured)
    if gaps.any() and not gaps.all():
        blocks = InMemory(measured, np.array(True))
        filler = fit_filler(blocks, Arrangement.of(axes_of_levels(source.shape, None)), False, rng)
        dense = dense if filler is None else blocks.map(filler.filled)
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
    return Whole(rescaled(TuckerTensor(core, factors), unit), error, predicts, rms, filler)

"""A budget that covers the tensor: read it all, and truncate."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.memory import check_fits
from .._base.types import Array
from .._base.warn import CrossWarning
from .._cross.closed_forms.denoise import denoise
from .._domains.quantities import UNKNOWN
from .._filling.filling import Gappy
from .._inference.windows.model import Request
from .._io.axis import axes_of_levels
from .._io.blocks.local import LocalBlocks
from .._io.sources.base import Source, read_whole
from .._tensor.algebra import beats_the_mean, multi_product, norm, peak, tucker_dof, unit_of
from .._tensor.decompose import hosvd
from .._tensor.tucker import TuckerTensor, rescaled


@dataclass(frozen=True, eq=False)
class Whole:
    """A decomposition, with its relative error and its root mean square error.

    ``measured`` is the array if it has gaps, which were filled under the ``seed``.
    """

    tensor: TuckerTensor
    error: float
    predicts: bool
    rms: float
    measured: Array | None
    seed: int

    def std(self, rows: Array) -> Array:
        """Return the residual's size at the entries that were known, and error bars at the gaps."""
        bars = np.zeros(len(rows)) if self.measured is None else self._gap_bars[tuple(rows.T)]
        return np.maximum(bars, self.rms)

    @cached_property
    def _gap_bars(self) -> Array:
        assert self.measured is not None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CrossWarning)  # the same fit has given them already
            return np.isnan(self.measured) * _filled(self.measured, True, self.seed)[1]


def _filled(measured: Array, needs_std: bool, seed: int) -> list[Array]:
    blocks, axes = LocalBlocks(measured, np.array(True)), axes_of_levels(measured.shape, None)
    gappy = Gappy.of(blocks, axes, UNKNOWN, has_mask=True)
    return gappy.filled(Request(needs_std), np.random.default_rng(seed)).arrays


def decompose_whole(source: Source, tol: float | None, rng: np.random.Generator) -> Whole:
    """Truncate at ``tol``, or else drop white noise if there is any, and otherwise nothing."""
    check_fits(source.shape, 32, "Decomposing the whole tensor", "Give a smaller budget.")
    measured = read_whole(source)
    gaps, unit, seed = np.isnan(measured), unit_of(peak(measured)), int(rng.integers(2**31))
    gappy = measured if gaps.any() and not gaps.all() else None
    dense = np.nan_to_num(measured if gappy is None else _filled(gappy, False, seed)[0]) / unit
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
    return Whole(rescaled(TuckerTensor(core, factors), unit), error, predicts, rms, gappy, seed)

"""A budget that covers the tensor: read it all, and truncate."""

import numpy as np

from .._base.memory import check_fits
from .._recovery.denoise import denoise
from .._recovery.gaps import fill
from .._sources.base import Source, slabs
from .._tensor.algebra import multi_product, norm, peak, tucker_dof, unit_of
from .._tensor.decompose import hosvd
from .._tensor.tucker import TuckerTensor
from .probing import explains
from .rounds import Estimate


def decompose_whole(source: Source, tol: float | None) -> Estimate:
    """Truncate at ``tol``, or else drop white noise if there is any, and otherwise nothing."""
    check_fits(source.shape, 32, "Decomposing the whole tensor", "Give a smaller budget.")
    measured = np.empty(source.shape)
    for box, slab in slabs(source):
        measured[box] = slab
    unit = unit_of(peak(measured))
    measured /= unit
    dense = fill(measured)
    found = denoise(dense, ()) if dense.any() else None
    # Noise is dropped only if most of the tensor's freedom shows it to be white.
    white = found is not None and 2 * tucker_dof(dense.shape, found.core.shape) < dense.size
    if tol is None and found is not None and white and found.core.any():
        core, factors = found.core, list(found.bases)
    else:
        core, factors = hosvd(dense, tol=tol or 0.0)
    misfit = np.nan_to_num(measured - multi_product(core, factors))
    error = norm(misfit) / (norm(np.nan_to_num(measured)) or 1.0)
    predicts = found is None or not white or explains(dense, dense - found.fitted)
    return Estimate(TuckerTensor(core, factors), unit, error, predicts)

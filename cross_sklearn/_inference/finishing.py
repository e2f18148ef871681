"""The last step: the ranks that were asked for, what repeats confirm, and the domains."""

from dataclasses import replace

import numpy as np

from .._base.types import Array, Shape
from .._domains.quantities import Domains
from .._statistics.entries import Entries
from .._statistics.repeats import confirmed
from .._tensor.tucker import capped
from .calibrated import Calibrated
from .estimate import Estimate
from .observations import Observations
from .posterior import Posterior

_REFUTED = 3.0  # standard errors of the mean of repeats, beyond which a fit is wrong there
_FEWEST_FOR_BOUNDS = 30  # values of a column, from which its bounds are its own


def finish(
    data: Observations, calibrated: Calibrated, ranks: Shape | None, domains: Domains
) -> Posterior:
    """Return the posterior around the blend's mean. Under ``ranks``, that stays a Tucker tensor."""
    estimate = Estimate(calibrated.blend, data.scale, domains)
    if ranks is not None:
        # The cut comes before the units, so that the small quantities count as much as the large.
        local = data.scale.relative.tensor_backward(capped(calibrated.blend.local, ranks))
        if np.any(np.greater([calibrated.blend.local.ranks, local.ranks], ranks)):
            estimate = Estimate.of(capped(local, ranks), data.scale.unit, data.axes, domains)
        return Posterior(data, calibrated, estimate)
    measured = _refuting_repeats(data.entries, calibrated)
    if measured.any():
        estimate = replace(estimate, measured=(data.rows(measured), data.given.values[measured]))
    return with_domains(Posterior(data, calibrated, estimate), domains)


def _refuting_repeats(entries: Entries, calibrated: Calibrated) -> Array:
    """Return a mask of the entries whose repeats agree with each other, and refute the fit.

    Their estimate is their own mean. So a surprise that repeats confirm is no outlier, and yet it
    does not bend the models.
    """
    refuting, blend = np.zeros(len(entries), dtype=bool), calibrated.blend
    if entries.repeats is not None:
        repeated = entries.subset(again := entries.repeats.counts > 1)
        residuals = repeated.values - blend.predict(entries.points(again), False).mean
        variance = calibrated.repeat_noise.variance(repeated.values) / repeated.weights
        far = (residuals**2 > _REFUTED**2 * variance) & (variance > 0)
        refuting[again] = confirmed(repeated, residuals) & (far | blend.outliers[again])
    return refuting


def with_domains(posterior: Posterior, declared: Domains) -> Posterior:
    """Return the posterior whose estimate keeps to the domains, which the inliers settle."""
    data, inliers, mode = posterior.data, ~posterior.outliers, _mode_of_bounds(posterior)
    quantities = None if mode is None else (mode, data.axes.shape[mode])
    values, is_exact = data.given.values[inliers], posterior.blend.is_exact
    return posterior.within(declared.completed(data.rows(inliers), values, quantities, is_exact))


def _mode_of_bounds(posterior: Posterior) -> int | None:
    """Return the mode whose slices each have their own bounds, as a table's columns do."""
    entries, blend = posterior.data.entries, posterior.blend
    if entries.quantities is not None or (mode := entries.column_mode) is None:
        return entries.quantities
    if blend.time_mode is not None:
        mode = int(
            np.argmax(np.where(np.arange(len(entries.shape)) == blend.time_mode, 0, entries.shape))
        )
    has_few = np.median(np.bincount(entries.rows[:, mode])) < _FEWEST_FOR_BOUNDS
    return None if blend.is_exact or has_few or blend.is_smooth(mode) else mode

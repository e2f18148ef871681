"""What every fitted model can do."""

from typing import Protocol

from .._base.types import Array
from .._tensor.tucker import TuckerTensor
from .entries import Entries


class Model(Protocol):
    """A fit to entries. It never changes, and works out its variances when they are asked for."""

    @property
    def tensor(self) -> TuckerTensor:
        """The posterior mean."""

    @property
    def outliers(self) -> Array:
        """For each of the entries, whether the fit set it aside."""

    def refit(self, entries: Entries) -> "Model":
        """Return the fit to the same rows under other weights."""

    def left_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""

    def variance(self, rows: Array) -> Array:
        """Return the posterior variance of entries, without their noise."""

    def noise(self, rows: Array) -> Array:
        """Return the noise variance of measurements of weight 1."""

    def covariance(self, rows: Array) -> Array:
        """Return the posterior covariance of a few thousand entries at most, up to their scales."""

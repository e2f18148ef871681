"""A completion in the terms of what was fitted: its rows, its labels and its kind of table."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.checks import check_coordinates
from .._base.naming import Naming
from .._base.types import Array
from .._base.warn import warn
from .._cross.completion import Completion
from .._cross.diagnostics import Diagnostics
from .._cross.sampling.blocks import slot_values
from .._cross.sampling.measurements import (
    CrossMeasurements,
    are_of_other_tensors,
    is_fold,
    is_read_whole,
)
from .._cross.sampling.problem import Table
from .._inference.posterior import Posterior
from .._inference.review import Suspects, outliers
from .._io.tables.columns import Columns
from .._io.tables.labels import describe_labels, encode
from .._tensor.tucker import TuckerTensor, labelled_tensor
from .inputs import Given


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that a completer keeps. What is derived from it is worked out on demand."""

    given: Given
    result: Completion

    @property
    def posterior(self) -> Posterior:
        """The uncertainty of the completion."""
        return self.result.posterior

    @cached_property
    def tensor(self) -> TuckerTensor:
        """The completion with its levels."""
        return labelled_tensor(self.result.estimate.tensor, self.given.levels)

    @cached_property
    def table(self) -> Table:
        """The rows that were given, in their order."""
        data = self.given.data
        if isinstance(data, Table):
            return data
        data.known()  # projections have none
        assert data.layout is not None and data.blocks is not None
        values = slot_values(data.layout, data.blocks)[data.layout.table_slots()]
        return Table(data.layout.table(), values)

    @cached_property
    def left_out(self) -> tuple[Array, Array, Array]:
        """Each row's value, what the others predict (NaN if not fitted), and the outliers."""
        table, posterior = self.table, self.posterior
        given, at = posterior.data.given.values, posterior.data.locate(table.rows)
        fitted = (at >= 0) & (True if table.weights is None else table.weights > 0)
        expected = np.where(fitted, posterior.expected_values()[at], np.nan)
        # Among repeats of one entry, only those as far off as their mean are to blame.
        own, mean = table.values / 2, given[at] / 2
        far = np.abs(own - expected / 2) >= np.abs(mean - expected / 2) / 2
        return table.values, expected, fitted & posterior.outliers[at] & far

    def check_query(self, X: Any) -> None:
        """Refuse measurements for which predictions would be taken for what they are not."""
        own = self.given.measured
        is_cross = isinstance(X, CrossMeasurements) and is_read_whole(X)
        if own is not None and is_cross and are_of_other_tensors(own, X):
            raise ValueError(
                "These values are not the ones that were fitted, and a fit predicts only its own "
                "tensor. To complete this one, fit it. For the fitted one, pass coordinates."
            )
        if self.given.is_fold and is_fold(X):
            raise ValueError(
                "This fold holds entries that the sampler did not measure, and those must not "
                "steer a search. Pass scoring=cross_scorer(name), or cv=CrossShuffleSplit()."
            )

    def locate(self, query: Array | Columns) -> tuple[Array, Array | None]:
        """Return the positions of a query, and warn of labels that cannot be interpolated."""
        estimate, levels = self.result.estimate, self.given.levels
        if not isinstance(query, Columns) or levels is None:
            return check_coordinates(query, estimate.axes.shape), None
        found = encode(query, levels)
        if found.places is not None:
            guessed = found.rows < 0
            for mode in np.flatnonzero(guessed.any(axis=0)).tolist():
                guessed[:, mode] &= ~estimate.interpolates(mode, found.places[:, mode])
            if guessed.any():
                warn(
                    f"The fit has no data for {describe_labels(query, levels, guessed)}, nor "
                    "levels on both sides that are alike. Predictions there are guesses from the "
                    "nearest slices or the typical one, with wide error bars."
                )
        return found.rows, found.places

    def diagnose(self) -> Diagnostics:
        """Return Theorem 2's quantities, with any outliers named first."""
        parts = (
            []
            if self.result.recovery.filled.projected
            else [Suspects.in_fit(self.posterior).summary()]
        )
        findings = outliers(parts, Naming.of(self.given.levels))
        return self.result.diagnose(
            [f"{text} Check that before you measure more." for text, _ in findings]
        )


def fitted_of(completer: Any) -> Fitted:
    """Return what a completer keeps, which is private to the package."""
    if not hasattr(type(completer), "_fitted"):
        raise TypeError(
            f"Give a fitted completer, got {type(completer).__name__}. That of a pipeline is "
            "pipeline[-1], and that of a search is search.best_estimator_."
        )
    return completer._fitted

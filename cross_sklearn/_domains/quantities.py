"""The domains of all the quantities of a tensor or a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base.rows import group_rows
from .._base.types import Array
from .declared import Declared, Description
from .evidence import settle_domain
from .kinds import Circle, Classes, Domain
from .sums import Sum


@dataclass(frozen=True, eq=False)
class Domains:
    """A domain for ``each`` slice of ``mode``, or one for all, and the ``sums`` among those."""

    each: tuple[Domain, ...]
    mode: int = 0
    sums: tuple[Sum, ...] = ()

    @classmethod
    def declared(cls, bounds: Any, columns: Sequence[Description]) -> "Domains":
        """Check a pair for all, or a dict of pairs for some of the columns by their names."""
        each = tuple(map(Declared.of, _by_name(bounds, [name for name, _ in columns]), columns))
        return cls(each[:1]) if len(set(each)) == 1 else cls(each, 1)

    @classmethod
    def of_variables(cls, bounds: Any, variables: dict[Any, Any]) -> dict[Any, "Domains"]:
        """Do that for each variable, given its columns. Of several, a dict names some."""
        pairs = [bounds] if len(variables) == 1 else _by_name(bounds, list(variables))
        return dict(zip(variables, map(cls.declared, pairs, variables.values()), strict=True))

    def for_each(self, mode: int, count: int) -> "Domains":
        """Return the same with a domain of its own for each of so many slices of a mode."""
        return Domains(self.each * count if len(self.each) == 1 else self.each, mode, self.sums)

    def completed(
        self, rows: Array, values: Array, quantities: tuple[int, int] | None, is_exact: bool
    ) -> "Domains":
        """Settle what is only declared, by the values that a fit has found to be sound.

        ``quantities`` is the mode whose slices are in different units, and its length.
        """
        own = self.for_each(*quantities) if quantities and len(self.each) == 1 else self
        settle = partial(settle_domain, is_exact=is_exact)
        if quantities is None or quantities[0] != own.mode:
            shared = {domain: settle(domain, values) for domain in set(own.each)}
            return replace(own, each=tuple(shared[domain] for domain in own.each))
        groups = {rows[at[0], own.mode]: values[at] for at in group_rows(rows[:, own.mode])}
        each = (settle(domain, groups.get(k, values[:0])) for k, domain in enumerate(own.each))
        return replace(own, each=tuple(each))

    # Single values

    @cached_property
    def _ends(self) -> Array:
        """A row of low and high for each domain, and the widest for a slice that is none."""
        ends = np.array([domain.ends for domain in self.each])
        return np.vstack([ends, [ends[:, 0].min(), ends[:, 1].max()]])

    @property
    def narrows(self) -> bool:
        """Whether there is any number that cannot be."""
        return bool(np.isfinite(self._ends).any())

    @cached_property
    def given(self) -> "Domains":
        """Only the bounds that the user gave."""
        each = (d if isinstance(d, Declared) else Domain() for d in self.each)
        return Domains(tuple(each), self.mode)

    @cached_property
    def on_a_line(self) -> "Domains":
        """The same, but for circles, so that values can be subtracted."""
        return replace(
            self, each=tuple(Domain() if isinstance(d, Circle) else d for d in self.each)
        )

    @property
    def has_classes(self) -> bool:
        """Whether some values are rounded to classes."""
        return any(isinstance(domain, Classes) for domain in self.each)

    def project(self, rows: Array, values: Array) -> Array:
        """Return the values of some entries, each moved into its domain."""
        return self._project(np.asarray(rows[:, self.mode], np.int64), values)

    def project_block(self, block: Array, start: int = 0) -> Array:
        """Do the same for an array that begins at the index ``start`` of ``mode``."""
        indices = np.arange(start, start + block.shape[self.mode])
        return self._project(indices.reshape(-1, *[1] * (block.ndim - 1 - self.mode)), block)

    def _project(self, indices: Array, values: Array) -> Array:
        if len(self.each) == 1:
            return self.each[0].project(values)
        ends = self._ends[np.maximum(indices, -1)]
        result = np.clip(values, ends[..., 0], ends[..., 1])
        for k, domain in enumerate(self.each):
            if isinstance(domain, Circle | Classes):
                own = np.broadcast_to(indices == k, values.shape)
                result[own] = domain.project(values[own])
        return result

    def drawn(self, indices: Array, mean: Array, std: Array, errors: Array) -> Array:
        """Do what ``Domain.drawn`` does, for entries that have these indices along ``mode``."""
        if len(self.each) == 1:
            return self.each[0].drawn(mean, std, errors)
        each, result = (*self.each, Domain(*self._ends[-1])), np.empty(errors.shape)
        for at in group_rows(indices := np.maximum(indices, -1)):
            result[:, at] = each[indices[at[0]]].drawn(mean[at], std[at], errors[:, at])
        return result

    # Whole rows, which have all quantities along their last axis

    @cached_property
    def channels(self) -> "Domains":
        """The domains of what the models see."""
        each = tuple(channel for domain in self.each for channel in domain.channels.values())
        return Domains(each, self.mode)

    @property
    def is_plain(self) -> bool:
        """Whether the models see the values as they are, and nothing is left to do after them."""
        return self.channels.each == self.each and not self.sums

    def encode(self, table: Array) -> Array:
        """Return the channels of all quantities, side by side."""
        return np.concatenate([d.encode(table[..., k]) for k, d in enumerate(self.each)], axis=-1)

    def decode(self, given: Array, channels: Array) -> Array:
        """Return a table with its gaps filled from estimates of its channels."""
        filled = np.stack([d.decode(channels[..., cut]) for d, cut in self._cuts()], axis=-1)
        for found in self.sums:
            filled[..., found.parts] = found.shared_out(given, filled)
        return np.where(np.isnan(given), self._project(np.arange(len(self.each)), filled), given)

    def std(self, channels: Array, stds: Array) -> Array:
        """Return the error bars of that table."""
        return np.stack([d.std(channels[..., c], stds[..., c]) for d, c in self._cuts()], axis=-1)

    def _cuts(self) -> Iterator[tuple[Domain, slice]]:
        start = 0
        for domain in self.each:
            yield domain, slice(start, start := start + len(domain.channels))


#: Nothing is declared. It moves no value until it is ``completed``.
UNKNOWN = Domains((Declared(),))


def _by_name(bounds: Any, names: list[Any]) -> list[Any]:
    if not isinstance(bounds, Mapping):
        return [bounds] * len(names)
    if unknown := [name for name in bounds if name not in names]:
        known = f"has only {names}" if names != [None] else "has no named columns. Give a pair"
        raise ValueError(f"bounds names {unknown}, but the data {known}.")
    return [bounds.get(name) for name in names]

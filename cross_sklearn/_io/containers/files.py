"""A file of arrays as a container: its one array, or all its variables for a new file."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.disk import Zeros
from ..._base.files import existing
from ..._base.types import Array
from ..._base.warn import listed
from ..._domains.codes import Codes
from ..._domains.declared import Description
from ..._domains.kinds import Domain
from ..axis import Axis, axes_of_levels
from ..blocks.blockwise import Blockwise, Filled
from ..blocks.local import LocalBlocks
from ..formats.contents import Contents, Variable
from ..formats.coordinates import coordinates_in, levels_in
from ..formats.layouts import layout_of_error_bars
from ..formats.members import Member, has_two_axes, members_of, members_to_fill, pick_member
from ..formats.places import Where
from ..formats.table import format_to_read, format_to_write
from ..sources.arrays import ArraySource
from ..sources.base import Source, read_whole, slabs, with_levels
from ..times import timed_axes
from .base import Container


class File(Container):
    """The path of a file. What is rebuilt is a NumPy array."""

    def __init__(self, data: Any) -> None:
        super().__init__(data)
        self._format = format_to_read(data)

    @staticmethod
    def handles(data: Any) -> bool:
        return isinstance(data, str | os.PathLike)

    @cached_property
    def contents(self) -> Contents:
        """All that the file holds."""
        return self._format.read(existing(self.data))

    @cached_property
    def members(self) -> dict[str, Member]:
        """Its numeric arrays."""
        return members_of(self.contents, self.data)

    def is_tensor(self) -> bool:
        return True

    def open(self, name: str | None = None) -> Source:
        """Return the array ``name``, or the only one that can be a tensor."""
        source = self.members[key := pick_member(self.members, name, self.data)].open()
        if self._format.labelled and self.contents.groups:
            coordinates = coordinates_in(self.contents, key)
            return with_levels(source, levels_in(self.contents.variables[key], coordinates))
        return source

    def variables(self) -> dict[Any, Container]:
        """Return that only array."""
        return {None: self.variable(pick_member(self.members, None, self.data))}

    def variable(self, key: str) -> Container:
        """Return one of the arrays."""
        return _StoredArray(self, key)


class WholeFile(File):
    """A file that is rebuilt as the ``Results`` for another, and of which little is in memory.

    Its variables are those of some ``names``, or else all quantities, and then the rest of the file
    comes back with them. One of over ``in_memory`` entries lies in ``scratch`` while it is filled.
    """

    def __init__(
        self, path: Path, names: Sequence[str], scratch: Zeros, in_memory: int, mask: Any
    ) -> None:
        super().__init__(path)
        self.scratch, self.in_memory = scratch, in_memory
        keys = list(dict.fromkeys(pick_member(self.members, name, path) for name in names))
        keys = keys or members_to_fill(self.members, path)
        for key in (key for key in keys if not self.members[key].shape):
            self.members[key].open()  # it says why it is no array
        self.where = mask and Where.of(self.contents, mask, keys[0], path)
        if self.where and not names and len(keys) > 1:
            keys = [key for key in keys if key != self.where.path]
        self.keys, self.is_whole = keys, not names
        variables, unread = self.contents.variables, (*self.contents.unread, *self.contents.sparse)
        taken = {*keys, *self.contents.companions(keys)}
        left = [key for key in variables if key not in taken]
        is_alone = len(keys) == 1 and not any(has_two_axes(variables[key].shape) for key in left)
        if names:  # nothing is missed of what was not asked for, but an image's own metadata
            unread = unread if variables[keys[0]].tiff else ()
        elif is_alone and self.contents.name_of(keys[0]) != keys[0]:
            # A file's only array comes out of its group or struct, as it does by its name.
            self.is_whole, unread = False, (*unread, *[f"the arrays {listed(left)}"] * bool(left))
        self.contents = replace(self.contents, unread=unread)

    def keep_to_one(self, output: Path) -> None:
        """Take only the variable that has gaps, for an output that holds a single array."""
        if len(keys := self.keys) > 1 and self.is_whole:
            parts = self.variables()
            keys = [k for k in keys if any(_has_gaps(slab) for _, slab in slabs(parts[k].values()))]
        if len(keys) != 1:
            raise ValueError(
                f"{self.data} holds several arrays: {listed(self.keys)}. Choose one with --name, "
                f"or write a .nc or .zarr in place of {output}."
            )
        self.keys = keys

    def variables(self) -> dict[Any, Container]:
        """Return the arrays that may have gaps to fill, by their paths in the file."""
        return {key: _StreamedArray(self, key) for key in self.keys}

    def layout(self, keys: Sequence[str], output: Path, are_bars: bool) -> Contents:
        """Return what an output holds if some variables are filled, with any links to those."""
        if are_bars:
            return layout_of_error_bars(self.contents, keys)
        origins, variables = {key: key for key in keys}, self.contents.variables
        if self.is_whole and format_to_write(output).labelled:
            filled = {variables[key].identity or key: key for key in keys}
            origins |= {k: filled[v.identity] for k, v in variables.items() if v.identity in filled}
        layout = self.contents.with_results(origins)
        return layout if self.is_whole else layout.around(self.keys)

    def join(self, results: dict[Any, Filled], layer: int) -> dict[Any, Filled]:
        """Return the values, or at layer 1 the error bars, which ``layout`` gives a place."""
        return {key: found._replace(arrays=[found.arrays[layer]]) for key, found in results.items()}


def _has_gaps(slab: Array) -> bool:
    return bool(np.isnan(slab).any() or Codes.among(slab, Domain()).count)


class _StoredArray(Container):
    """The variable ``key`` of a file. A series is a matrix of one column."""

    def __init__(self, file: Any, key: str) -> None:
        super().__init__(file)
        self._key = key

    def values(self) -> Source:
        if len(shape := self.data.members[self._key].shape or ()) != 1:
            return self.data.members[self._key].open()
        stored = self._stored
        return ArraySource(stored.packing.decode(stored.whole()).reshape(*shape, 1))

    @property
    def _stored(self) -> Variable:
        return self.data.contents.variables[self._key]

    def holds_floats(self) -> bool:
        return self._stored.packing.holds_floats

    def quantities(self) -> list[Description]:
        return [(self.data.contents.name_of(self._key), self._stored.attrs)]

    def axes(self, source: Source) -> list[Axis]:
        stored, coordinates = self._stored, coordinates_in(self.data.contents, self._key)
        axes = axes_of_levels(stored.shape, levels_in(stored, coordinates))
        axes = timed_axes(axes, stored.dims, coordinates) if coordinates else axes
        return axes + [Axis(np.zeros(1), title="")] * (len(axes) == 1)

    def align(self, mask: Container) -> Any:
        return mask.as_mask()[..., None] if len(self._stored.shape) == 1 else mask.as_mask()

    def rebuild(self, values: Any, are_bars: bool) -> Any:
        return values.reshape(self._stored.shape)


class _StreamedArray(_StoredArray):
    def blockwise(self, source: Source, mask: Any, n_jobs: int | None) -> Blockwise:
        file = self.data
        is_small = math.prod(source.shape) <= file.in_memory or len(self._stored.shape) == 1
        zeros = np.zeros if is_small else file.scratch
        if file.where:
            mask = file.where.over(self._stored, zeros(source.shape, bool))
        return LocalBlocks(read_whole(source, zeros), mask, zeros, n_jobs)

    def rebuild(self, values: Any, are_bars: bool) -> Any:
        return values

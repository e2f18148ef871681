"""xarray's Dataset and DataTree, whose variables are filled one by one."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._base.extras import comes_from, require
from ..axis import dims_to_reduce
from ..blocks.blockwise import Filled
from ..cf.roles import holds_classes, named_in
from ..formats.members import Member, has_two_axes, members_to_fill, pick_member
from ..sources.base import Source
from .base import Container
from .xarrays import XarrayArray


class XarrayDataset(Container):
    """The variables that hold quantities are filled. The others come back untouched."""

    @staticmethod
    def handles(data: Any) -> bool:
        return comes_from(data, "xarray") and hasattr(data, "data_vars")

    def open(self, name: str | None = None) -> Source:
        """Return the values of the variable ``name``, or of the only one that can be a tensor."""
        return self._members[pick_member(self._members, name, self._title)].open()

    def variables(self) -> dict[Any, Container]:
        """Return the variables that may have gaps to fill."""
        names = {str(name): name for name in self._arrays}
        keys = (names[key] for key in members_to_fill(self._members, self._title))
        return {key: XarrayArray(self._arrays[key][1]) for key in keys}

    def mask_for(self, name: Any, where: Any) -> Any:
        """Return a variable's share of a mask.

        A Dataset has a mask for each variable. A plain array lies over the last dimensions of the
        first variable that it fits. Along a dimension that a variable lacks, one True is enough.
        """
        if self.handles(where):
            if name not in (masks := XarrayDataset(where)._arrays):
                raise ValueError("where is a Dataset that lacks this variable. Add it.")
            where = masks[name][1]
        if not hasattr(where, "dims"):
            where = self._labelled(where)
        dims = {dim for group in self._groups.values() for dim in group.dims}
        if not hasattr(where, "dims") or not set(where.dims) <= dims:
            return where  # the variable will say why it does not fit
        absent = dims_to_reduce(where.dims, self._arrays[name][1].dims)
        return where.any(absent) if absent else where

    def _labelled(self, where: Any) -> Any:
        shape = np.shape(where)
        for part in sorted(self.variables().values(), key=lambda part: -part.data.ndim):
            axes = list(zip(part.data.dims[::-1], part.data.shape[::-1], shape[::-1], strict=False))
            if len(axes) == len(shape) and all(given in (1, own) for _, own, given in axes):
                flags = where if hasattr(where, "chunks") else Container(where).as_mask()
                mask = require("xarray", "xarray").DataArray(flags, dims=[a[0] for a in axes[::-1]])
                return mask.squeeze([dim for dim, _, given in axes if given == 1])
        return where

    def join(self, results: dict[Any, Filled], layer: int) -> Any:
        """Return the dataset with other values in some variables.

        Error bars keep their variables' names as keys. Maps that have no bars are left out, since
        they would pass for some, unless an attribute names them.
        """
        groups = {}
        for path, group in self._groups.items():
            keys = [k for k in results if self._arrays[k][0] == path and (layer or results[k].gaps)]
            new = {self._arrays[key][1].name: results[key].arrays[layer] for key in keys}
            joined = group.assign(new)
            kept = {*new, *_named(joined[list(new)]), *_named(joined.coords.to_dataset())}
            maps = [name for name, array in joined.data_vars.items() if has_two_axes(array.shape)]
            groups[path] = joined.drop_vars([name for name in maps if layer and name not in kept])
        is_tree = hasattr(self.data, "subtree")
        return type(self.data).from_dict(groups, name=self.data.name) if is_tree else groups["."]

    @cached_property
    def _groups(self) -> dict[str, Any]:
        if not hasattr(self.data, "subtree"):
            return {".": self.data}
        return {path: node.to_dataset() for path, node in self.data.subtree_with_keys}

    @cached_property
    def _arrays(self) -> dict[Any, tuple[str, Any]]:
        """Each variable with its group: by its name at the root, and below that by its path."""
        return {
            name if path == "." else f"{path}/{name}": (path, array)
            for path, group in self._groups.items()
            for name, array in group.data_vars.items()
        }

    @property
    def _title(self) -> str:
        return f"The {type(self.data).__name__}"

    @cached_property
    def _members(self) -> dict[str, Member]:
        named, members = {path: _named(group) for path, group in self._groups.items()}, {}
        for key, (path, array) in self._arrays.items():
            if array.dtype.kind in "biufc":
                minor = array.name in named[path] or holds_classes(array.dtype, array.attrs)
                members[str(key)] = Member(array.shape, XarrayArray(array).open, minor=minor)
        return members


def _named(dataset: Any) -> set[str]:
    """Return the variables that others refer to. xarray moves some attributes to the encoding."""
    variables = dataset.variables.items()
    return {n for key, v in variables for n in named_in(v.encoding | v.attrs) if n != key}

"""What a file holds, in one form for all formats, so that a result can be written in kind."""

import functools
import posixpath
import re
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._base.types import Array, Shape
from ..._tensor.windows import Box, boxes_of
from ..cf.decoding import Packing, without
from ..cf.roles import REFERENCES, holds_classes, named_in
from ..sources.arrays import ArraySource, BoxReader, BoxSource, decoded
from ..sources.base import Source


@dataclass(frozen=True, eq=False)
class Variable:
    """An array as it is stored: ``read`` gives a box of its numbers, with any packing left on.

    ``dims`` is empty, or has "" for an axis without a name. ``name`` is what the array is called
    on its own, where its path does not say. ``scales`` are the paths of HDF5's dimension scales.
    ``storage`` may hold ``chunks``, arguments for the ``netcdf`` library, and ``zarr``'s codecs.
    ``tiff`` holds arguments for tifffile's writer.

    ``source`` opens the values of a numeric array, and links to one array have the same
    ``identity``. In an output, a computed array is the ``result_of`` the input's at that path.
    """

    shape: Shape
    packing: Packing
    read: Callable[[Box], Array]
    dims: tuple[str, ...] = ()
    name: str = ""
    scales: tuple[str, ...] = ()
    storage: dict[str, Any] = field(default_factory=dict)
    nifti_header: bytes = b""
    nifti_extensions: tuple[tuple[int, bytes], ...] = ()
    tiff: dict[str, Any] = field(default_factory=dict)
    source: Callable[[], Source] | None = None
    identity: Hashable = None
    result_of: str | None = None

    @classmethod
    def of(cls, values: Array, dims: Any = (), attrs: Any = None, **others: Any) -> "Variable":
        """Wrap an array in memory."""
        packing = Packing(values.dtype, attrs or {})
        return cls(values.shape, packing, values.__getitem__, tuple(dims), **others)

    @classmethod
    def streamed(
        cls, read: BoxReader, shape: Shape, packing: Packing, file: object, **others: Any
    ) -> "Variable":
        """Wrap an array of a file that yields boxes. A pass that runs to its end closes it."""
        bare = cls(shape, packing, lambda box: list(read([box])).pop(), **others)
        if packing.dtype.kind not in "biufc":
            return bare
        grain = bare.storage.get("chunks")
        return replace(bare, source=lambda: decoded(BoxSource(read, bare, grain, file), packing))

    @classmethod
    def loaded_by(
        cls, load: Callable[[], Array], shape: Shape, dtype: Any, file: object
    ) -> "Variable":
        """Wrap an array of a file that can only be read whole, which waits until it is needed."""
        values = functools.cache(load)
        source = (lambda: ArraySource(load(), str(file))) if dtype.kind in "biufc" else None
        return cls(shape, Packing(dtype, {}), lambda box: np.asarray(values()[box]), source=source)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The stored type."""
        return self.packing.dtype

    @property
    def attrs(self) -> dict[str, Any]:
        """A copy of the attributes, any packing among them."""
        return dict(self.packing.attrs)

    def with_attrs(self, attrs: dict[str, Any]) -> "Variable":
        """Return the same numbers with other attributes."""
        return replace(self, packing=replace(self.packing, attrs=attrs))

    def whole(self) -> Array:
        """Return all the stored numbers."""
        return np.asarray(self.read(tuple(slice(0, length) for length in self.shape)))

    def slabs(self, grain: Any = None, fortran: bool = False) -> Iterator[tuple[Box, Array]]:
        """Yield boxes of bounded size, with their stored numbers."""
        return ((box, self.read(box)) for box in boxes_of(self.shape, grain, fortran))

    @property
    def chunks(self) -> Shape | None:
        """The input's chunks, none of them longer than its axis."""
        pairs = zip(self.storage.get("chunks", ()), self.shape, strict=False)
        return tuple(max(min(pair), 1) for pair in pairs) or None

    def as_text(self) -> "Variable":
        """Return text as strings of Unicode. NetCDF's characters are joined along the last axis."""
        if self.dtype.kind not in "SUOT":
            return self
        texts, dims = self.whole(), self.dims
        if self.dtype == "S1" and self.shape and self.shape[-1]:
            texts, dims = np.ascontiguousarray(texts).view(f"S{self.shape[-1]}")[..., 0], dims[:-1]
        texts = np.array([as_string(text) for text in texts.flat], str).reshape(texts.shape)
        attrs = without(self.attrs, ("_FillValue", "_Encoding"))
        return Variable.of(texts, dims, attrs, name=self.name)


def as_string(text: Any) -> str:
    """Return bytes as text: UTF-8 if they are that, and else Latin-1, which loses none of them."""
    if not isinstance(text, bytes):
        return str(text)
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def plain_value(value: Any) -> Any:
    """Return an attribute as Python's own numbers, text and lists."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return [plain_value(item) for item in value]
    return as_string(value) if isinstance(value, bytes) else value


@dataclass(frozen=True, eq=False)
class Contents:
    """The ``variables`` and the attributes of the ``groups``, by their paths. The root is "".

    ``unlimited`` names the dimensions that can grow. ``unread`` describes what else the file holds.
    ``sparse`` and ``dangling`` name its sparse matrices and its broken links.
    """

    variables: dict[str, Variable] = field(default_factory=dict)
    groups: dict[str, dict[str, Any]] = field(default_factory=dict)
    unlimited: frozenset[str] = frozenset()
    unread: tuple[str, ...] = ()
    sparse: tuple[str, ...] = ()
    dangling: tuple[str, ...] = ()

    @property
    def results(self) -> list[str]:
        """The paths of the computed arrays."""
        return [path for path, v in self.variables.items() if v.result_of is not None]

    @property
    def the_result(self) -> Variable:
        """The one computed array, for a format that holds a single array."""
        (path,) = self.results
        return self.variables[path]

    def with_results(self, origins: Mapping[str, str]) -> "Contents":
        """Mark some variables as results, each of its own values or of those that it links to."""
        marked = {path: replace(self.variables[path], result_of=origins[path]) for path in origins}
        return replace(self, variables=self.variables | marked)

    def find(self, name: str, beside: str) -> str | None:
        """Return the path of the variable that another one means by a name.

        As CF says, that is a path, or the nearest such name in its group and those above it.
        """
        for group in groups_above(beside):
            path = posixpath.normpath(posixpath.join("/", group, name)).lstrip("/")
            if path and path in self.variables:
                return path
        return None

    def name_of(self, path: str) -> str:
        """Return what a variable is called outside its group."""
        return self.variables[path].name or posixpath.basename(path) or "data"

    def companions(self, paths: Collection[str]) -> list[str]:
        """Return the coordinates of some variables, those that their attributes name, and so on."""
        found = list(paths)
        for path in found:
            found += [other for other in self._referred(path) if other not in found]
        return found[len(paths) :]

    def _referred(self, path: str) -> list[str]:
        variable = self.variables[path]
        names = [*variable.dims, *variable.scales, *named_in(variable.packing.attrs)]
        found = (self.find(name, path) for name in names if name)
        return list(dict.fromkeys(other for other in found if other not in (None, path) and other))

    def describing(self) -> set[str]:
        """Return the variables that hold no quantity of their own: coordinates, flags and such."""
        found = {other for path in self.variables for other in self._referred(path)}
        for group, attrs in self.groups.items():
            found |= {self.find(name, f"{group}/") or "/" for name in named_in(attrs)}
        return found | {
            path
            for path, variable in self.variables.items()
            if holds_classes(variable.dtype, variable.packing.attrs)
            or variable.dims[:1] == (posixpath.basename(path) or None,)
        }

    def around(self, paths: Collection[str]) -> "Contents":
        """Return only some variables and their companions. From one group, they go to the root."""
        kept = {path: self.variables[path] for path in [*paths, *self.companions(paths)]}
        above = [group for path in kept for group in groups_above(path)]
        groups = {group: attrs for group, attrs in self.groups.items() if group in above}
        names = {path: self.name_of(path) for path in kept}
        for path in paths:  # a variable with the name of a dimension would pass for its coordinate
            names[path] += "_values" * (names[path] in kept[path].dims)
        if len(set(map(posixpath.dirname, paths))) > 1 or len(set(names.values())) < len(kept):
            return replace(self, variables=kept, groups=groups)
        attrs: dict[str, Any] = {}
        for group in reversed(list(groups_above(next(iter(paths))))):
            attrs |= groups.get(group, {})
        attrs.pop("coordinates", None)  # it lists those that belong to no variable
        flat = {names[path]: _without_paths(variable) for path, variable in kept.items()}
        return replace(self, variables=flat, groups={"": attrs} if self.groups else {})

    def with_named_dims(self) -> "Contents":
        """Name each axis that has no name by its number.

        A name that the group has already given to an axis of another length gets the length added.
        """
        lengths, variables = dict[tuple[str, str], int](), {}
        for path in dict.fromkeys([*self.results, *self.variables]):
            variable, dims = self.variables[path], []
            for number, length in enumerate(variable.shape):
                given = variable.dims[number] if variable.dims else ""
                dim, group = given or f"dim_{number}", posixpath.dirname(path) if given else ""
                is_free = lengths.setdefault((group, dim), length) == length
                dims.append(dim if is_free else f"{dim}_{length}")
            variables[path] = replace(variable, dims=tuple(dims))
        return replace(self, variables=self.variables | variables)


def groups_above(path: str) -> Iterator[str]:
    """Yield the group of a variable, and each one above it up to the root."""
    while path := posixpath.dirname(path.lstrip("/")):
        yield path
    yield ""


def _without_paths(variable: Variable) -> Variable:
    attrs = variable.attrs
    for key in (key for key in REFERENCES if isinstance(attrs.get(key), str)):
        attrs[key] = re.sub(r"\S*/", "", attrs[key])
    return replace(variable.with_attrs(attrs), name="", scales=())

"""The Tucker value type."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base.checks import (
    as_rows,
    check_coordinates,
    check_positive,
    check_ranks,
    check_shape,
    check_values,
    frozen,
    is_integer,
)
from .._base.extras import require
from .._base.levels import Levels, check_levels
from .._base.memory import batches, check_fits
from .._base.types import Array, Shape
from . import algebra, evaluate
from .decompose import hosvd, orthonormalize

SLAB_SIZE = 1 << 20


class TuckerTensor:
    """A tensor stored as a small core and one factor matrix for each mode.

    Indexing gives entries, as for a NumPy array, and computes only those asked for.

    Parameters
    ----------
    core : array-like of shape (r_1, ..., r_d)
        The core tensor.
    factors : sequence of d array-likes of shape (p_t, r_t)
        The factor matrices. They need not be orthonormal.
    levels : dict, optional
        Each mode's name and labels. Indexing and ``entries`` take positions all the same.

    Examples
    --------
    >>> from cross_sklearn import TuckerTensor
    >>> table = TuckerTensor([[1.0]], [[[1], [2], [3]], [[10], [20]]])
    >>> table.shape, table.ranks
    ((3, 2), (1, 1))
    >>> table[2]
    array([30., 60.])
    """

    def __init__(
        self,
        core: ArrayLike,
        factors: Sequence[ArrayLike],
        levels: Mapping[Any, Sequence[Any]] | None = None,
    ) -> None:
        self._core = frozen(np.array(check_values(core, "core"), order="C"))
        self._factors = tuple(
            frozen(np.array(check_values(factor, "A factor"), order="C")) for factor in factors
        )
        shapes = [factor.shape for factor in self._factors]
        if [shape[1:] for shape in shapes] != [(rank,) for rank in self._core.shape]:
            raise ValueError(
                f"A core of shape {self._core.shape} needs one factor matrix for each axis, with "
                f"as many columns as the core has indices there, got factors of shapes {shapes}."
            )
        self._levels = check_levels(levels, check_shape(self.shape))

    @property
    def core(self) -> Array:
        """The core tensor, read-only."""
        return self._core

    @property
    def factors(self) -> tuple[Array, ...]:
        """The factor matrices, read-only."""
        return self._factors

    @property
    def levels(self) -> dict[Any, list[Any]] | None:
        """Each mode's name and labels, if it has any."""
        return self._levels

    @property
    def shape(self) -> Shape:
        """The length of each mode."""
        return tuple(len(factor) for factor in self._factors)

    @property
    def ranks(self) -> Shape:
        """The shape of the core."""
        return self._core.shape

    @property
    def ndim(self) -> int:
        """The number of modes."""
        return self._core.ndim

    @property
    def nbytes(self) -> int:
        """The bytes that the core and the factors take."""
        return self._core.nbytes + sum(factor.nbytes for factor in self._factors)

    def entries(self, X: ArrayLike) -> Array:
        """Compute single entries.

        Parameters
        ----------
        X : array-like of shape (n, d)
            0-based coordinates.

        Returns
        -------
        ndarray of shape (n,)
        """
        table = as_rows(X, self.ndim)
        out = np.empty(len(table))
        for cut in batches(len(table), 1):
            rows = check_coordinates(table[cut], self.shape)
            out[cut] = evaluate.entries(self._core, self._factors, rows)
        return out

    def to_array(self, out: Any = None, dtype: DTypeLike | None = None) -> Any:
        """Compute every entry, slab by slab.

        Parameters
        ----------
        out : array, optional
            Where to write: a NumPy array, memory map, Zarr array or HDF5 dataset of this shape.
        dtype : floating-point dtype, optional
            The type of the result: float64, or that of ``out``.

        Returns
        -------
        array
            ``out``, or a new NumPy array.
        """
        kind = np.dtype(getattr(out, "dtype", np.float64) if dtype is None else dtype)
        if kind.kind != "f":
            raise TypeError(f"The output must have a floating-point dtype, got {kind}.")
        if out is None:
            advice = "Take entries or slices, or fill a memory map with to_array(out=...)."
            check_fits(self.shape, kind.itemsize, "The dense tensor", advice)
            out = np.empty(self.shape, kind)
        elif getattr(out, "shape", None) != self.shape or out.dtype != kind:
            raise ValueError(f"out must be an array of shape {self.shape} and dtype {kind}.")
        flags = out.flags if isinstance(out, np.ndarray) else None
        direct = flags is not None and flags.c_contiguous and kind == np.float64
        fortran = flags is not None and flags.f_contiguous and not flags.c_contiguous
        grain = getattr(out, "shards", None) or getattr(out, "chunks", None)
        tile = evaluate.tile_shape(self.shape, SLAB_SIZE, grain, fortran)
        for box in evaluate.tiles(self.shape, tile, fortran):
            if direct:
                evaluate.expand_box(self._core, self._factors, box, out[box])
            else:
                out[box] = cast(evaluate.expand_box(self._core, self._factors, box), kind)
        return out

    def norm(self) -> float:
        """Return the root of the sum of all squared entries, from the core and factors alone."""
        return algebra.norm(orthonormalize(self._core, self._factors)[0])

    def truncate(
        self, rank: int | Sequence[int] | None = None, tol: float | None = None
    ) -> "TuckerTensor":
        """Lower the ranks by a higher-order SVD. With no argument, drop only rounding error.

        Parameters
        ----------
        rank : int or sequence of int, optional
            The largest rank, for all modes or for each.
        tol : float, optional
            The relative error to allow. ``rank`` wins if it cuts deeper.

        Returns
        -------
        TuckerTensor
            With orthonormal factors, their columns in order of weight.
        """
        ranks = None if rank is None else check_ranks(rank, self.ndim)
        allowed = 0.0 if tol is None else check_positive(tol, "tol", or_zero=True)
        core, bases = orthonormalize(self._core, self._factors)
        core, turns = hosvd(core, ranks, allowed)
        return TuckerTensor(core, list(map(np.matmul, bases, turns)), self._levels)

    def to_xarray(self) -> Any:
        """Return every entry as an ``xarray.DataArray`` over the levels (extra ``xarray``)."""
        levels: dict[Any, Any] = self._levels or {}
        coords = {
            name: require("pandas", "xarray").Index(labels) for name, labels in levels.items()
        }
        coords = {name: index.rename(name) for name, index in coords.items()}
        return require("xarray", "xarray").DataArray(self.to_array(), coords, list(levels) or None)

    def to_frame(self, name: str = "value") -> Any:
        """Return every entry as a row of a pandas data frame (extra ``tables``).

        Parameters
        ----------
        name : str, default="value"
            The column of values. It follows one column of labels, or positions, for each mode.

        Returns
        -------
        pandas.DataFrame
        """
        check_fits(self.shape, 16 * (self.ndim + 1), "The table", "Take entries or slices.")
        levels: Any = self._levels or {f"x{t}": range(p) for t, p in enumerate(self.shape)}
        if name in levels:
            raise ValueError(f"An axis is named {name!r}, so give the values another name=.")
        index = require("pandas", "tables").MultiIndex.from_product(
            levels.values(), names=list(levels)
        )
        return index.to_frame(index=False).assign(**{name: self.to_array().ravel()})

    def to_tensorly(self) -> Any:
        """Return a copy as a ``tensorly.tucker_tensor.TuckerTensor`` (extra ``tensorly``)."""
        tensorly = require("tensorly", "tensorly")
        factors = [tensorly.tensor(factor) for factor in self._factors]
        return tensorly.tucker_tensor.TuckerTensor((tensorly.tensor(self._core), factors))

    def to_dask(self, chunks: Any = "auto") -> Any:
        """Return a lazy Dask array (extra ``dask``).

        Parameters
        ----------
        chunks : int, tuple or str, default="auto"
            The chunks, in any form that Dask takes.

        Returns
        -------
        dask.array.Array
        """
        dask_array = require("dask.array", "dask")
        sizes = dask_array.core.normalize_chunks(chunks, self.shape, dtype=np.float64)
        modes = tuple(range(self.ndim))
        operands = [dask_array.from_array(self._core, chunks=-1), [self.ndim + t for t in modes]]
        for mode, factor in enumerate(self._factors):
            operands += [dask_array.from_array(factor, (sizes[mode], -1)), (mode, self.ndim + mode)]
        meta = np.empty((0,) * self.ndim)
        return dask_array.blockwise(
            _expand, modes, *operands, concatenate=True, align_arrays=False, meta=meta
        )

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        if not all(k is None or k is ... or is_integer(k) or isinstance(k, slice) for k in keys):
            raise TypeError("Index with integers and slices. For a list of entries use entries(X).")
        given = [k for k in keys if k is not None]
        spare = self.ndim - sum(k is not ... for k in given)
        if spare < 0 or given.count(...) > 1:
            raise IndexError(f"Too many indices for a tensor with {self.ndim} axes.")
        at = given.index(...) if ... in given else len(given)
        given[at : at + 1] = [slice(None)] * spare
        parts = [np.atleast_2d(factor[k]) for factor, k in zip(self._factors, given, strict=True)]
        check_fits([len(part) for part in parts], 8, "The slice", "Take a smaller one.")
        rest = tuple(
            0 if is_integer(k) else slice(None) if isinstance(k, slice) else k for k in keys
        )
        return algebra.multi_product(self._core, parts)[rest]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("A TuckerTensor holds no dense array to share, so it must be copied.")
        if dtype is None or np.dtype(dtype).kind == "f":
            return self.to_array(dtype=dtype)
        return self.to_array().astype(dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._core, self._factors, self._levels)

    def __repr__(self) -> str:
        return f"TuckerTensor(shape={self.shape}, ranks={self.ranks})"


def labelled_tensor(tensor: TuckerTensor, levels: Levels | None) -> TuckerTensor:
    """Return the tensor with these levels, if there are any."""
    return tensor if levels is None else TuckerTensor(tensor.core, tensor.factors, levels)


def zero_tensor(shape: Shape) -> TuckerTensor:
    """Return the tensor of zeros, whose ranks are 0."""
    return TuckerTensor(np.zeros((0,) * len(shape)), [np.zeros((length, 0)) for length in shape])


def summed(
    terms: Sequence[tuple[float, TuckerTensor]], onto: TuckerTensor | None = None
) -> TuckerTensor:
    """Return a weighted sum of tensors, or its projection ``onto`` the factors of a tensor."""
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    spanning = [tensor for _, tensor in terms] if onto is None else [onto]
    columns = zip(*(tensor.factors for tensor in spanning), strict=True)
    bases = [np.linalg.qr(np.hstack(factors))[0] for factors in columns]
    cores = [
        weight
        * algebra.multi_product(t.core, list(map(np.matmul, map(np.transpose, bases), t.factors)))
        for weight, t in terms
    ]
    return TuckerTensor(np.sum(cores, axis=0), bases)


def distance(first: TuckerTensor, second: TuckerTensor) -> float:
    """Return the norm of the difference."""
    pairs = zip(first.factors, second.factors, strict=True)
    # Both sets of factors, in one orthonormal basis for each mode.
    parts: list[Any] = [(np.linalg.qr(np.hstack(two), "r"), two[0].shape[1]) for two in pairs]
    one = algebra.multi_product(first.core, [both[:, :rank] for both, rank in parts])
    other = algebra.multi_product(second.core, [both[:, rank:] for both, rank in parts])
    return algebra.norm(one - other)


def capped(tensor: TuckerTensor, caps: Shape) -> TuckerTensor:
    """Return the tensor, truncated if a rank passes its cap."""
    return tensor.truncate(caps) if np.any(np.greater(tensor.ranks, caps)) else tensor


def rescaled(tensor: TuckerTensor, unit: float) -> TuckerTensor:
    """Return ``tensor`` times the power of two ``unit``."""
    if unit == 1:
        return tensor
    # A core can be far larger or smaller than any entry, so near the limits it gets only half.
    half = 1.0 if 1e-280 < unit < 1e280 else algebra.unit_of(math.sqrt(unit))
    return TuckerTensor(
        tensor.core * (unit / half), [tensor.factors[0] * half, *tensor.factors[1:]]
    )


def _expand(core: Array, *factors: Array) -> Array:
    return algebra.multi_product(core, factors)


def cast(block: Array, dtype: np.dtype[Any]) -> Array:
    """Return the block in a floating-point type that can hold it."""
    if dtype.itemsize < 8 and algebra.peak(block) > float(np.finfo(dtype).max):
        raise ValueError(f"The entries are too large for {dtype}. Use float64.")
    return block.astype(dtype, copy=False)

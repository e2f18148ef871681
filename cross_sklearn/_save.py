"""Saving and loading tensors, designs and measurements."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._base.checks import check_values
from ._base.files import reading
from ._base.types import Array, FilePath
from ._cross.sampling.base_design import layout_of
from ._cross.sampling.blocks import assemble
from ._cross.sampling.design import CrossDesign
from ._cross.sampling.measurements import CrossMeasurements, from_blocks, is_read_whole
from ._io.saved.archive import KIND_OF_FILE, from_json, read_archive, write_archive
from ._io.saved.labels import label_arrays, levels_from_json
from ._io.saved.rounding import exact_arrays, unrounded
from ._tensor.tucker import TuckerTensor

Stored = TuckerTensor | CrossDesign | CrossMeasurements


def save(path: FilePath, obj: Stored) -> None:
    """Save to a versioned ``.npz`` that every later release reads. It holds no pickle.

    Parameters
    ----------
    path : str or path
        The file, named exactly so. It is written whole or not at all, and replaces an old one.
    obj : TuckerTensor, CrossDesign or CrossMeasurements
        What to save, with its levels and every digit.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from cross_sklearn import TuckerTensor, load, save
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(pathlib.Path(folder, "t.npz"), TuckerTensor([[1]], [[[1], [2]], [[3]]]))
    ...     load(pathlib.Path(folder, "t.npz"))
    TuckerTensor(shape=(2, 1), ranks=(1, 1))
    """
    if isinstance(obj, str | os.PathLike):
        raise TypeError("The path comes first, as in save('result.npz', tensor).")
    write_archive(path, _to_arrays(obj))


def load(path: FilePath) -> Stored:
    """Load what :func:`save` or the command line wrote.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    TuckerTensor, CrossDesign or CrossMeasurements

    Raises
    ------
    ValueError
        If the file is damaged, of another kind, or of a newer format version.
    """
    return load_with_arrays(path)[0]


def load_with_arrays(path: FilePath) -> tuple[Stored, dict[str, Array]]:
    """Return the saved object, and every array of its file."""
    arrays = read_archive(path)
    with reading(path, KIND_OF_FILE):
        return _from_arrays(arrays), arrays


def _to_arrays(obj: Stored) -> dict[str, Any]:
    """Return the named arrays that stand for an object."""
    if isinstance(obj, TuckerTensor):
        return {"kind": "TuckerTensor"} | exact_arrays(obj) | label_arrays(obj.levels)
    if isinstance(obj, CrossDesign):
        parts = _numbered("body_indices", obj.body_indices) | _numbered("fibers", obj.fibers)
        parts |= label_arrays(obj.levels)
        return {"kind": "CrossDesign", "shape": np.array(obj.shape, dtype=np.int64), **parts}
    if not isinstance(obj, CrossMeasurements):
        raise TypeError(
            f"Only a TuckerTensor, CrossDesign or CrossMeasurements can be saved, got "
            f"{type(obj).__name__}. Save a completer's tensor_, or the tensor of a result."
        )
    arrays = _to_arrays(obj.design) | {"kind": "CrossMeasurements"}
    if is_read_whole(obj):
        outer = [arm[layout_of(obj.design).outside(t)] for t, arm in enumerate(obj.arms)]
        return arrays | {"body": obj.body} | _numbered("outer_arm", outer)
    values = {} if obj.values is None else {"values": obj.values}
    return arrays | {"indices": obj.indices} | values


def _numbered(name: str, parts: Sequence[Array]) -> dict[str, Array]:
    return {f"{name}_{mode}": part for mode, part in enumerate(parts)}


def _from_arrays(arrays: Mapping[str, Array]) -> Stored:
    def numbered(name: str, count: int) -> list[Array]:
        return [arrays[f"{name}_{mode}"] for mode in range(count)]

    kind = str(arrays["kind"])
    levels = levels_from_json(from_json(arrays["levels"])) if "levels" in arrays else None
    if kind == "TuckerTensor" and "steps" in arrays:
        return TuckerTensor(*unrounded(arrays), levels)
    if kind == "TuckerTensor":
        return TuckerTensor(arrays["core"], numbered("factor", arrays["core"].ndim), levels)
    if kind not in ("CrossDesign", "CrossMeasurements"):
        raise ValueError(f"it holds the unknown kind {kind!r}")
    shape = arrays["shape"].tolist()
    body_indices, fibers = (numbered(name, len(shape)) for name in ("body_indices", "fibers"))
    design = CrossDesign(shape, body_indices, fibers, levels)
    if kind == "CrossDesign":
        return design
    if "body" not in arrays:
        return CrossMeasurements(design, arrays["indices"], arrays.get("values"))
    parts = [arrays["body"], *numbered("outer_arm", len(shape))]
    sizes = zip(shape, design.body_size, design.n_fibers, strict=True)
    if [part.shape for part in parts] != [design.body_size, *((p - m, g) for p, m, g in sizes)]:
        raise ValueError("its blocks do not have the sizes of its design")
    body, *outer = (np.array(check_values(part, "A block", allow_nan=True)) for part in parts)
    return from_blocks(design, assemble(layout_of(design), body, outer))

"""``cross-sklearn expand`` and ``info``."""

import argparse
import math
from pathlib import Path

from .._base.files import file_ending
from .._cross.sampling.design import CrossDesign
from .._io.cf.encoding import Extent
from .._io.containers.files import File
from .._io.formats.members import has_two_axes
from .._io.formats.numpy_files import is_saved_object
from .._io.formats.table import format_to_write
from .._io.formats.writing import encoded, write_arrays
from .._io.registry import as_source
from .._io.saved.notes import description_from_arrays
from .._io.saved.restriction import Restricted
from .._save import load_with_arrays
from .._tensor.tucker import TuckerTensor
from .common import check_output, complain, describe_failure, describe_size, describe_tensor


def run_expand(arguments: argparse.Namespace) -> int:
    """Write a saved Tucker tensor out in full."""
    tensor, arrays = load_with_arrays(arguments.input)
    if not isinstance(tensor, TuckerTensor):
        raise ValueError(f"{arguments.input} holds a {type(tensor).__name__}, not a Tucker tensor.")
    output, is_original = arguments.output, arguments.dtype == "original"
    contents, limits = description_from_arrays(arrays, tensor, format_to_write(output).labelled)
    layout = contents.with_results({"": ""}).around([""])
    check_output(output, arguments.force, arguments.input, contents=layout)
    if is_original and limits is None:
        raise ValueError(
            f"{arguments.input} does not record the type of its input. Choose float32 or float64, "
            "or compress the input again."
        )
    values = Restricted.of(tensor, arrays)
    extent = Extent(*limits, bool(values.empty.any())) if limits and is_original else None
    layout, notes = encoded(output, layout, {"": values}, arguments.dtype, extent, "float64")
    for text in notes + write_arrays({output: layout}):
        complain("note", text)
    print(f"{arguments.input} -> {output}: shape {tensor.shape}, {layout.the_result.dtype}")
    return 0


def run_info(arguments: argparse.Namespace) -> int:
    """Describe every input. One that fails does not stop the others."""
    status = 0
    for path in arguments.inputs:
        try:
            print(f"{path}: {_describe(path, arguments.name)}")
        except Exception as error:
            complain("error", describe_failure(path, error))
            status = 1
    return status


def _describe(path: Path, name: str | None) -> str:
    if file_ending(path) != ".npz" or not is_saved_object(path):
        try:
            shape = as_source(path, name=name).shape
        except ValueError:
            shapes = {k: m.shape for k, m in File(path).members.items() if m.shape}
            if name is not None or sum(map(has_two_axes, shapes.values())) < 2:
                raise
            return "; ".join(f"{key} of shape {shape}" for key, shape in shapes.items())
        return f"tensor of shape {shape}, {math.prod(shape):,} entries"
    stored, arrays = load_with_arrays(path)
    if isinstance(stored, TuckerTensor):
        notes = [arrays[k].item() if k in arrays else None for k in ("n_reads", "error_estimate")]
        dense = describe_size(8 * math.prod(stored.shape))
        text = f"{describe_tensor(stored, *notes)}; {dense} as dense float64"
    else:
        design = stored if isinstance(stored, CrossDesign) else stored.design
        text = (
            f"shape {design.shape}, body {design.body_size}, fibers {design.n_fibers}, "
            f"{design.n_entries:,} entries ({100 * design.sampling_ratio:.3g}%)"
        )
    size, version = describe_size(path.stat().st_size), arrays["format_version"]
    return f"{type(stored).__name__}, {text}, size {size}, format version {version}"

"""Which variables a file of error bars has."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..cf.decoding import PACKING, Packing, without
from ..cf.encoding import attrs_of_error_bars
from .contents import Contents

_GDAL_METADATA = 42112  # its offset and its bands' names are those of the values


def layout_of_error_bars(contents: Contents, paths: Sequence[str]) -> Contents:
    """Return a variable ``NAME_std`` for each of some variables, with the coordinates."""
    bars = {}
    for path in paths:
        variable, name = contents.variables[path], contents.name_of(path)
        kind = "float32" if variable.packing.is_single_precision else "float64"
        is_described = variable.dims or without(variable.attrs, PACKING)
        attrs = attrs_of_error_bars(variable.attrs, name) if is_described else {}
        tags = [tag for tag in variable.tiff.get("extratags", ()) if tag[0] != _GDAL_METADATA]
        bars[f"{path or name}_std"] = replace(
            variable,
            packing=Packing(np.dtype(kind), attrs),
            name=f"{name}_std",
            tiff=variable.tiff | ({"extratags": tags} if "extratags" in variable.tiff else {}),
            result_of=path,
        )
    return replace(contents, variables=contents.variables | bars, unread=()).around(list(bars))

"""Which variables hold a measured quantity, and which only describe another variable."""

from collections.abc import Mapping
from typing import Any

#: Attributes whose words are the names of other variables.
REFERENCES = (
    *("coordinates", "bounds", "climatology", "grid_mapping", "ancillary_variables"),
    *("cell_measures", "formula_terms", "geometry", "node_coordinates", "node_count"),
    *("part_node_count", "interior_ring", "quantization"),
)
_WITH_TERMS = ("cell_measures", "formula_terms")  # as in "area: cell_area"


def named_in(attrs: Mapping[str, Any]) -> list[str]:
    """Return the names or paths of the variables that some attributes refer to."""
    return [
        word.removesuffix(":")
        for key in REFERENCES
        if isinstance(attrs.get(key), str)
        for word in attrs[key].replace(",", " ").split()
        if not (key in _WITH_TERMS and word.endswith(":"))
    ]


def holds_classes(dtype: Any, attrs: Mapping[str, Any]) -> bool:
    """Tell truth values and flags, between which there is nothing to estimate."""
    return dtype.kind == "b" or not {"flag_values", "flag_masks", "flag_meanings"}.isdisjoint(attrs)

"""Choosing one of the arrays that a file holds."""

from collections.abc import Mapping


def pick_array(shapes: Mapping[str, tuple[int, ...]], name: str | None, holder: object) -> str:
    """Return ``name``, or else the only array that can be a tensor: no scalar, no vector."""
    listing = ", ".join(f"{key!r} {shape}" for key, shape in shapes.items()) or "none"
    if name is not None:
        if name.strip("/") not in shapes:
            raise ValueError(f"{holder} has no numeric array {name!r}. Its arrays: {listing}.")
        return name.strip("/")
    tensors = [key for key, shape in shapes.items() if sum(p > 1 for p in shape) >= 2]
    candidates = tensors or list(shapes)
    if not candidates:
        raise ValueError(f"{holder} holds no numeric array.")
    if len(candidates) > 1:
        raise ValueError(
            f"{holder} holds several arrays: {listing}. "
            "Choose one with as_source(..., name=...), or --name on the command line."
        )
    return candidates[0]

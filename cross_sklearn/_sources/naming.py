"""Choosing one of the arrays that a file holds."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

from .base import Source
from .description import Description


@dataclass(frozen=True)
class Member:
    """An array of a file, not yet opened. Links to one array have the same ``identity``.

    ``shape`` is None behind a broken link. A ``minor`` member is taken only by name, or alone.
    """

    shape: tuple[int, ...] | None
    open: Callable[[], Source]
    describe: Callable[[], Description] = Description
    identity: Hashable = None
    minor: bool = False


def refusal(message: str) -> Callable[[], Source]:
    """Return an ``open`` for a member that cannot be read."""

    def refuse() -> Source:
        raise ValueError(message)

    return refuse


def pick_member(members: Mapping[str, Member], name: str | None, holder: object) -> str:
    """Return ``name``, or else the only array that can be a tensor: no scalar, no vector."""
    if name is not None and list(members) == [""]:
        raise ValueError(f"{holder} holds a single array with no name, so leave out {name!r}.")
    shapes = {key: "(a broken link)" if m.shape is None else m.shape for key, m in members.items()}
    listing = ", ".join(f"{key!r} {shape}" for key, shape in shapes.items()) or "none"
    if name is not None:
        # A field of a MATLAB struct is also a member of an HDF5 group.
        for spelling in (name, name.strip("/"), name.strip("/").replace("/", ".")):
            if spelling in members:
                return spelling
        raise ValueError(f"{holder} has no numeric array {name!r}. Its arrays: {listing}.")
    distinct = {m.identity or key: key for key, m in reversed(list(members.items()))}.values()
    major = [key for key in distinct if not members[key].minor]
    candidates = [key for key in major if _is_tensor(members[key].shape)]
    candidates = candidates or [key for key in distinct if _is_tensor(members[key].shape)]
    candidates = candidates or list(distinct)
    if not candidates:
        raise ValueError(f"{holder} holds no numeric array.")
    if len(candidates) > 1:
        raise ValueError(
            f"{holder} holds several arrays: {listing}. "
            "Choose one with as_source(..., name=...), or --name on the command line."
        )
    return candidates[0]


def _is_tensor(shape: tuple[int, ...] | None) -> bool:
    return shape is None or sum(length > 1 for length in shape) >= 2

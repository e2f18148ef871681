"""Choosing one of the arrays that a file holds."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial

from ..sources.base import Source
from .contents import Contents


@dataclass(frozen=True)
class Member:
    """An array of a file, a group or a dataset, not yet opened.

    ``shape`` is None behind a broken link. Links to one array have the same ``identity``. A
    ``minor`` member is taken only by name, or alone.
    """

    shape: tuple[int, ...] | None
    open: Callable[[], Source]
    identity: Hashable = None
    minor: bool = False

    @classmethod
    def dangling(cls, name: str, holder: object) -> "Member":
        """Return the member behind a broken link."""
        return cls(None, partial(_refuse, f"The link {name!r} in {holder} leads nowhere."))


def members_of(contents: Contents, holder: object) -> dict[str, Member]:
    """Return the numeric arrays of a file, and those that it names but cannot give."""
    minor = contents.describing()
    members = {
        key: Member(v.shape, v.source, v.identity, key in minor)
        for key, v in contents.variables.items()
        if v.source is not None
    }
    for key in contents.sparse:
        text = f"{key!r} in {holder} is sparse. Save it as full(...), or list it as X and y."
        members[key] = Member((), partial(_refuse, text), minor=True)
    return members | {key: Member.dangling(key, holder) for key in contents.dangling}


def _refuse(message: str) -> Source:
    raise ValueError(message)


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
    candidates = _first_found(members, holder, _is_major_tensor, _is_tensor)
    if len(candidates) > 1:
        raise ValueError(
            f"{holder} holds several arrays: {listing}. "
            "Choose one with as_source(..., name=...), or --name on the command line."
        )
    return candidates[0]


def members_to_fill(members: Mapping[str, Member], holder: object) -> list[str]:
    """Return the quantities of two or more axes, or without any, those of one."""
    tests = _is_major_tensor, lambda m: not m.minor and math.prod(m.shape or ()) > 1, _is_tensor
    return _first_found(members, holder, *tests)


def _first_found(
    members: Mapping[str, Member], holder: object, *tests: Callable[[Member], bool]
) -> list[str]:
    """Return the distinct members that pass the first test that any passes, or else all."""
    distinct: dict[Hashable, str] = {}
    for key, member in members.items():
        distinct.setdefault(member.identity or key, key)
    if not distinct:
        raise ValueError(f"{holder} holds no numeric array.")
    found = ([key for key in distinct.values() if test(members[key])] for test in tests)
    return next(filter(None, found), list(distinct.values()))


def has_two_axes(shape: tuple[int, ...]) -> bool:
    """Tell a matrix or a tensor from a scalar or a vector, however many axes of length 1 it has."""
    return sum(length > 1 for length in shape) >= 2


def _is_tensor(member: Member) -> bool:
    return member.shape is None or has_two_axes(member.shape)


def _is_major_tensor(member: Member) -> bool:
    return not member.minor and _is_tensor(member)

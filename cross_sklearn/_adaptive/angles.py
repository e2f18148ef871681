"""Angles for ``compress``, whose result is one tensor, and so has room for only one channel."""

import numpy as np

from .._base.types import Array
from .._domains.codes import Codes
from .._domains.declared import Declared
from .._domains.evidence import circle_of
from .._domains.kinds import Circle
from .._io.sources.arrays import MappedSource
from .._io.sources.base import Source

_PILOT = 1000  # entries that show where to cut the circle
_CLEAR = 0.9  # of a turn, which the angles may span


def on_a_line(source: Source, declared: Declared) -> tuple[Source, Circle | None]:
    """Return a source of angles with the circle cut where it has none, or any other as it is."""
    if not declared.is_angle:
        return source, None
    pilot = source.entries(
        np.random.default_rng(0).integers(source.shape, size=(_PILOT, source.ndim))
    )
    codes = Codes.among(pilot, declared)
    pilot = pilot[~(np.isnan(pilot) | codes.marks(pilot))]
    if len(pilot) == 0 or (circle := circle_of(declared, pilot)) is None:
        return source, None
    line = circle.cut_opposite(pilot)
    if np.ptp(line.project(pilot)) > _CLEAR * circle.period:
        raise ValueError(
            "it holds angles that go all round, and a low-rank form would put 180° between 350° "
            "and 10°. Compress their sine and their cosine."
        )

    def unrolled(block: Array) -> Array:
        return line.project(codes.removed(block.astype(float)))

    return MappedSource(source, unrolled), circle

"""Finding the gross errors of a cross, such as a lost decimal point.

An entry of a matrix M = U·diag(s)·Vᵀ is predicted from the other rows and columns by ridge
regression (Gabriel's cross-validation). With the leverages ρ of its row and h of its column, and
F = U·diag(√α·s / (s² + α))·Vᵀ, its residual is √α·F / ((1 − ρ)(1 − h) + F²). The studentised
residual t = F / sqrt((1 − ρ)(1 − h)) passes 1 if the entry makes up a component that is stronger
than √α. That is the lower quartile of s, which a few errors do not move, or next to nothing if the
matrix has an exact rank. Like errors in one row or column share a component, and may pass.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.types import Array
from ..._tensor.algebra import peak, unfold
from ..._tensor.spectra import Spectrum
from ..sampling.blocks import Blocks, from_slots, slot_values
from ..sampling.layout import Layout
from .gaps import fill_gaps

_OWN_COMPONENT = 2.0  # the t from which an entry clearly makes up a component
_APART = 8.0  # times the t that is passed by 4 entries of a block, and by 2% more
_RATIO = 3.0  # times the distance from the median of the value or its prediction, whichever is less
# An error hides those in its row and column, and blurs its own prediction if it is huge.
_PASSES = 3


@dataclass(frozen=True, eq=False)
class Repaired:
    """Blocks without gaps and gross errors, and the slots of those errors."""

    blocks: Blocks
    slots: Array


def repair(layout: Layout, blocks: Blocks) -> Repaired:
    """Fill the gaps, and replace each gross error by what the other entries predict."""
    filled, slots = fill_gaps(layout, blocks), np.empty(0, dtype=np.int64)
    # The body is looked at along its longest side, where most slices predict each other.
    mode, order, places = int(np.argmax(blocks.body.shape)), blocks.body.ndim, None
    for _ in range(_PASSES):
        scaled = filled.in_units_of(unit := filled.safe_unit())
        spectra = (scaled.spectra()[mode], *scaled.spectra()[order:])
        tests = list(map(LeftOut, _matrices(scaled, mode), spectra))
        found = [test.gross_errors() for test in tests]
        if len(slots) == 0 and not any(map(len, found)):
            break
        numbers, values = np.arange(layout.offsets[-1]), slot_values(layout, blocks)
        places = places or _matrices(from_slots(layout, numbers, numbers), mode)
        new = np.concatenate([m.flat[i] for m, i in zip(places, found, strict=True)]).astype(int)
        slots = np.union1d(slots, new[~np.isnan(values[new])])
        # The body comes last, since it predicts a joint better than the arm does.
        for test, numbered in zip(tests[::-1], places[::-1], strict=True):
            if test.is_telling and (at := np.isin(numbered, slots)).any():
                values[numbered[at].astype(int)] = unit * test.predictions()[at]
        # What rounding leaves of a huge error can still be huge.
        reach = 2 * peak(np.delete(values, slots))
        values[slots] = values[slots].clip(-reach, reach)
        filled = fill_gaps(layout, blocks := from_slots(layout, numbers, values))
    return Repaired(filled, slots)


def _matrices(blocks: Blocks, mode: int) -> list[Array]:
    return [unfold(blocks.body, mode), *blocks.arms]


class LeftOut:
    """Each entry of a matrix, as the other rows and columns predict it."""

    def __init__(self, matrix: Array, spectrum: Spectrum) -> None:
        self._matrix, (left, values) = matrix, spectrum
        #: False for a single line, and for one that vanishes beside a huge error elsewhere.
        self.is_telling = min(matrix.shape) > 1 and values.max(initial=0) > 1e-100
        if self.is_telling:
            is_exact = len(values) < min(matrix.shape) and matrix.all()  # and not merely sparse
            self._root = max(0 if is_exact else values[3 * len(values) // 4], 1e-6 * values[0])
            inverse, scores = 1 / (values**2 + self._root**2), left.T @ matrix
            self._misfit = (left * (self._root * inverse)) @ scores
            slacks = 1 - left**2 @ (values**2 * inverse), 1 - inverse @ scores**2
            self._slack = np.outer(*(np.maximum(slack, 1e-13) for slack in slacks))

    def predictions(self) -> Array:
        """Return those predictions."""
        return self._matrix - self._root * self._misfit / (self._slack + self._misfit**2)

    def gross_errors(self) -> Array:
        """Return the flat indices of the gross errors."""
        squares = self._misfit**2 / self._slack if self.is_telling else np.zeros(1)
        if squares.max() <= _OWN_COMPONENT**2:
            return np.empty(0, dtype=np.int64)
        matrix, due, middle = self._matrix, self.predictions(), np.median(self._matrix)
        count = min(4 + int(np.count_nonzero(matrix)) // 50, matrix.size)
        usual = np.partition(squares, -count, axis=None)[-count]
        own, expected = np.abs(matrix - middle), np.abs(due - middle)
        return np.flatnonzero(
            (squares > max(_OWN_COMPONENT**2, _APART**2 * usual))
            # An error spoils the predictions in its row and column, so only the worst is judged.
            & (squares == np.maximum(squares.max(axis=0), squares.max(axis=1, keepdims=True)))
            # The peaks of a smooth function or of skewed data are missed by less.
            & (np.abs(matrix - due) > np.maximum(matrix.std(), _RATIO * np.minimum(own, expected)))
            & (expected <= own.max())  # a wild prediction refutes nothing
        )

"""Filling each row of a table from its own known cells, with what other rows have taught.

The prediction is a weighted mean of members. On each scale, those are normal distributions whose
covariances are shrunk by different amounts. On the last scale, they are also the mean of a row's
nearest neighbours, and the normal distribution about that mean, which is a local regression.
Cross-validation over the rows, with some of their cells hidden, gives the weights.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.types import Array, Shape
from ..._statistics.candidate_scales import scales_by_quantity
from ..._statistics.scale import Scale
from ..._statistics.stacking import stack
from .neighbours import local_means
from .normal import Normal

_STEPS, _FOLD_STEPS = 10, 2  # of expectation-maximisation: from the start, and for each fold
_SHRINKAGES = (0.02, 0.5)  # towards the diagonal, if there are as many rows as features
_TO_PRODUCT = (0.3, 0.9)  # the same towards a Kronecker product, for rows that are tensors
_MOST_REFERENCES = 3000  # rows among which neighbours are looked for
_FOLDS, _HIDDEN, _ENOUGH = 5, 0.15, 8000  # the fraction of cells to hide, and how many to score
_MOST_WORK, _FEWEST_ROWS, _MOST_ROWS = 3e9, 500, 20_000  # products in a step limit the rows
_SCARCE = 0.5  # of the rows that the commonest feature has. Ten steps then leave a thousandth
_FARTHEST = 15.0  # standard deviations. A value beyond this counts as if it were there


@dataclass(frozen=True, eq=False)
class _Member:
    """A normal distribution on a scale. With ``reference`` rows, it is about the neighbours' mean.

    Without a distribution, it is that mean itself.
    """

    scale: Scale
    normal: Normal | None
    reference: Array | None = None


@dataclass(frozen=True, eq=False)
class RowPredictor:
    """The ``members`` that have ``weights``, and the ``leading`` one without neighbours."""

    members: Sequence[_Member]
    weights: Array
    leading: _Member

    def filled(self, table: Array) -> Array:
        """Return a copy of a table with its gaps filled."""
        gaps, result = np.isnan(table), table.copy()
        if gaps.any():
            result[gaps] = self.weights @ list(_predictions(self.members, table[gaps.any(axis=1)]))
        return result

    def leave_one_out(self, table: Array) -> tuple[Array, Array, Array]:
        """Return each cell's mean and variance given the others, under the leading distribution.

        Also return the fraction of that variance which would stay if its row had no gaps.
        """
        scale, normal = self.leading.scale, self.leading.normal
        assert normal is not None
        scaled, variance = normal.leave_one_out(_forward(scale, table))
        mean, noise = scale.backward(scaled, variance), 1 / (normal.precision.diagonal() * variance)
        return mean, scale.variance_backward(mean, variance), noise


def learn_rows(table: Array, shape: Shape | None, rng: np.random.Generator) -> RowPredictor:
    """Learn from a table in which every column has a known cell. ``shape`` is that of a row."""
    known, width = ~np.isnan(table), table.shape[1]
    scales = scales_by_quantity(np.nonzero(known)[1], table[known], width)
    work = width**2 + np.mean((width - known.sum(axis=1) + _HIDDEN * width) ** 3)
    most = int(np.clip(_MOST_WORK / work, _FEWEST_ROWS, _MOST_ROWS))
    rows, counts = rng.permutation(np.flatnonzero(known.any(axis=1))), known.sum(axis=0)
    # A row's chance to be used is inverse to the count of its rarest feature.
    rarest = np.min(np.broadcast_to(counts, known.shape), axis=1, where=known, initial=len(table))
    table = table[rows[np.sort(np.argsort(np.arange(len(rows)) * rarest[rows])[:most])]]
    moments = [_moments(table, scale, _start(table, scale), _STEPS) for scale in scales]
    members = _members(table, scales, moments, shape)
    errors = [np.zeros((len(members), 0))]
    # Held-out cells stand for gaps, of which a feature has more the fewer its known cells are.
    odds = np.sqrt((1 + _HIDDEN) * len(known) / counts - 1)
    for fold in range(_FOLDS if len(table) >= 2 * _FOLDS else 0):
        rest, pairs = np.delete(table, np.s_[fold::_FOLDS], 0), zip(scales, moments, strict=True)
        others = [_moments(rest, scale, normal, _FOLD_STEPS) for scale, normal in pairs]
        tested = _members(rest, scales, others, shape)
        errors.append(_errors(tested, table[fold::_FOLDS], odds, rng))
    weights = stack(np.hstack(errors))
    plain = [k for k, member in enumerate(members) if member.reference is None]
    leading = members[max(reversed(plain), key=weights.__getitem__)]
    return RowPredictor(
        [members[k] for k in np.flatnonzero(weights)], weights[weights > 0], leading
    )


def _start(table: Array, scale: Scale) -> Normal:
    """Return where expectation-maximisation starts: near its end for features that few rows have.

    A step goes only the known fraction of the way, so those are regressed on the others instead.
    """
    counts, scaled = np.sum(~np.isnan(table), axis=0), _forward(scale, table)
    order, width = np.argsort(-counts, kind="stable"), int(np.sum(counts >= _SCARCE * counts.max()))
    normal, scaled = Normal(np.zeros(width), np.eye(width)), scaled[:, order]
    if width < len(counts):
        normal = _moments(scaled[:, :width], Scale.single(1.0), normal, _STEPS)
        filled = _with_prior(normal, len(table)).conditional(scaled[:, :width])[0]
        normal = normal.extended(filled, scaled[:, width:])
    back = np.argsort(order)
    return Normal(normal.mean[back], normal.covariance[np.ix_(back, back)])


def _moments(table: Array, scale: Scale, normal: Normal, steps: int) -> Normal:
    scaled = _forward(scale, table)
    for _ in range(steps):
        normal = _with_prior(normal, len(table)).moments(scaled)
    return normal


def _with_prior(moments: Normal, count: int) -> Normal:
    """Shrink as one sample with independent features would, and one more for every ten of those."""
    return moments.shrunk(min((1 + len(moments.mean) / 10) / count, 0.5))


def _members(
    table: Array, scales: Sequence[Scale], moments: Sequence[Normal], shape: Shape | None
) -> list[_Member]:
    """Return every member, given the rows' moments on each scale. The last is the default."""
    scale, normal = scales[-1], _with_prior(moments[-1], len(table))
    reference = normal.conditional(_forward(scale, table[:_MOST_REFERENCES]))[0]
    members = [_Member(scale, None, reference), _Member(scale, normal, reference)]
    if shape is not None:
        members += [_Member(scale, moments[-1].shrunk(amount, shape)) for amount in _TO_PRODUCT]
    ratio = min(table.shape[1] / len(table), 1.0) ** 0.5
    for scale, normal in zip(scales, moments, strict=True):
        members += [_Member(scale, normal.shrunk(amount * ratio)) for amount in _SHRINKAGES]
    return [*members, _Member(scales[0], _with_prior(moments[0], len(table)))]


def _errors(
    members: Sequence[_Member], rows: Array, weights: Array, rng: np.random.Generator
) -> Array:
    """Hide some cells of rows, and return each member's weighted errors there."""
    width = rows.shape[1]
    count = min(int(_ENOUGH / _FOLDS / (_HIDDEN * width)) + 1, 8 * len(rows))
    rows = np.resize(rows, (count, width))  # few rows are used several times
    gaps = np.isnan(gappy := np.where(rng.random(rows.shape) < _HIDDEN, np.nan, rows))
    errors = np.array(list(_predictions(members, gappy))) - rows[gaps]
    errors /= members[-1].scale.units[np.nonzero(gaps)[1]]
    errors = np.clip(errors, -_FARTHEST, _FARTHEST) * weights[np.nonzero(gaps)[1]]
    return errors[:, ~np.isnan(rows[gaps])]


def _predictions(members: Sequence[_Member], table: Array) -> Iterator[Array]:
    """Yield each member's values for the gaps of a table, in C order."""
    gaps, centres = np.isnan(table), None
    columns = np.nonzero(gaps)[1]
    for member in members:
        scaled = _forward(member.scale, table)
        if member.reference is not None and centres is None:
            centres = local_means(scaled, member.reference)
        if member.normal is not None:
            own = None if member.reference is None else centres
            mean, variance = member.normal.conditional(scaled, own)
            yield member.scale.take(columns).backward(mean[gaps], variance[gaps])
        elif centres is not None:
            yield member.scale.take(columns).backward(centres[gaps])


def _forward(scale: Scale, table: Array) -> Array:
    return np.clip(scale.forward(table), -_FARTHEST, _FARTHEST)

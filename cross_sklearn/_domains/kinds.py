"""The kinds of domain. The models know only real numbers, so each says how to get there and back.

    values ─ encode ─► channels ─ a model ─► estimates ─ decode ─► values ─ project ─► result

An interval has one channel, the value itself. An angle has its cosine and its sine. Classes without
an order have an indicator each. Channels lie along a last axis, and NaN passes through.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from .._base.types import Array

_MOST_INDICATORS = 12  # more classes share so many channels, through a random code
_NEAREST = 0.1  # error bars from a bound. Draws with a nearer mean would hardly ever leave it
_REACH, _HALVINGS = 4.0, 14  # error bars within which a draw's centre is sought, and the steps


@dataclass(frozen=True)
class Domain:
    """The interval from ``low`` to ``high``, within which the other kinds lie too."""

    low: float = -math.inf
    high: float = math.inf

    @property
    def ends(self) -> tuple[float, float]:
        """The low and the high end."""
        return self.low, self.high

    @property
    def channels(self) -> dict[str, "Domain"]:
        """What to call each channel, and its own domain."""
        return {"": self}

    def encode(self, values: Array) -> Array:
        """Return the channels of some values."""
        return values[..., None]

    def decode(self, channels: Array) -> Array:
        """Return the values that estimates of the channels stand for."""
        return channels[..., 0]

    def project(self, values: Array) -> Array:
        """Return the nearest values that can be."""
        return np.clip(values, self.low, self.high)

    def std(self, channels: Array, stds: Array) -> Array:
        """Return the error bars of the projected values, given those of the channels."""
        return stds[..., 0]

    def drawn(self, mean: Array, std: Array, errors: Array) -> Array:
        """Return draws about some estimates, given rows of standard normal ``errors``.

        Projecting them would move their mean and shrink their spread, and so spoil a total of rain
        or of a flag. So they are widened and centred to have those after projection.
        """
        centre, std = np.clip(mean, self.low, self.high), np.array(std, dtype=float)
        near = np.flatnonzero(self._may_move(centre, std) & (std > 0))
        target, std[near] = self._widened(centre[near], std[near])
        own, step = std[near], _REACH
        for _ in range(_HALVINGS if len(near) else 0):
            step /= 2
            centre[near] += step * own * np.sign(target - self._expected(centre[near], own))
        return self._nearest(centre + std * errors)

    def _widened(self, mean: Array, std: Array) -> tuple[Array, Array]:
        """Return a mean that allows this spread, and the spread before a cut at the nearer end."""
        std = np.minimum(std, (self.high - self.low) / 2)
        mean = np.clip(mean, self.low + _NEAREST * std, self.high - _NEAREST * std)
        z = np.linspace(-_REACH, _REACH, 81)
        means = _excess(z)
        spreads = np.sqrt(z * means + ndtr(z) - means**2)
        room = np.minimum(mean - self.low, self.high - mean) / std
        return mean, std / np.interp(room, means / spreads, spreads)

    def _nearest(self, values: Array) -> Array:
        return self.project(values)

    def _may_move(self, mean: Array, std: Array) -> Array:
        return np.minimum(mean - self.low, self.high - mean) < _REACH * std

    def _expected(self, mean: Array, std: Array) -> Array:
        """Return the mean of normal values after projection."""
        return mean + std * (_excess((self.low - mean) / std) - _excess((mean - self.high) / std))


def _excess(z: Array) -> Array:
    """Return the mean of a standard normal value plus z, if negative ones count as 0."""
    z = np.maximum(z, -10)
    return z * ndtr(z) + np.exp(-(z**2) / 2) / math.sqrt(math.tau)


@dataclass(frozen=True)
class Positive(Domain):
    """A quantity that has never been 0 or less, as an income. Nor is a draw of it."""

    low: float = 0.0

    def drawn(self, mean: Array, std: Array, errors: Array) -> Array:
        """Return log-normal draws with that mean and spread. Far from 0 they are near normal."""
        mean = np.maximum(mean, _NEAREST * std)
        variance = np.log1p((std / (mean + 1e-300)) ** 2)
        return mean * np.exp(np.sqrt(variance) * errors - variance / 2)


@dataclass(frozen=True)
class Rising(Domain):
    """A running total, which never falls in time. ``within`` is the domain of a single value."""

    within: Domain = Domain()

    @property
    def channels(self) -> dict[str, Domain]:
        return {"": self.within}

    @staticmethod
    def in_order(given: Array, filled: Array) -> Array:
        """Return series along the last axis that never fall, unless their readings do.

        The estimates are put between the readings on both sides. The result is the mean of the
        least such series above them and the greatest below.
        """

        def from_the_end(values: Array) -> Array:
            return np.fmin.accumulate(values[..., ::-1], axis=-1)[..., ::-1]

        floor = np.fmax.accumulate(given, axis=-1)
        inside = np.fmin(np.fmax(filled, floor), from_the_end(given))
        ordered = np.fmax.accumulate(inside, axis=-1) / 2 + from_the_end(inside) / 2
        falls = np.any(floor > given, axis=-1, keepdims=True)
        return np.where(falls | np.isnan(filled) | ~np.isnan(given), filled, ordered)


@dataclass(frozen=True)
class Circle(Domain):
    """Angles, of which ``low`` and ``high`` are the same one."""

    @property
    def period(self) -> float:
        """A full turn."""
        return self.high - self.low

    @property
    def channels(self) -> dict[str, Domain]:
        return {"cosine": Domain(-1, 1), "sine": Domain(-1, 1)}

    def encode(self, values: Array) -> Array:
        radians = values * (math.tau / self.period)
        return np.stack([np.cos(radians), np.sin(radians)], axis=-1)

    def decode(self, channels: Array) -> Array:
        return np.arctan2(channels[..., 1], channels[..., 0]) * (self.period / math.tau)

    def project(self, values: Array) -> Array:
        return self.low + (values - self.low) % self.period

    def drawn(self, mean: Array, std: Array, errors: Array) -> Array:
        return self.project(mean + std * errors)

    def std(self, channels: Array, stds: Array) -> Array:
        """Return the error across the radius over its length, at most that of a random angle."""
        across = np.hypot(channels[..., 0] * stds[..., 1], channels[..., 1] * stds[..., 0])
        radians = across / (np.sum(channels**2, axis=-1) + 1e-12)
        return self.period * np.minimum(radians / math.tau, 12**-0.5)

    def cut_opposite(self, angles: Array) -> "Circle":
        """Return the same circle with its ends opposite to the mean of some angles.

        Its ``project`` lays them on a line, for a model of one channel.
        """
        low = float(self.decode(self.encode(angles).mean(axis=0))) - self.period / 2
        return Circle(low, low + self.period)


@dataclass(frozen=True)
class Grades(Domain):
    """The channel of a few sorted ``members``. An estimate may lie between them, but no draw."""

    members: tuple[float, ...] = ()

    @cached_property
    def _borders(self) -> Array:
        members = np.array(self.members)
        return members[1:] / 2 + members[:-1] / 2

    def numbers(self, values: Array) -> Array:
        """Return the number of the member that is nearest to each value."""
        return np.searchsorted(self._borders, values)

    def _nearest(self, values: Array) -> Array:
        return np.where(np.isnan(values), np.nan, np.take(self.members, self.numbers(values)))

    def _may_move(self, mean: Array, std: Array) -> Array:
        return np.isfinite(mean)

    def _widened(self, mean: Array, std: Array) -> tuple[Array, Array]:
        return mean, std

    def _expected(self, mean: Array, std: Array) -> Array:
        pairs = zip(np.diff(self.members), self._borders, strict=True)
        return sum((rise * ndtr((mean - at) / std) for rise, at in pairs), np.array(self.low))


@dataclass(frozen=True)
class Classes(Grades):
    """A few sorted values, such as 0 and 1 or the grades 1 to 5."""

    @classmethod
    def of(cls, members: Array) -> "Classes":
        """Hold distinct, sorted values."""
        return cls(float(members[0]), float(members[-1]), tuple(members.tolist()))

    @property
    def channels(self) -> dict[str, Domain]:
        return {"": Grades(self.low, self.high, self.members)}

    def project(self, values: Array) -> Array:
        return self._nearest(values)

    def std(self, channels: Array, stds: Array) -> Array:
        return np.hypot(stds[..., 0], self.project(channels[..., 0]) - channels[..., 0])


@dataclass(frozen=True)
class Labels(Classes):
    """Classes without an order, such as kinds of land cover: 20 does not lie between 10 and 30."""

    @cached_property
    def _code(self) -> Array:
        """A row of channels for each class, all of length 1."""
        if len(self.members) <= _MOST_INDICATORS:
            return np.eye(len(self.members))
        code = np.random.default_rng(0).standard_normal((len(self.members), _MOST_INDICATORS))
        return code / np.linalg.norm(code, axis=1, keepdims=True)

    @property
    def channels(self) -> dict[str, Domain]:
        return {f"indicator {k + 1}": Domain() for k in range(self._code.shape[1])}

    def encode(self, values: Array) -> Array:
        return np.where(np.isnan(values)[..., None], np.nan, self._code[self.numbers(values)])

    def decode(self, channels: Array) -> Array:
        chosen = np.full(channels.shape[:-1], np.nan)
        best = np.full(chosen.shape, -np.inf)
        for member, code in zip(self.members, self._code, strict=True):
            chosen[(score := channels @ code) > best] = member
            best = np.fmax(best, score)
        return chosen

    def std(self, channels: Array, stds: Array) -> Array:
        """Return the distance to a random other class, times the root of the chance of a miss.

        An indicator estimates the chance of its class. Where that reaches 1, some doubt is left.
        """
        chosen = self.decode(channels)
        miss = 1 - np.sum(channels * self.encode(chosen), axis=-1)
        spread = np.hypot(np.std(self.members), chosen - np.mean(self.members))
        return spread * np.sqrt(np.minimum(np.maximum(miss, np.mean(stds**2, axis=-1) / 4), 1))

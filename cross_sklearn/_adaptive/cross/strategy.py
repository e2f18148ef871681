"""Growing a cross: each round picks a body from the fibers read, then more fibers from that body.

The early bodies are small, and serve to find good fibers. The last one takes what is planned.
"""

import math
from functools import partial

import numpy as np

from ..._base.types import Shape
from ..._cross.sampling.strategies import spread_evenly
from ..._inference.infer import infer
from ..._inference.plan import choose_plan
from ..._statistics.splitters import keeping_every_slice, predefined
from ..fits import Fit, ModelFit, refit_low_rank
from ..probes import Probes
from ..reads import Reads
from ..signs import decays_slowly, is_smooth
from ..strategy import Strategy
from .error_curves import ErrorCurve
from .planning import Costs, allot_fibers, plan_decaying, plan_low_rank, shrunk_to
from .sampled import SampledCross

#: The fraction of the reads for what a later round replaces.
PILOT_FRACTION = 0.025
_MOST_ROUNDS = 12  # fibers have grown 60,000 times by then
_FIRST_BODY, _FIRST_FIBERS = 5, 3  # the least that can show a rank of 2, and that it is no more
_GROWTH = 2.5  # of the fibers from round to round
_LEAST_GROWTH = 1.2  # a round that would add fewer fibers is merged with the last one
_EARLY_FIBERS = 0.7  # fraction of the planned fibers to read before the last body is chosen
_KEPT_BODY = 0.12  # fraction of the reads from which a body is extended, and not replaced
_SLOW_NEED = 0.4  # fibers for each body index where smoothness does part of the work. Else it is 1
_WRONG = 1e-9  # from this relative error on, a cross that looked exact has missed something
_PRECISE = 1e-3  # under this relative error, a closed form has more digits than the models


def read_pilot_body(cross: SampledCross, limit: int) -> None:
    """Read a small, evenly spread body."""
    shape, rng = cross.reads.shape, cross.reads.rng
    room = min(max(PILOT_FRACTION * limit, 3.0 ** len(shape)), (limit - sum(shape)) / 4)
    body = shrunk_to(tuple(min(_FIRST_BODY, p) for p in shape), room, (1,) * len(shape))
    # About a quarter of a step off centre, no slice is the mirror image of another.
    offsets = rng.choice([0.25, 0.75], len(shape)) + rng.uniform(-0.1, 0.1, len(shape))
    cross.read_body(tuple(map(spread_evenly, shape, body, offsets)))


def read_pilot_fibers(cross: SampledCross, count: int, most_reads: float) -> None:
    """Bring each mode to ``count`` fibers, unless that takes too many reads."""
    costs, body = cross.costs(0), cross.raw.body.shape
    fibers = costs.fibers_for(body, [count] * len(body))
    if costs.cost(body, fibers) <= most_reads:
        # Where the body covers a mode, its fibers are free.
        cross.read_best_fibers(tuple(g or _FIRST_FIBERS for g in fibers))


class CrossStrategy(Strategy):
    """Grows a cross from a pilot, and completes it in closed form."""

    def __init__(self, reads: Reads, probes: Probes, pilot: SampledCross) -> None:
        super().__init__(reads, probes)
        self.sampled, self._round = pilot, 0
        self._best: list[Fit] = []

    def read(self, limit: int, fit: Fit | None) -> bool:
        """Read a body and fibers. The last round spends all that is left."""
        cross, self._best = self.sampled, [fit] if fit else []
        new_body = self._round == 0 and fit is None  # the pilot's was not chosen from fibers
        if cross.is_exact and fit is not None:
            new_body = self._follow_worst_probe(fit, limit)
            cross.ranks, cross.is_exact = None, False
        spent = limit <= self.reads.count or self._grow(limit, new_body)
        self._round = 0 if spent else self._round + 1
        return spent

    def candidates(self, spent: bool) -> list[Fit]:
        """Return the closed forms and the best earlier one. Only an exact cross is tested early."""
        return self.sampled.completions() + self._best if spent or self.sampled.is_exact else []

    def refine(self, fit: Fit) -> Fit:
        """Return the low-rank model of all reads if it explains them, and else a blend."""
        cross, error, data = self.sampled, self.probes.error(fit), self.reads.observations()
        if isinstance(fit, ModelFit) or data is None or not error > 0:
            return fit
        shape, probed = self.reads.shape, data.marked(self.reads.held_out)
        if cross.ranks and not cross.is_exact:
            start = data.local_tensor(fit.tensor, fit.unit).truncate(cross.ranks)
            if (posterior := refit_low_rank(data, start)) is not None:
                low_rank = ModelFit(posterior, probed)
                # The simpler model wins unless it is clearly worse.
                if self.probes.error(low_rank) <= 1.1 * error:
                    return low_rank
        held_out = keeping_every_slice(data.entries, probed)
        if error < _PRECISE or not held_out.any():
            return fit
        formula = partial(fit.as_model, data, held_out, adjust=True)
        posterior = infer(data, choose_plan(data, shape, predefined(held_out), formula))
        return self.probes.unless_worse(ModelFit(posterior, probed), fit)

    def n_probes(self, allowance: int) -> float:
        """White noise needs few probes, and rare large errors many. A cross of rank 1 must fit."""
        cross, shape = self.sampled, self.reads.shape
        wanted = (1.5 if cross.ranks else 4) * math.sqrt(allowance)
        if not cross.ranks and cross.looks_like_measurements:
            wanted = max(wanted, super().n_probes(allowance))
        return min(wanted, allowance / 4, (allowance - sum(shape) + len(shape) - 1) / 2)

    def guide(self, fit: Fit) -> Fit | None:
        """Return None where the errors are white noise."""
        return None if self.sampled.ranks and not self.sampled.is_exact else fit

    def gains_down_to_rounding(self) -> bool:
        """They do if the spectra of the arms fade into rounding error, and do not end sharply."""
        return not self.sampled.cleaned.ends_sharply()

    def patience(self) -> int:
        """A floor of white noise is soon plain to see."""
        return 2 if self.sampled.ranks else super().patience()

    def _follow_worst_probe(self, fit: Fit, limit: int) -> bool:
        """Read fibers through the probe that most contradicts a cross that looked exact.

        Return whether any were read. If so, the probes are discarded, having steered the reading.
        """
        if limit - self.reads.count <= 2 * sum(self.reads.shape) or self.probes.error(fit) < _WRONG:
            return False
        self.sampled.read_fibers_through(self.probes.worst(fit))
        self.probes.discard()
        return True

    def _grow(self, limit: int, new_body: bool) -> bool:
        """Read the next body, if it is due, and its fibers. Tell whether they were the last."""
        cross, size = self.sampled, self.sampled.raw.body.size
        keep = size > min(_KEPT_BODY * limit, limit - self.reads.count)
        costs = cross.costs(limit, keep)
        body, curves = self._plan(costs, limit)
        early = self._early_fibers(costs, body, limit)
        grows = any(n > _LEAST_GROWTH * g for n, g in zip(early, costs.fibers, strict=True))
        last = self._round >= _MOST_ROUNDS or not (grows or cross.is_exact)
        if not last:
            body = self._early_body(costs, body, early, limit)
        new_body = new_body or (not cross.ranks and cross.cleaned.misses_rank())
        if last or new_body or math.prod(body) > 2 * size:
            parts = zip(curves, body, cross.raw.indices, strict=True)
            cross.read_body(tuple(c.choose(m, old if keep else old[:0]) for c, m, old in parts))
        costs, body = cross.costs(limit), cross.raw.body.shape
        fibers = allot_fibers(costs, body, cross.ranks or body)
        # What looks exact gets only the fibers that it needs, and is then put to the test.
        last = last and not (cross.is_exact and self._round < _MOST_ROUNDS // 2)
        if not last:
            enough = np.add(cross.ranks, 1).tolist() if cross.is_exact and cross.ranks else early
            fibers = costs.fibers_for(body, list(map(min, fibers, enough)))
        cross.read_best_fibers(fibers)
        return last

    def _plan(self, costs: Costs, limit: int) -> tuple[Shape, list[ErrorCurve]]:
        """Return the last round's body as things stand: that with the least predicted error."""
        cross, curves, needs = self.sampled, [], []
        even = shrunk_to(costs.shape, limit, costs.smallest_body())
        for arm, side in zip(cross.cleaned.arms, even, strict=True):
            likely = min(side, max(limit // len(arm) // len(even), 2))
            curves.append(ErrorCurve(arm, likely, most=max(4 * side, 8)))
            needs.append(_SLOW_NEED if decays_slowly(arm) and is_smooth(arm) else 1)
        if cross.ranks is not None:
            return plan_low_rank(costs, cross.ranks), curves
        return plan_decaying(costs, [curve.errors for curve in curves], needs), curves

    def _early_fibers(self, costs: Costs, body: Shape, limit: int) -> list[float]:
        """Return the fibers to have after one more round, if that is not the last."""
        # Plans from few fibers are erratic, so at first all modes grow alike.
        least = min(0.3 * limit / sum(costs.shape), 8)
        planned = allot_fibers(costs, body, self.sampled.ranks or body)
        sizes = zip(costs.fibers, planned, self.sampled.raw.body.shape, costs.shape, strict=True)
        return [
            g if m == p else max(min(_GROWTH * g, max(_EARLY_FIBERS * n, least)), g)
            for g, n, m, p in sizes
        ]

    def _early_body(self, costs: Costs, planned: Shape, fibers: list[float], limit: int) -> Shape:
        """Return a body wide enough to show the rank of so many fibers, as far as that is cheap."""
        ranks = self.sampled.ranks
        wide = tuple(min(math.ceil(max(fibers)) + 2, p) for p in costs.shape)
        wide = tuple(map(min, wide, planned)) if ranks else wide
        room = max(PILOT_FRACTION * limit, min(4.0 ** len(wide), 0.15 * costs.reads))
        if ranks or max(fibers) < 10:
            room = max(room, 0.1 * limit)
        return shrunk_to(wide, min(room, costs.reads), costs.smallest_body())

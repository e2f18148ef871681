"""The rounds in which a cross grows to a number of reads."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Shape
from .._sampling.strategies import spread_evenly
from .._sources.base import Source
from .._tensor.tucker import TuckerTensor
from .fitting import candidates, ends_sharply, settled_ranks
from .outlook import Outlook, decays_slowly, is_smooth
from .planning import Purse, plan_decaying, plan_low_rank, share_fibers, shrunk_to
from .probing import Probes
from .reading import Reading

EXACT = 1e-12  # an estimated error under this ends the reading, for a tensor of exact rank
_ROUNDING = 4e-15  # and this for any other
_FIRST_BODY, _FIRST_FIBERS = 5, 3
_MOST_ROUNDS = 12
_MANY_PROBES, _MOST_PROBES = 2000, 5000
_GROWTH = 2.5  # of the fibers from round to round
_PILOT_BODY = 0.025  # share of the reads for a body that a later one replaces
_PILOT_FIBERS = 0.7  # share of the planned fibers to read before the last body is chosen
_KEPT_BODY = 0.12  # share of the reads from which a body is extended, and not replaced
_SLOW_NEED = 0.4  # fibers for each body index where smoothness does the work. Elsewhere it is 1


@dataclass(frozen=True)
class Estimate:
    """A completion in units of ``unit``, its relative error, and whether it predicts at all."""

    tensor: TuckerTensor
    unit: float
    error: float
    predicts: bool = True


class Rounds:
    """Each round picks a body from the fibers read, then more fibers from that body.

    The early bodies are small, and serve to find good fibers. The last one takes what is planned.
    """

    def __init__(
        self, source: Source, rng: np.random.Generator, report: Callable[[int], None]
    ) -> None:
        self.reading, self._report = Reading(source, rng), report
        self.ranks: Shape | None = None  # known once only white noise lies behind them
        self.exact = False  # whether the reading ended early
        self._probes = Probes(self.reading)
        self._clean = self._slow = self._surprised = False
        self._best: Estimate | None = None

    def spend(self, budget: int) -> Estimate:
        """Read until ``budget`` entries are read in all, or the completion is exact."""
        if self.reading.body.size == 0:
            self._start(budget - self._probe_reads(budget))
        for number in range(_MOST_ROUNDS + 1):
            last = self._advance(budget - self._probe_reads(budget), number)
            self._report(self.reading.source.n_reads)
            if last:
                break
            if self._clean and (exact := self._confirm(budget)) is not None:
                self.exact = True
                return exact
        tensors = list(candidates(self.reading, self.ranks, self._clean))
        self._best = self._judge(tensors, min(self._left(budget), 2 * self._probe_reads(budget)))
        return self._best

    def recheck(self, estimate: Estimate, budget: int) -> Estimate:
        """Estimate an error again with more probes, lest a lucky estimate end a search."""
        wanted = min(self.reading.source.n_reads // (2 if self._slow else 20), _MANY_PROBES)
        self._probes.draw(min(wanted, self._left(budget)), estimate.tensor)
        self._report(self.reading.source.n_reads)
        return replace(estimate, error=self._probes.relative_error(estimate.tensor))

    def _left(self, budget: int) -> int:
        return budget - self.reading.source.n_reads

    def _probe_reads(self, budget: int) -> int:
        """Return the reads to set aside. White noise needs few, and rare large errors many."""
        wanted = (4 if self.ranks is None else 1.5) * math.sqrt(budget)
        if self._slow and self.ranks is None:
            wanted = _MANY_PROBES + budget / 50
        shape = self.reading.shape
        most = min(_MOST_PROBES, budget / 4, (budget - sum(shape) + len(shape) - 1) / 2)
        return max(int(min(wanted, most)) - len(self._probes.rows), 1)

    def _start(self, limit: int) -> None:
        """Read a small, even body and its most telling fibers."""
        reading, shape = self.reading, self.reading.shape
        room = min(max(_PILOT_BODY * limit, 3.0 ** len(shape)), (limit - sum(shape)) / 4)
        body = shrunk_to(tuple(min(_FIRST_BODY, p) for p in shape), room, (1,) * len(shape))
        reading.read_body(tuple(map(spread_evenly, shape, body, reading.rng.random(len(shape)))))
        purse = reading.purse(limit, keep_body=True)
        for count in range(_FIRST_FIBERS, 0, -1):
            fibers = purse.fibers_for(body, [count] * len(shape))
            if purse.cost(body, fibers) <= 0.3 * purse.reads:
                break
        # Where the body covers a mode, its fibers are free.
        self._add_fibers(tuple(g or _FIRST_FIBERS for g in fibers))

    def _advance(self, limit: int, number: int) -> bool:
        """Run one round. Tell whether it was the last."""
        reading = self.reading
        keep = reading.body.size > min(_KEPT_BODY * limit, limit - reading.source.n_reads)
        purse = reading.purse(limit, keep)
        if purse.reads < 1:
            return True
        body, outlooks = self._plan(purse)
        pilot = self._pilot_fibers(purse, body, limit)
        worthwhile = 1.5 if self._slow else 1.2  # on a steep spectrum, every fiber counts
        grows = any(n > worthwhile * g for n, g in zip(pilot, purse.fibers, strict=True))
        last = number == _MOST_ROUNDS or not (grows or self._clean)
        if not last:
            body = self._pilot_body(purse, body, pilot, limit)
        surprised, self._surprised = self._surprised, False
        if last or number == 0 or surprised or math.prod(body) > 2 * reading.body.size:
            kept = [indices if keep else indices[:0] for indices in reading.indices]
            reading.read_body(tuple(map(Outlook.choose, outlooks, body, kept)))
            self._take_stock()
        purse, body = reading.purse(limit, keep_body=True), reading.body.shape
        fibers = share_fibers(purse, body, self.ranks or body)
        # What looks exact gets only the fibers that it needs, and is then put to the test.
        last = last and not (self._clean and number < _MOST_ROUNDS // 2)
        if not last:
            enough = [rank + 1 for rank in self.ranks] if self._clean and self.ranks else pilot
            fibers = purse.fibers_for(body, list(map(min, fibers, enough)))
        self._add_fibers(fibers)
        return last

    def _plan(self, purse: Purse) -> tuple[Shape, list[Outlook]]:
        """Return the body for the last round, as things stand."""
        reading = self.reading
        whole = reading.source.n_reads + purse.reads
        even = shrunk_to(reading.shape, whole, purse.smallest_body())
        outlooks = [
            Outlook(arm, min(m, max(whole // len(arm) // len(even), 2)), max(4 * m, 8))
            for arm, m in zip(reading.arms, even, strict=True)
        ]
        if self.ranks is not None:
            return plan_low_rank(purse, self.ranks), outlooks
        needs = [
            _SLOW_NEED if decays_slowly(arm) and is_smooth(arm) else 1.0 for arm in reading.arms
        ]
        return plan_decaying(purse, [outlook.errors for outlook in outlooks], needs), outlooks

    def _pilot_fibers(self, purse: Purse, body: Shape, limit: int) -> list[float]:
        """Return the fibers to have after one more round, if that is not the last."""
        # Plans from few fibers are erratic, so at first all modes grow alike.
        least = min(0.3 * limit / sum(purse.shape), 8)
        planned = share_fibers(purse, body, self.ranks or body)
        sizes = zip(purse.fibers, planned, self.reading.body.shape, purse.shape, strict=True)
        return [
            g if m == p else max(min(_GROWTH * g, max(_PILOT_FIBERS * n, least)), g)
            for g, n, m, p in sizes
        ]

    def _pilot_body(self, purse: Purse, planned: Shape, fibers: list[float], limit: int) -> Shape:
        """Return a body wide enough to show the rank of so many fibers, as far as that is cheap."""
        wide = tuple(min(math.ceil(max(fibers)) + 2, p) for p in purse.shape)
        wide = tuple(map(min, wide, planned)) if self.ranks else wide
        room = max(_PILOT_BODY * limit, min(4.0 ** len(wide), 0.15 * purse.reads))
        if self.ranks or max(fibers) < 10:
            room = max(room, 0.1 * limit)
        return shrunk_to(wide, min(room, purse.reads), purse.smallest_body())

    def _add_fibers(self, counts: Shape) -> None:
        self.reading.read_fibers(self.reading.telling_fibers(counts))
        self._take_stock()

    def _take_stock(self) -> None:
        self.ranks, self._clean = settled_ranks(self.reading) or (None, False)
        self._slow = any(map(decays_slowly, self.reading.arms))

    def _confirm(self, budget: int) -> Estimate | None:
        """Probe a completion that looks exact. If it is not, read through its worst probe."""
        reading, wanted = self.reading, self._probe_reads(budget)
        tensors = list(candidates(reading, self.ranks, self._clean))
        estimate = self._judge(tensors, min(math.ceil(wanted / 10), self._left(budget) - 1))
        exact = EXACT if ends_sharply(reading) else _ROUNDING
        if estimate.error <= exact:
            estimate = self._judge(tensors, min(4 * wanted, _MOST_PROBES, self._left(budget) // 4))
            if estimate.error <= exact:
                return estimate
        misfit = np.abs(self._probes.misfit(estimate.tensor))
        if estimate.error > 1e3 * EXACT and self._left(budget) > 2 * sum(reading.shape) + wanted:
            reading.read_fibers(reading.fibers_through(self._probes.rows[misfit.argmax()]))
            self._probes.discard()
            self._surprised = True
        self.ranks, self._clean = None, False
        return None

    def _judge(self, tensors: list[TuckerTensor], reads: int) -> Estimate:
        """Draw more probes, and return the completion that they favour."""
        probes, unit = self._probes, self.reading.unit
        probes.draw(reads, tensors[0] if self.ranks is None or self._clean else None)
        self._report(self.reading.source.n_reads)
        if self._best is not None and self._best.unit == unit:
            tensors = [self._best.tensor, *tensors]
        errors = np.array([probes.relative_error(tensor) for tensor in tensors])
        # A simpler model wins unless it is clearly worse, and by more than rounding error.
        tie = EXACT / 10 if ends_sharply(self.reading) else 0.0
        settled = self.ranks is not None and errors[-1] <= max(1.1 * errors.min(), tie)
        best = len(errors) - 1 if settled else int(errors.argmin())
        allowed = 0.0 if settled else 0.1 * float(np.nan_to_num(min(errors[best], 1.0)))
        tensor = tensors[best].truncate(tol=allowed)
        if probes.relative_error(tensor) > max(1.5 * errors[best], tie):
            tensor = tensors[best]  # it is finer than the numerical rank, at which truncating cuts
        return Estimate(tensor, unit, probes.relative_error(tensor), probes.predicts(tensor))

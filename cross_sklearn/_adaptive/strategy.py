"""What the loop of ``compress`` asks of a way of reading."""

from abc import ABC, abstractmethod

from .fits import Fit
from .probes import Probes
from .reads import Reads

_HEAVY_TAIL_PROBES = 2000  # probes that measured data needs, whose errors have heavy tails


class Strategy(ABC):
    """A way to choose entries round by round, and to estimate the tensor from them."""

    def __init__(self, reads: Reads, probes: Probes) -> None:
        self.reads, self.probes = reads, probes

    @abstractmethod
    def read(self, limit: int, fit: Fit | None) -> bool:
        """Read one round on the way to ``limit`` reads in all, and tell whether it was the last.

        ``fit`` is the best estimate so far, if there is one. It has not met the goal.
        """

    @abstractmethod
    def candidates(self, spent: bool) -> list[Fit]:
        """Return estimates for the probes to choose from.

        Until the allowance is ``spent``, there may be none that is worth its time.
        """

    def refine(self, fit: Fit) -> Fit:
        """Return the final estimate, which may take longer than a candidate and use every read."""
        return fit

    def n_probes(self, allowance: int) -> float:
        """Return how many of so many reads should be probes: a twentieth, or less of very many."""
        return min(allowance / 20, _HEAVY_TAIL_PROBES + allowance / 100)

    def limit(self, allowance: int) -> int:
        """Return the reads that an allowance leaves once those for the probes are set aside."""
        return allowance - self.probes.lacking(self.n_probes(allowance))

    def guide(self, fit: Fit) -> Fit | None:
        """Return the estimate that shows where errors are likely, or None if they are even."""
        return fit

    def gains_down_to_rounding(self) -> bool:
        """Tell whether more reads help until the last digit, as they do for a smooth function."""
        return False

    def patience(self) -> int:
        """Return for how many allowances in a row the error may stand still on the way to a tol."""
        return 5

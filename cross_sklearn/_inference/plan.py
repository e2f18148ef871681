"""What to fit to some entries: the families, the scales, the splitter, and whether to use windows.

Every threshold on the size, shape or density of the entries that picks among those is in this
file. What is then decided by how well a model fits is in ``fitting.py``.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._base.types import Array, Shape
from .._models.base import Model, Task
from .._models.factorial.model import fit_factorial
from .._models.gaussian_process.covariances import LONGEST_FREE
from .._models.gaussian_process.exact_solver import ExactSolution
from .._models.gaussian_process.grid_solver import GridSolution
from .._models.gaussian_process.model import Solution, fit_gaussian_process
from .._models.low_rank.model import fit_low_rank
from .._models.low_rank.on_scale import fit_log_low_rank
from .._models.samples.model import fit_samples
from .._models.stationary.fitting import fit_stationary
from .._models.stationary.outages import run_numbers, shaped_like_outages
from .._models.stationary.table import GROUP, FieldTable, SeriesTable
from .._statistics.candidate_scales import FEWEST_VALUES, linear_scale
from .._statistics.entries import MODEST_SIZE, SMALL_GRID, Entries
from .._statistics.order import is_smooth_along
from .._statistics.scale import Scale
from .._statistics.splitters import (
    Splitter,
    at_random,
    keeping_every_slice,
    like_gaps,
    like_gaps_in_patches,
    predefined,
)
from .._statistics.units import OTHER_UNITS, own_units
from .._tensor.algebra import tucker_dof
from .observations import Observations

#: On so many entries, the factorial model and the exact solver take a second or two.
FEW_ENTRIES = 1200
#: An array of up to so many entries is filled in one piece, and a larger one in windows.
LARGEST_PIECE = SMALL_GRID
#: Up to so many series side by side are taken as different quantities, whatever their spreads.
MOST_QUANTITIES = 32
_SPARSEST = 50  # with one known entry in so many, a whole grid still follows the entries in memory
_SPARSEST_WINDOWS = 1000  # the same for windows, of which the largest then holds a few thousand
_EVEN = 2.0  # weights within this factor of the usual one hardly matter, and windows take none
_MOST_RUNS = 5000  # that the factorial model rests on, which takes a few seconds and 400 MB
_MOST_DENSE_RUNS = 2000  # the same where the other families use the rest, or ids make it slow
_MOST_VARIANCE_WORK = 2e11  # products for its variances at the wanted entries, a few seconds
_FEWEST_FOR_PROCESS = 100  # entries. From fewer it learns nothing that the factorial model lacks
_DENSE = 4  # with one entry in so many known, three modes have enough for the other families
_MANY_FACTORS = 5  # nor does it in a sparse table of so many, where it is slow too
_HIGHEST_ORDER = 10  # beyond this, its core could hold hardly more than a rank of 1
_MOST_EXACT = 3000  # entries for its exact solver. A step then takes over a second
_SMALL_WORK = 160_000  # entries. Its solver for grids takes about as long on any smaller one
_HIDING = 0.002  # from this fraction on, outliers may have hidden a low rank from a closed form
_QUICK_RANK = 8  # the highest that a quick fit looks for. A gross value stands out from it
# A table of samples: the most features, the fewest samples for each, and the fraction known.
_MOST_FEATURES, _SAMPLES_PER_FEATURE, _KNOWN_CELLS = 100, 3, 0.3
# Series: the fewest times and readings of each, and the most series in all and for each time.
_FEWEST_TIMES, _FEWEST_READINGS, MOST_SERIES, _SERIES_PER_TIME = 32, 8, 2000, 10
_TIMES_PER_SERIES = 4  # from which they are series, even if they lie side by side as in an image
# A field: the fewest levels of any axis and of the two smooth ones, and the nodes for each entry.
_SHORTEST_AXIS, _SHORTEST_SIDE, _MOST_NODES = 5, 16, 12


@dataclass(frozen=True, eq=False)
class Job:
    """What decides whether a family applies. ``n_wanted`` entries are known to be asked for."""

    entries: Entries
    ranks: Shape | None
    n_wanted: int
    has_formula: bool
    series: SeriesTable | None
    field: FieldTable | None


@dataclass(frozen=True, eq=False)
class Family:
    """A function that fits a model to a task's training entries, or gives up and returns None.

    It is tried on the jobs that it ``applies`` to. A model that leaves only white noise can
    displace all others, and need never be compared with a family that ``is_slow``. The weights of
    stacking are shrunk towards a family that ``is_default``. A family may give a
    model in place of an earlier one, which it ``replaces``.
    """

    fit: Callable[[Task], Model | None]
    applies: Callable[[Job], bool] = lambda job: True
    is_slow: bool = False
    is_default: bool = False
    replaces: "Family | None" = None


@dataclass(frozen=True, eq=False)
class Plan:
    """The families in the order of fitting, the ``scales`` to choose from, and what tasks carry."""

    families: Sequence[Family]
    splitter: Splitter
    scales: Sequence[Scale] = ()
    ranks: Shape | None = None
    ordered_modes: tuple[int, ...] = ()
    formula: Callable[[], Model] | None = None

    def split(self, entries: Entries) -> Iterator[Task]:
        """Yield a task for each fold."""
        for fold in self.splitter(entries):
            yield Task(entries, *fold, self.ranks, self.ordered_modes, self.formula)


def choose_plan(
    data: Observations,
    ranks: Shape | None = None,
    splitter: Splitter | None = None,
    formula: Callable[[], Model] | None = None,
    may_stand_alone: bool = True,
    n_wanted: int = 0,
) -> Plan:
    """Return the plan that suits the data.

    With ``ranks``, the result is a Tucker tensor of at most those. ``n_wanted`` is the number of
    entries to predict, if that is known.

    A ``formula`` gives a closed form on a cross or a grid, and is called only if it is needed. It
    comes with a ``splitter`` whose entries it has not seen. It ``may_stand_alone`` if it uses
    nearly all entries, and has found no low rank in them.
    """
    entries, is_tensor = data.entries, ranks is not None or formula is not None
    series, field = (None, None) if is_tensor or splitter else _series_or_field(entries)
    n_wanted = entries.size if is_tensor else n_wanted
    job = Job(entries, ranks, n_wanted, formula is not None, series, field)
    families = [family for family in FAMILIES if family.applies(job)]
    if formula is not None:
        formula, is_alone = cache(formula), may_stand_alone and _solver(entries, True) is None
        if is_alone and formula().outliers.mean() <= _HIDING:
            families = [_CLOSED_FORM]
        return Plan(families, splitter or like_gaps, (), ranks, (), formula)
    if field is not None:
        return Plan(families, like_gaps_in_patches, choose_scales(data), ordered_modes=field.modes)
    if series is None:
        return Plan(families, splitter or like_gaps, choose_scales(data), ranks)
    # A few series side by side each get their own unit, so the result does not depend on those.
    scales = choose_scales(data, series.mode, entries.is_matrix and series.count <= MOST_QUANTITIES)
    outages, blackouts = shaped_like_outages(series)
    held_out = keeping_every_slice(entries, outages & ~blackouts)
    if not held_out.any():  # whole times are held out, which only the stationary model can fill
        families, held_out = [_STATIONARY], outages | blackouts
    splitter = predefined(held_out, run_numbers(series, held_out))
    return Plan(families, splitter, scales, ordered_modes=series.modes)


def choose_scales(
    data: Observations, time_mode: int | None = None, always_own: bool = False
) -> list[Scale]:
    """Return one unit for all values, and a unit for each quantity if they may be several."""
    own = own_units(data.given, time_mode, always=always_own)
    # One quantity may have quiet slices, but hardly ever one that is so much louder than most.
    is_clear = own and (always_own or own[0].unit / OTHER_UNITS > np.median(own[0].units))
    return own if is_clear else [linear_scale(data.given.values), *own]


def low_rank_plan(data: Observations, rank: int = _QUICK_RANK) -> Plan:
    """Return the plan for the low-rank model alone, which at small ranks is quick."""
    return Plan([LOW_RANK], at_random, ranks=(rank,) * len(data.axes.shape))


def plan_around(model: Model, held_out: Array | None = None, ranks: Shape | None = None) -> Plan:
    """Return the plan that only calibrates a model, on any entries that it has not seen."""
    held_out = np.zeros(len(model.entries), dtype=bool) if held_out is None else held_out
    return Plan([Family(lambda task: model)], predefined(held_out), ranks=ranks)


# Which family suits which entries


def _series_or_field(entries: Entries) -> tuple[SeriesTable | None, FieldTable | None]:
    """Return at most one of the two. A long record shows how series in any order go together."""
    series = as_series(entries)
    if series and series.count * _TIMES_PER_SERIES <= entries.shape[series.mode]:
        return series, None
    field = _as_field(entries)
    return None if field else series, field


def _as_field(entries: Entries) -> FieldTable | None:
    """Return the entries as fields, if neighbours are alike along two long modes or more."""
    shape, positions = entries.shape, entries.positions
    modes = tuple(
        t for t, p in enumerate(shape) if p >= _SHORTEST_AXIS and positions[t] is not None
    )
    long = [mode for mode in modes if shape[mode] >= _SHORTEST_SIDE]
    if len(long) < 2 or math.prod(entries.axes.shape) > 2 * SMALL_GRID or _is_sparse(entries):
        return None
    if sum(is_smooth_along(entries, mode) for mode in long) < 2:
        return None
    field = FieldTable(entries, modes)
    has_data = field.count <= GROUP and np.bincount(field.series, minlength=field.count).all()
    return (
        field if has_data and field.count * field.grid.size <= _MOST_NODES * entries.size else None
    )


def as_series(entries: Entries) -> SeriesTable | None:
    """Return the entries as series, if a long, ordered mode has neighbours that are alike."""
    if math.prod(entries.axes.shape) > MODEST_SIZE or _is_sparse(entries):
        return None
    modes = (mode for mode, positions in enumerate(entries.positions) if positions is not None)
    return next(filter(_is_series, (SeriesTable(entries, (mode,)) for mode in modes)), None)


def _is_series(table: SeriesTable) -> bool:
    entries, count, length = table.entries, table.count, table.entries.shape[table.mode]
    if count == 1 and entries.axes.shape[table.mode] == max(entries.axes.shape):
        return True  # no other model can fill a single series
    # A tensor's other modes have a structure of their own, which matters more if they are large.
    most = min(_SERIES_PER_TIME * length, MOST_SERIES) if entries.is_matrix else length
    if length < _FEWEST_TIMES or len(entries) < _FEWEST_READINGS * count or count > most:
        return False
    # From more series than times, the Gaussian process learns any covariance of the times.
    if count > max(length, GROUP) and length <= LONGEST_FREE and entries.axes.all_used:
        return False
    # A combination without any data, such as land in a map, is no series.
    return bool(np.bincount(table.series, minlength=count).all()) and table.neighbours_are_alike()


def _is_sparse(entries: Entries) -> bool:
    return entries.size > _SPARSEST * len(entries)


def _can_learn_slices(entries: Entries) -> bool:
    """Tell whether entries outnumber the parameters of rank 1, and a long mode twice over."""
    shape, count = entries.shape, len(entries)
    has_ids = max(shape) > max(count / 2, LONGEST_FREE)
    return count > tucker_dof(shape, (1,) * len(shape)) and not has_ids


def _suits_low_rank(job: Job) -> bool:
    return _can_learn_slices(job.entries) or not _suits_factorial(job)


def most_features(n_samples: int) -> float:
    """Return the most columns with which a matrix of so many rows is a table of samples."""
    return min(_MOST_FEATURES, n_samples / _SAMPLES_PER_FEATURE)


def _suits_samples(job: Job) -> bool:
    """A good part of a long, thin matrix, unless its rows are times or it is a cross."""
    entries, length = job.entries, max(job.entries.shape)
    is_thin = entries.size <= length * most_features(length)
    is_dense = _KNOWN_CELLS * entries.size <= len(entries) <= entries.size <= MODEST_SIZE
    is_plain = entries.is_matrix and job.series is None and not job.has_formula
    return is_plain and is_thin and is_dense and length >= FEWEST_VALUES


def _suits_factorial(job: Job) -> bool:
    """Few entries, or more of which the other families could make little."""
    count = len(job.entries)
    is_affordable = job.n_wanted * min(count, _MOST_RUNS) ** 2 <= _MOST_VARIANCE_WORK
    order = sum(length > 1 for length in job.entries.shape)
    is_design = order > 3 or (order == 3 and job.entries.size > _DENSE * count)
    is_needed = (count <= _MOST_RUNS and is_design) or _is_sparse(job.entries)
    return job.series is None and (count <= FEW_ENTRIES or (is_affordable and is_needed))


def _fit_factorial(task: Task) -> Model:
    entries = task.entries
    most = _MOST_RUNS if _is_sparse(entries) and _can_learn_slices(entries) else _MOST_DENSE_RUNS
    # A warped model's tensor visits every entry, which must be quick if that is the result.
    warped = math.prod(entries.axes.shape) <= (MODEST_SIZE if task.ranks is None else SMALL_GRID)
    return fit_factorial(task, most, warped)


def _suits_gaussian_process(job: Job) -> bool:
    entries, series = job.entries, job.series
    # The factorial model's Tucker form is rough on a large grid, so under ranks it needs help.
    is_thin = len(entries.shape) >= _MANY_FACTORS and _is_sparse(entries) and job.ranks is None
    adds_little = is_thin or len(entries) < _FEWEST_FOR_PROCESS or not _can_learn_slices(entries)
    # It takes a long mode as evenly spaced, so it would not see a pause in series.
    if series and entries.shape[series.mode] > LONGEST_FREE and not series.clock.is_unbroken:
        return False
    has_solver = _solver(entries, job.has_formula) is not None
    return has_solver and not (adds_little and _suits_factorial(job))


def _solver(entries: Entries, has_formula: bool) -> type[Solution] | None:
    """Return the quicker solver of the Gaussian process, or None if both would take too long.

    A fit takes about as long as n² with the exact solver, and 2·N on the grid. A closed form is
    nearly as good, so beside one less time is worth spending.
    """
    count, size = len(entries), entries.size
    most = FEW_ENTRIES if has_formula else _MOST_EXACT
    is_modest = size <= SMALL_GRID or not (has_formula or size > MODEST_SIZE or _is_sparse(entries))
    if len(entries.shape) > _HIGHEST_ORDER:
        return None
    if count <= most and not (is_modest and count**2 > 2 * max(size, _SMALL_WORK)):
        return ExactSolution
    return GridSolution if is_modest else None


def _fit_gaussian_process(task: Task) -> Model | None:
    solver = _solver(task.entries, task.formula is not None)
    return None if solver is None else fit_gaussian_process(task, solver)


LOW_RANK = Family(fit_low_rank, _suits_low_rank)
_STATIONARY = Family(fit_stationary, lambda job: bool(job.series or job.field), is_default=True)
_CLOSED_FORM = Family(
    lambda task: task.formula and task.formula(), lambda job: job.has_formula, is_slow=True
)

#: Every family, in the order in which they are fitted. The quick ones come before the slow ones.
FAMILIES = (
    _STATIONARY,
    LOW_RANK,
    Family(fit_samples, _suits_samples),
    Family(_fit_factorial, _suits_factorial, is_default=True),
    _CLOSED_FORM,
    Family(_fit_gaussian_process, _suits_gaussian_process, is_slow=True, is_default=True),
    # Where logarithms suit the values, the linear model would take the small ones below zero.
    Family(
        fit_log_low_rank,
        lambda job: not (job.has_formula or job.series),
        is_slow=True,
        replaces=LOW_RANK,
    ),
)


# When to use windows


def is_table(shape: Shape, is_ordered: Sequence[bool]) -> bool:
    """Tell series and samples from maps: few lie side by side, or they lie in no order."""
    is_thin = (math.prod(shape) // max(shape)) ** 2 <= LARGEST_PIECE
    orders = [ordered for length, ordered in zip(shape, is_ordered, strict=True) if length > 1]
    return is_thin or (len(orders) == 2 and not all(orders))


def is_one_piece(
    shape: Shape, is_ordered: Sequence[bool], in_memory: bool, is_sorted: bool
) -> bool:
    """Tell whether an array is small, or of modest size, in memory, and better left uncut.

    A table is so because one series may be out for longer than a window. And windows cannot sort
    the times, or merge those that repeat.
    """
    is_kept_whole = in_memory and (not is_sorted or is_table(shape, is_ordered))
    return math.prod(shape) <= (MODEST_SIZE if is_kept_whole else LARGEST_PIECE)


def lacks_gaussian_process(entries: Entries) -> bool:
    """Tell whether listed entries are too many for the factorial model and the Gaussian process."""
    return len(entries) > _MOST_RUNS and _solver(entries, False) is None


def suits_windows(entries: Entries) -> bool:
    """Tell whether listed entries are dense enough for windows, and their weights nearly even."""
    is_even = np.quantile(np.abs(np.log(entries.weights)), 0.99) <= math.log(_EVEN)
    return bool(is_even) and math.prod(entries.axes.shape) <= _SPARSEST_WINDOWS * len(entries)

"""A test of ``fill`` on the user's own data."""

from typing import Any

from ._base.checks import as_generator
from ._base.labels import plain_labels
from ._base.parallel import using_processors
from ._base.progress import showing_progress
from ._base.types import Seed
from ._base.warn import concerning
from ._filling.counting import is_worth_filling
from ._filling.filling import Gappy
from ._filling.hiding import misses_of
from ._filling.report import Evaluation
from ._io.registry import Opened


def evaluate(
    data: Any,
    *,
    where: Any = None,
    random_state: Seed = None,
    progress: bool = False,
    bounds: Any = None,
    max_gap: Any = None,
    n_jobs: int | None = None,
) -> Evaluation:
    """Find out how well :func:`fill` does on this data, beside plain alternatives.

    About a tenth of the known values are hidden under shifted copies of the real gaps, and filled.
    A gap stays in its own column. Small data gets up to five such rounds, and an array of over a
    million entries is tested in three parts of that size. Each round takes as long as a fill.

    Parameters
    ----------
    data : array-like, path or lazy array
        As for :func:`fill`, with at least 20 known values. Without gaps, single values are hidden.
    where, max_gap
        As for :func:`fill`. Only the gaps that would be filled are copied.
    random_state : int, RandomState or Generator, optional
        The seed of the shifts.
    progress, bounds, n_jobs
        As for :func:`fill`.

    Returns
    -------
    report
        It prints as a table, and :func:`plotting.plot_evaluation` draws it. Its attributes are:

        - ``rmse`` and ``mae``: dicts of the root mean square and the mean absolute error, in the
          data's units. Their keys are ``"fill"`` and those that suit the data among
          ``"straight line"``, ``"mean of the hour"``, ``"mean over time"``, ``"nearest value"``,
          ``"main effects"`` and ``"mean"``.
        - ``coverage``: the fraction of hidden values that lie within the 95% error bars.
        - ``n_hidden``: their number.
        - ``by_column``: a dict of such reports, for each column or variable that had values hidden.
          Use these where the columns are in different units.

    Examples
    --------
    >>> import numpy as np
    >>> from cross_sklearn import evaluate
    >>> series = np.sin(np.arange(600) / 4)
    >>> series[80:100] = np.nan
    >>> report = evaluate(series, random_state=0)
    >>> report.rmse["fill"] < report.rmse["straight line"] / 10
    True
    """
    with using_processors(n_jobs), showing_progress(progress):
        opened, misses, rng = Opened(data), [], as_generator(random_state)
        is_alone = len(opened.variables) == 1
        for name, gappy in Gappy.each(opened, where, bounds, max_gap, n_jobs):
            with concerning(None if is_alone else name):
                if is_alone or is_worth_filling(gappy.blocks, False):
                    own = opened.variables[name].quantities()[0][0] if is_alone else name
                    misses += misses_of(gappy, _column_names(gappy, own, is_alone), rng)
    if not misses:
        raise ValueError("No variable has both gaps and known values. Choose one to test.")
    return Evaluation.of(misses)


def _column_names(gappy: Gappy, variable: Any, is_alone: bool) -> list[Any]:
    """Return the label or number of each quantity, after the name of one of several variables."""
    if len((domains := gappy.survey.domains).each) == 1:
        return ["value" if variable is None else variable]
    labels = gappy.axes[domains.mode].labels
    labels = list(range(len(domains.each))) if labels is None else plain_labels(labels)
    return labels if is_alone else [(variable, label) for label in labels]

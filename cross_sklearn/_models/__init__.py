"""The statistical models, which know entries but no crosses, files or labels.

``data`` holds what is fitted, ``families`` the models, ``blend`` their weighted mean, ``noise`` the
outliers, ``posterior`` the result, and ``windows`` the model of a large array.
The rest of the package uses only the names below.
"""

from . import fitting, kernels
from .data.bounds import NOT_GIVEN, Bounds
from .data.entries import MODEST_SIZE, Positions
from .data.observations import Observations
from .data.scale import MOST_QUANTITIES, mode_of_quantities
from .families.closed_form import ClosedForm
from .families.gaussian_process.cleaning import clean_block
from .families.gaussian_process.model import FEW_ENTRIES, SMALL_GRID
from .families.samples.normal import Normal
from .families.samples.predictor import RowPredictor, learn_rows
from .families.series.table import SeriesTable
from .noise.screening import has_far_value, may_hold_outliers
from .posterior import cautions, optimisation, suggestions
from .posterior.estimate import Estimate
from .posterior.posterior import Posterior
from .series_fitting import fit_array, fit_with_series
from .windows.learning import TREND_SAMPLE, Learnt, fit_trend, learn_windows
from .windows.model import WindowModel
from .windows.polish import polished_trend
from .windows.sizes import LARGEST_PIECE, is_table
from .windows.table import with_windows
from .windows.trend import Trend

__all__ = [
    "FEW_ENTRIES",
    "LARGEST_PIECE",
    "MODEST_SIZE",
    "MOST_QUANTITIES",
    "NOT_GIVEN",
    "SMALL_GRID",
    "TREND_SAMPLE",
    "Bounds",
    "ClosedForm",
    "Estimate",
    "Learnt",
    "Normal",
    "Observations",
    "Positions",
    "Posterior",
    "RowPredictor",
    "SeriesTable",
    "Trend",
    "WindowModel",
    "cautions",
    "clean_block",
    "fit_array",
    "fit_trend",
    "fit_with_series",
    "fitting",
    "has_far_value",
    "is_table",
    "kernels",
    "learn_rows",
    "learn_windows",
    "may_hold_outliers",
    "mode_of_quantities",
    "optimisation",
    "polished_trend",
    "suggestions",
    "with_windows",
]

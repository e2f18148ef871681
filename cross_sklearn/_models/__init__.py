"""The statistical models, which know entries but no crosses, files or labels.

``data`` holds what is fitted, ``families`` the models, ``blend`` their weighted mean, ``noise`` the
outliers, and ``posterior`` the result. The rest of the package uses only the names below.
"""

from . import fitting, kernels
from .data.bounds import NOT_GIVEN, Bounds
from .data.entries import MODEST_SIZE, Positions
from .data.observations import Observations
from .data.scale import MOST_QUANTITIES, mode_of_quantities
from .families.closed_form import ClosedForm
from .families.gaussian_process.cleaning import clean_block
from .families.gaussian_process.model import FEW_ENTRIES, SMALL_GRID
from .families.samples.predictor import RowPredictor, learn_rows
from .families.series.table import SeriesTable
from .noise.screening import has_far_value, may_hold_outliers
from .posterior import cautions, optimisation, suggestions
from .posterior.estimate import Estimate
from .posterior.posterior import Posterior
from .series_fitting import fit_with_series

__all__ = [
    "FEW_ENTRIES",
    "MODEST_SIZE",
    "MOST_QUANTITIES",
    "NOT_GIVEN",
    "SMALL_GRID",
    "Bounds",
    "ClosedForm",
    "Estimate",
    "Observations",
    "Positions",
    "Posterior",
    "RowPredictor",
    "SeriesTable",
    "cautions",
    "clean_block",
    "fit_with_series",
    "fitting",
    "has_far_value",
    "kernels",
    "learn_rows",
    "may_hold_outliers",
    "mode_of_quantities",
    "optimisation",
    "suggestions",
]

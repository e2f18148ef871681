"""The statistical models, which know entries but no crosses, files or labels.

``data`` holds what is fitted, ``families`` the models, ``blend`` their weighted mean, ``noise`` the
outliers, and ``posterior`` the result. The rest of the package uses only the names below.
"""

from . import fitting, kernels
from .data.bounds import NOT_GIVEN, Bounds
from .data.entries import MODEST_SIZE, Positions
from .data.observations import Observations
from .families.closed_form import ClosedForm
from .families.gaussian_process.cleaning import clean_block
from .families.gaussian_process.model import FEW_ENTRIES, SMALL_GRID
from .noise.screening import has_far_value, may_hold_outliers
from .posterior import cautions, optimisation, suggestions
from .posterior.estimate import Estimate
from .posterior.posterior import Posterior

__all__ = [
    "FEW_ENTRIES",
    "MODEST_SIZE",
    "NOT_GIVEN",
    "SMALL_GRID",
    "Bounds",
    "ClosedForm",
    "Estimate",
    "Observations",
    "Positions",
    "Posterior",
    "cautions",
    "clean_block",
    "fitting",
    "has_far_value",
    "kernels",
    "may_hold_outliers",
    "optimisation",
    "suggestions",
]

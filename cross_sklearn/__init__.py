"""Low-rank tensor completion from a small cross of entries, for scikit-learn."""

from . import datasets, metrics, plotting
from ._base.warn import CrossWarning, NoCrossWarning
from ._compress import compress
from ._fill import fill
from ._estimators.completer import CrossTensorCompleter
from ._estimators.completer_cv import CrossTensorCompleterCV
from ._estimators.projection_sampler import ProjectionSampler
from ._estimators.sampler import CrossSampler
from ._estimators.split import CrossShuffleSplit
from ._sampling.design import CrossDesign
from ._sampling.measurements import CrossMeasurements
from ._sources.dispatch import as_source
from ._sources.function import FunctionTensor
from ._storage.objects import load, save
from ._tensor.tucker import TuckerTensor

__version__ = "0.1.0"

__all__ = [
    "CrossDesign",
    "CrossMeasurements",
    "CrossSampler",
    "CrossShuffleSplit",
    "CrossTensorCompleter",
    "CrossTensorCompleterCV",
    "CrossWarning",
    "FunctionTensor",
    "NoCrossWarning",
    "ProjectionSampler",
    "TuckerTensor",
    "as_source",
    "compress",
    "datasets",
    "fill",
    "load",
    "metrics",
    "plotting",
    "save",
]

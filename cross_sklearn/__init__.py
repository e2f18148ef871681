"""Low-rank tensor completion from a small cross of entries, for scikit-learn."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import datasets, metrics, plotting
    from ._base.warn import CrossWarning, NoCrossWarning
    from ._compress import compress
    from ._cross.sampling.design import CrossDesign
    from ._cross.sampling.measurements import CrossMeasurements
    from ._estimators.cohort_sampler import CohortSampler
    from ._estimators.completer import CrossTensorCompleter
    from ._estimators.completer_cv import CrossTensorCompleterCV
    from ._estimators.imputer import CrossImputer
    from ._estimators.projection_sampler import ProjectionSampler
    from ._estimators.sampler import CrossSampler
    from ._estimators.split import CrossShuffleSplit
    from ._estimators.tables import as_table
    from ._evaluate import evaluate
    from ._fill import fill, sample_fills
    from ._io.registry import as_source
    from ._io.sources.function import FunctionTensor
    from ._save import load, save
    from ._tensor.tucker import TuckerTensor

__version__ = "0.4.0"

__all__ = [
    "CohortSampler",
    "CrossDesign",
    "CrossImputer",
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
    "as_table",
    "compress",
    "datasets",
    "evaluate",
    "fill",
    "load",
    "metrics",
    "plotting",
    "sample_fills",
    "save",
]

# Each name is imported when it is first used, so that the command line starts at once.
_HOMES = {
    "CohortSampler": "._estimators.cohort_sampler",
    "CrossDesign": "._cross.sampling.design",
    "CrossImputer": "._estimators.imputer",
    "CrossMeasurements": "._cross.sampling.measurements",
    "CrossSampler": "._estimators.sampler",
    "CrossShuffleSplit": "._estimators.split",
    "CrossTensorCompleter": "._estimators.completer",
    "CrossTensorCompleterCV": "._estimators.completer_cv",
    "CrossWarning": "._base.warn",
    "FunctionTensor": "._io.sources.function",
    "NoCrossWarning": "._base.warn",
    "ProjectionSampler": "._estimators.projection_sampler",
    "TuckerTensor": "._tensor.tucker",
    "as_source": "._io.registry",
    "as_table": "._estimators.tables",
    "compress": "._compress",
    "evaluate": "._evaluate",
    "fill": "._fill",
    "load": "._save",
    "sample_fills": "._fill",
    "save": "._save",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(_HOMES.get(name, f".{name}"), __name__)
        globals()[name] = getattr(module, name) if name in _HOMES else module
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

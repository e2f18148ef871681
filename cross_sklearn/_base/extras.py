"""Optional dependencies."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import an optional module, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which the extra cross-sklearn[{extra}] "
            f'installs. In the project\'s folder, run: pip install ".[{extra}]"'
        ) from error


def comes_from(obj: Any, package: str) -> bool:
    """Test the type without importing an optional package."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(obj).__mro__)

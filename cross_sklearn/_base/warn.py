"""The package's warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_SUBJECT: ContextVar[str] = ContextVar("subject", default="")


class CrossWarning(UserWarning):
    """A result is doubtful, or part of the input went unused. The message says what to try."""


class NoCrossWarning(CrossWarning):
    """One of the paper's methods could not run, for want of a cross. The refined one was used."""


def warn(message: str, category: type[Warning] = CrossWarning) -> None:
    """Warn, pointing at the first caller outside the package and scikit-learn."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("cross_sklearn", "sklearn", "joblib", "contextlib"):
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(_SUBJECT.get() + message, category, stacklevel=level)


@contextmanager
def concerning(variable: object) -> Iterator[None]:
    """Name one of several variables in the warnings and the ValueErrors of a block. None is all."""
    subject = "" if variable is None else f"Variable {variable!r}: "
    token = _SUBJECT.set(subject)
    try:
        yield
    except ValueError as error:
        if subject and type(error) is ValueError:
            raise ValueError(f"{subject}{error}") from None
        raise
    finally:
        _SUBJECT.reset(token)


def and_more(count: int, named: int) -> str:
    """Return what follows a list that names only the first ``named`` of ``count`` things."""
    return f" and {count - named:,} more" if count > named else ""


def listed(names: list[str], most: int = 8) -> str:
    """Return the first few names, and the number of the rest."""
    return ", ".join(names[:most]) + and_more(len(names), most)

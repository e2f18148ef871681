"""The package's warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SUBJECT: ContextVar[str] = ContextVar("subject", default="")
_PASSED = ("cross_sklearn", "sklearn", "joblib", "contextlib")
_SHOWN: set[tuple[object, ...]] = set()


class CrossWarning(UserWarning):
    """A result is doubtful, or part of the input went unused. The message says what to try."""


class NoCrossWarning(CrossWarning):
    """One of the paper's methods could not run, for want of a cross. The refined one was used."""


def warn(message: str, category: type[Warning] = CrossWarning) -> None:
    """Warn, pointing at the first caller outside the package and scikit-learn.

    Python shows a warning once for each line, but forgets that with each fit of a search. So those
    that it has noted as shown are remembered here, as long as the filters are the same.
    """
    frame, level, packages = sys._getframe(), 1, set()
    while (package := frame.f_globals.get("__name__", "").partition(".")[0]) in _PASSED:
        if frame.f_back is None:
            break
        packages.add(package)
        frame, level = frame.f_back, level + 1
    noted = (_SUBJECT.get() + message, category, frame.f_lineno)
    if (key := (*noted, frame.f_code, *warnings.filters)) not in _SHOWN:
        warnings.warn(noted[0], category, stacklevel=level)
        if "joblib" in packages and noted in frame.f_globals.get("__warningregistry__", ()):
            _SHOWN.add(key)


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

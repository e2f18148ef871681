"""What the samplers share."""

from typing import Self

from sklearn.base import BaseEstimator, TransformerMixin


class BaseSampler(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A transformer that emits measurements, which no data frame can stand for."""

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**{**options, "auto_wrap_output_keys": None})

    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept a pipeline's setting. The output stays measurements, which the completer needs."""
        return self

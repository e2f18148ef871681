"""The sampler of projections."""

from collections.abc import Sequence
from typing import Any, Self

from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._base.checks import as_generator
from .._base.types import Seed
from .._cross.sampling.base_design import check_same_shape
from .._cross.sampling.projection import choose_projections, measure_projections
from .._io.registry import as_source, is_tensor
from .._io.sources.aligned import aligned
from .._io.sources.base import seed_for, source_levels
from .base_sampler import BaseSampler


class ProjectionSampler(BaseSampler):
    """Measure a tensor through linear projections, in one pass and in bounded memory.

    The body is the tensor with every mode t multiplied by P_tᵀ. The arm of mode t is the tensor
    with all other modes so multiplied, unfolded in C order, times Q_t.

    Parameters
    ----------
    body_size : int, float or sequence, optional
        The number m_t of columns of P_t, as in :class:`CrossSampler`.
    n_fibers : int or sequence of int, optional
        The number g_t of columns of Q_t, as in :class:`CrossSampler`.
    projections : list of arrays, or pair of lists, optional
        The matrices P_t of shape (p_t, m_t), or the pair ``(P, Q)`` with each Q_t of shape
        (product of the other m_s, g_t). Those not given are random and orthonormal.
    random_state : int, RandomState or Generator, optional
        The seed.

    Attributes
    ----------
    projections_ : pair of tuples of ndarray
        The matrices P_t and Q_t.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from cross_sklearn import CrossTensorCompleter, ProjectionSampler
    >>> from cross_sklearn.datasets import make_gaussian
    >>> tensor, _ = make_gaussian(rank=3, random_state=0)
    >>> sampler = ProjectionSampler(10, random_state=0)
    >>> make_pipeline(sampler, CrossTensorCompleter(method="refined")).fit(tensor)[-1].ranks_
    (3, 3, 3)
    """

    def __init__(
        self,
        body_size: float | Sequence[float] | None = None,
        n_fibers: int | Sequence[int] | None = None,
        *,
        projections: Any = None,
        random_state: Seed = None,
    ) -> None:
        self.body_size = body_size
        self.n_fibers = n_fibers
        self.projections = projections
        self.random_state = random_state

    def fit(self, X: Any, y: None = None) -> Self:
        """Choose the projections from the tensor's shape. Nothing is read.

        Parameters
        ----------
        X : tensor
            Anything that :func:`as_source` takes.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        if not is_tensor(X):
            raise ValueError(
                "A projection needs the whole tensor, and a 2-D array is read as a table of "
                "coordinates. Pass a matrix as as_source(matrix), or use CrossSampler."
            )
        source = as_source(X)
        rng = as_generator(seed_for(source, self.random_state))
        settings = (self.body_size, self.n_fibers, self.projections)
        self.projections_ = choose_projections(source.shape, *settings, rng)
        self._levels = source_levels(source)
        return self

    def transform(self, X: Any) -> Any:
        """Project a tensor. A table passes unchanged, so that a pipeline can predict.

        Parameters
        ----------
        X : tensor or array-like of shape (n, d)

        Returns
        -------
        measurements
            For a tensor, an object with ``body`` and ``arms``, which the completer takes.
        """
        check_is_fitted(self, "projections_")
        if not is_tensor(X):
            return X
        source = aligned(as_source(X), self._levels)
        check_same_shape(source.shape, tuple(map(len, self.projections_[0])), "The tensor")
        return measure_projections(source, self.projections_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

"""The fast singular vectors against matrices built from known ones."""

import numpy as np
import pytest

from cross_sklearn._tensor.spectra import left_singular


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [(12, 300), (300, 12)])
@pytest.mark.parametrize("tail", [3e-4, 1.2e-4, 1e-5, 1e-7])
def test_weak_directions_are_as_good_as_from_an_svd(shape, tail, seed):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.standard_normal((n, 12)))[0] for n in shape)
    values = np.concatenate([[1, 0.5], tail * np.linspace(2, 1, 10)])
    vectors, found = left_singular(left * values @ right.T)
    np.testing.assert_allclose(found, values, rtol=1e-7)
    vectors = vectors * np.sign(np.sum(vectors * left, axis=0))
    # Rounding the matrix turns a vector by about eps over the gap to the next singular value.
    gap = tail / 9
    np.testing.assert_allclose(vectors, left, rtol=0, atol=10 * np.finfo(float).eps / gap)

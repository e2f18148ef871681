"""The Tucker value type against dense NumPy arrays."""

import pickle

import numpy as np
import pytest
from helpers import at, error, random_rows
from literal import multiply, unfold

from cross_sklearn import TuckerTensor


def make(shape, ranks, seed=0):
    rng = np.random.default_rng(seed)
    core = rng.standard_normal(ranks)
    factors = [rng.standard_normal(size) for size in zip(shape, ranks, strict=True)]
    return TuckerTensor(core, factors), multiply(core, factors)


TUCKER, DENSE = make((7, 8, 9), (2, 3, 4))


@pytest.mark.parametrize(
    ("shape", "ranks"),
    [
        ((30, 40), (3, 5)),
        ((7, 8, 9), (2, 3, 4)),
        ((25, 30, 35), (20, 18, 17)),
        ((5,) * 6, (3,) * 6),
        ((1, 2, 3), (2, 2, 1)),
    ],
)
@pytest.mark.parametrize("count", [0, 1, 20_000])
def test_entries_norm_and_array(shape, ranks, count):
    tucker, dense = make(shape, ranks)
    rows = random_rows(shape, count)
    np.testing.assert_allclose(tucker.entries(rows), at(dense, rows), atol=1e-10)
    np.testing.assert_allclose(np.asarray(tucker), dense, atol=1e-10)
    assert tucker.norm() == pytest.approx(np.linalg.norm(dense))


@pytest.mark.parametrize(
    "key",
    [
        0,
        -1,
        (1, 2, 3),
        np.s_[1:5:2],
        np.s_[..., 2],
        np.s_[::-1, 3],
        np.s_[1, ..., None, -2],
        np.s_[3:3],
        ...,
    ],
)
def test_indexing_is_numpys(key):
    assert np.shape(TUCKER[key]) == np.shape(DENSE[key])
    np.testing.assert_allclose(TUCKER[key], DENSE[key], atol=1e-12)


@pytest.mark.parametrize(
    ("key", "kind"), [(7, IndexError), ((0,) * 4, IndexError), ([1, 2], TypeError)]
)
def test_bad_indices(key, kind):
    with pytest.raises(kind):
        TUCKER[key]


def test_truncate():
    tucker, dense = make((20, 20, 20), (8, 8, 8))
    assert error(tucker.truncate(), dense) < 1e-12
    loose = tucker.truncate(tol=0.3)
    assert 0.1 < error(loose, dense) <= 0.3
    cut = tucker.truncate(rank=(3, 8, 8))
    tail = np.linalg.svd(unfold(dense, 0), compute_uv=False)[3:]
    assert error(cut, dense) == pytest.approx(np.linalg.norm(tail) / np.linalg.norm(dense))


def test_it_owns_its_parts():
    core = np.ones((1, 1))
    tucker = TuckerTensor(core, [[[1.0]], [[2.0]]])
    core[:] = 5
    assert tucker[0, 0] == 2
    assert not pickle.loads(pickle.dumps(tucker)).core.flags.writeable


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_memory_map_is_filled_in_slabs(tmp_path, peak_memory, order, dtype):
    tucker, dense = make((200, 210, 220), (2, 3, 2))
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", dtype, dense.shape, order == "F")
    result, peak = peak_memory(lambda: tucker.to_array(out=out))
    assert result is out
    assert peak < dense.nbytes / 3
    assert error(out, dense) < 1e-6


def test_a_bad_output_is_refused():
    with pytest.raises(ValueError, match="shape"):
        TUCKER.to_array(out=np.empty((7, 8, 10)))
    with pytest.raises(TypeError, match="floating"):
        TUCKER.to_array(dtype=int)


def test_many_entries_need_little_memory(peak_memory):
    tucker = TuckerTensor(np.ones((3, 3, 3)), np.ones((3, 500, 3)))
    rows = random_rows(tucker.shape, 3_000_000).astype(np.float32)
    values, peak = peak_memory(lambda: tucker.entries(rows))
    assert peak - values.nbytes < 5e7


def test_to_tensorly():
    tensorly = pytest.importorskip("tensorly")
    np.testing.assert_allclose(tensorly.tucker_to_tensor(TUCKER.to_tensorly()), DENSE, atol=1e-12)


def test_to_dask_is_lazy():
    pytest.importorskip("dask.array")
    np.testing.assert_allclose(TUCKER.to_dask(chunks=4).compute(), DENSE, atol=1e-12)
    huge = TuckerTensor(np.ones((1, 1, 1)), np.ones((3, 5000, 1))).to_dask()
    assert huge[:3, :3, :3].sum().compute() == 27

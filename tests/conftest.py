import os
import tracemalloc

import pytest

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture
def peak_memory():
    """Return a function that runs another, and gives its result and its peak allocation."""

    def run(work):
        tracemalloc.start()
        try:
            return work(), tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    return run


@pytest.fixture(scope="session")
def pines():
    return pytest.importorskip("tensorly.datasets").load_indian_pines().tensor.astype(float)


@pytest.fixture(scope="session")
def kinetic():
    return pytest.importorskip("tensorly.datasets").load_kinetic()

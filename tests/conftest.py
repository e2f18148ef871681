import os
import tracemalloc

os.environ["MPLBACKEND"] = "agg"
if "PYTEST_XDIST_WORKER" in os.environ:  # or the workers' threads would fight for the processors
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest
from threadpoolctl import threadpool_limits

from cross_sklearn._cli.main import main


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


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


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(folder, capsys):
    """Return a function that runs a command line, and gives its status, output and errors."""

    def run(line, *more):
        try:
            status = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def pines():
    return pytest.importorskip("tensorly.datasets").load_indian_pines().tensor.astype(float)


@pytest.fixture(scope="session")
def kinetic():
    return pytest.importorskip("tensorly.datasets").load_kinetic()

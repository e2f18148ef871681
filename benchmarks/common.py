"""What the benchmarks share: data, timing and tables."""

import os
import platform
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from sklearn.ensemble import HistGradientBoostingRegressor

from cross_sklearn import (
    CrossMeasurements,
    CrossSampler,
    CrossTensorCompleter,
    CrossWarning,
    TuckerTensor,
)
from cross_sklearn.metrics import relative_error

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import cramer_rao
import literal

__all__ = ["cramer_rao", "literal"]  # the independent truths, which the tests keep

FRACTIONS = (0.1, 0.2, 0.3, 0.4, 0.5)  # the body fractions of the paper's Table 1

_TENSORLY_LOADERS = {
    "Indian Pines": "load_indian_pines",
    "Kinetic": "load_kinetic",
    "Serology": "load_covid19_serology",
    "Interleukin": "load_IL2data",
}

# In a study, a doubtful result is a result like any other.
warnings.simplefilter("ignore", CrossWarning)


@cache
def real_data(name: str) -> np.ndarray:
    """Load a data set from the package that ships it. The docs give the credits."""
    if name.startswith("MNI"):
        from nilearn import datasets

        tissue = {"MNI T1": "", "MNI grey": "_gm", "MNI white": "_wm"}[name]
        data = getattr(datasets, f"load_mni152{tissue}_template")(resolution=1).get_fdata()
    elif name.endswith("scan"):
        import nibabel.testing

        file = "example4d.nii.gz" if name == "EPI scan" else "anatomical.nii"
        data = nibabel.load(Path(nibabel.testing.data_path, file)).get_fdata()
        data = data[..., 0] if data.ndim == 4 else data
    else:
        from tensorly import datasets

        found = getattr(datasets, _TENSORLY_LOADERS[name.removesuffix(" with gaps")])()
        data = found.tensor
        if name == "Kinetic with gaps":
            data = np.where(found.missing_values_position, np.nan, data)
    return np.ascontiguousarray(data, dtype=float)


def metro(path: str) -> np.ndarray:
    """Load the Hangzhou counts as (station, slot, day), with NaN where none was recorded."""
    counts = scipy.io.loadmat(path)["tensor"].transpose(0, 2, 1)
    return np.where(counts > 0, counts, np.nan)


def folder_data(folder: str, name: str) -> np.ndarray:
    """Load a data set that no package ships, with NaN for its gaps. The docs give the credits."""
    if name == "Metro":
        return np.nan_to_num(metro(f"{folder}/hangzhou_metro.mat"))
    return np.load(f"{folder}/{name.lower()}.npz")["tensor"].astype(float)


def random_tucker(shape: Sequence[int], rng: np.random.Generator) -> TuckerTensor:
    """Return the paper's Gaussian model of rank 3, without building it."""
    core = rng.standard_normal((3,) * len(shape))
    return TuckerTensor(core, [rng.standard_normal((p, 3)) for p in shape])


def measure(tensor: Any, body_size: Any, n_fibers: Any = None, seed: int = 0) -> CrossMeasurements:
    """Read the paper's cross, which is drawn uniformly."""
    sampler = CrossSampler(body_size, n_fibers, strategy="uniform", random_state=seed)
    return sampler.fit_transform(tensor)


def error_of(method: str, truth: Any, *data: Any) -> float:
    return relative_error(truth, CrossTensorCompleter(3, method=method).fit(*data).tensor_)


def boosted(gappy: np.ndarray) -> np.ndarray:
    """Return a tensor whose gaps are filled by untuned gradient boosting on the coordinates."""
    gaps, filled = np.isnan(gappy), gappy.copy()
    model = HistGradientBoostingRegressor(random_state=0).fit(np.argwhere(~gaps), gappy[~gaps])
    filled[gaps] = model.predict(np.argwhere(gaps))
    return filled


def literal_fit(measured: CrossMeasurements) -> Callable[[], Any]:
    """Return a call of the literal Algorithm 2, up to its expanding matrices."""
    blocks = measured.body, measured.arms, measured.design.body_indices
    return lambda: literal.algorithm_2(*blocks)


def hosvd(tensor: np.ndarray, ranks: Sequence[int]) -> TuckerTensor:
    """Return the HOSVD of order 3, by Gram matrices and with no copy: the fastest plain way."""
    first, last = tensor.reshape(len(tensor), -1), tensor.reshape(-1, tensor.shape[2])
    grams = first @ first.T, sum(part @ part.T for part in tensor), last.T @ last
    bases = [np.linalg.eigh(g)[1][:, ::-1][:, :r] for g, r in zip(grams, ranks, strict=True)]
    return TuckerTensor(literal.multiply(tensor, [basis.T for basis in bases]), bases)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def race(*works: Callable[[], Any], repeats: int = 7) -> list[float]:
    """Return the median seconds of each call. They take turns, after one round of warming up."""
    times = [[timed(work)[1] for work in works] for _ in range(repeats + 1)]
    return np.median(times[1:], axis=0).tolist()


def peak_megabytes(work: Callable[[], Any]) -> float:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as it arrives."""
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        cells = [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row]
        print(f"| {' | '.join(cells)} |", flush=True)


def describe_machine() -> None:
    print(
        f"{os.cpu_count()} processors ({platform.machine()}), "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )

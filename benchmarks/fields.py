"""Single images and moving weather, beside interpolation between the known values of each image."""

import argparse
from collections.abc import Iterator

import numpy as np
from common import describe_machine, folder_data, table, timed
from matplotlib.cbook import get_sample_data
from scipy.interpolate import griddata
from scipy.ndimage import gaussian_filter

from cross_sklearn import fill

SEEDS = 3


def fields(folder: str | None) -> Iterator[tuple[str, np.ndarray, tuple[int, ...]]]:
    """Yield a name, the truth, and the widths of the patches that hide it."""
    yield "Terrain", get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float), (3, 3)
    yield "Coast", get_sample_data("topobathy.npz")["topo"].astype(float), (3, 3)
    if folder is not None:
        yield "Wind", folder_data(folder, "wind_mediterranean"), (0, 4, 4)


def interpolated(gappy: np.ndarray, method: str) -> np.ndarray:
    """Fill each image on a triangulation, and outside its hull with the nearest value."""
    if gappy.ndim > 2:
        return np.array([interpolated(image, method) for image in gappy])
    known, grid = ~np.isnan(gappy), tuple(np.indices(gappy.shape))
    inside, nearest = (
        griddata(np.argwhere(known), gappy[known], grid, m) for m in (method, "nearest")
    )
    return np.where(np.isnan(inside), nearest, inside)


def compared(truth: np.ndarray, widths: tuple[int, ...], seed: int) -> list[float]:
    cover = gaussian_filter(np.random.default_rng(seed).standard_normal(truth.shape), widths)
    gappy = np.where(gaps := cover > np.quantile(cover, 0.7), np.nan, truth)
    (mean, std), ours = timed(lambda: fill(gappy, return_std=True))
    cubic, theirs = timed(lambda: interpolated(gappy, "cubic"))
    errors = [(filled - truth)[gaps] for filled in (mean, interpolated(gappy, "linear"), cubic)]
    covered = np.mean(np.abs(errors[0]) <= 1.96 * std[gaps])
    return [*np.sqrt(np.mean(np.square(errors), axis=1)), covered, ours / theirs]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the folder of the data that no package ships")
    describe_machine()
    rows = (
        [name, *np.mean([compared(*case, seed) for seed in range(SEEDS)], axis=0)]
        for name, *case in fields(parser.parse_args().data)
    )
    table("Fields", ["Data", "fill", "Linear", "Cubic", "Covered", "Time over cubic"], rows)

"""``cross-sklearn demo``: complete the Indian Pines hyperspectral cube."""

import argparse
import itertools
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from .._base.extras import require
from .._base.files import atomic_path
from .._base.types import Array
from .._base.warn import CrossWarning
from .._compress import compress
from .._estimators.completer import CrossTensorCompleter
from .._estimators.sampler import CrossSampler
from .._estimators.split import CrossShuffleSplit
from .._fill import fill
from ..metrics import relative_error
from .common import check_output

_CREDIT = (
    "Indian Pines: Baumgardner, Biehl and Landgrebe (2015), Purdue University Research Repository, "
    "doi:10.4231/R7RX991C, CC BY 3.0"
)
_BODY_FRACTION, _HELD_OUT, _MISSING = 0.3, 100_000, 0.3


def run_demo(arguments: argparse.Namespace) -> int:
    """Run the paper's method and ``compress`` at equal reads, then ``fill``, and draw all three."""
    require("matplotlib", "demo")
    datasets = require("tensorly.datasets", "demo")
    picture = arguments.output or _free_name(arguments.force)
    check_output(picture, arguments.force)
    cube = np.asarray(datasets.load_indian_pines().tensor)
    print(f"{_CREDIT}\nA cube of shape {cube.shape}, as shipped with TensorLy.\n")

    start = time.perf_counter()
    grid = {"lambda_multiplier": [1.5, 2.0, 2.5, 3.0, 3.5, 4.0]}
    folds = CrossShuffleSplit(random_state=0)
    search = GridSearchCV(CrossTensorCompleter(), grid, cv=folds)
    pipeline = make_pipeline(CrossSampler(_BODY_FRACTION, random_state=0), search).fit(cube)
    seconds, design = time.perf_counter() - start, pipeline[0].design_
    rows = np.random.default_rng(0).integers(cube.shape, size=(_HELD_OUT, cube.ndim))
    rows = rows[~design.contains(rows)]
    truth, paper = cube[tuple(rows.T)], search.best_estimator_.tensor_
    print(f"Algorithm 2, tuned by GridSearchCV: {search.best_params_}")
    error = f"held-out error {relative_error(truth, pipeline.predict(rows)):.4f}"
    print(f"  read {design.sampling_ratio:.2%}, ranks {paper.ranks}, {error}, time {seconds:.1f} s")

    start = time.perf_counter()
    result = compress(cube, design.n_entries, random_state=0)
    seconds, best = time.perf_counter() - start, result.tensor
    print("compress, with the same budget:")
    error = f"error {relative_error(cube, best):.4f} (its own estimate {result.error_estimate:.4f})"
    share = result.n_reads / cube.size
    print(f"  read {share:.2%}, ranks {best.ranks}, {error}, time {seconds:.1f} s")

    band = int(design.body_indices[2][len(design.body_indices[2]) // 4])
    mask = design.contains(np.argwhere(np.ones((*cube.shape[:2], 1))) + np.array([0, 0, band]))
    panels = {
        f"Truth, band {band}": cube[:, :, band],
        f"Mask in this band ({design.sampling_ratio:.1%} of the cube)": mask.reshape(
            cube.shape[:2]
        ),
        f"Algorithm 2, error {relative_error(cube, paper):.3f}": paper[:, :, band],
        f"compress, error {relative_error(cube, best):.3f}": best[:, :, band],
    }
    _draw(panels | _filled_panels(cube[:, :, band : band + 6]), picture)
    print(f"\nSaved the picture as {picture}")
    return 0


def _filled_panels(bands: Array) -> dict[str, Array]:
    """Cut patches out of each band, fill them, and return pictures of the first."""
    noise = np.random.default_rng(0).standard_normal(bands.shape)
    cover = gaussian_filter(noise, (5, 5, 0))
    gaps, start = cover > np.quantile(cover, 1 - _MISSING), time.perf_counter()
    gappy = np.where(gaps, np.nan, bands)
    with warnings.catch_warnings(action="ignore", category=CrossWarning):  # of a few odd pixels
        filled, std = fill(gappy, return_std=True)
    misses, error = np.abs(filled - bands), relative_error(bands[gaps], filled[gaps])
    print(f"fill, on {bands.shape[2]} bands with {_MISSING:.0%} missing in patches:")
    bars = f"95% intervals cover {np.mean((misses < 1.96 * std)[gaps]):.0%}"
    print(f"  error in the gaps {error:.4f}, {bars}, time {time.perf_counter() - start:.1f} s")
    return {
        f"With {_MISSING:.0%} missing": gappy[:, :, 0],
        f"fill, error in the gaps {error:.3f}": filled[:, :, 0],
        "Size of its error": misses[:, :, 0],
        "Its error bar": np.where(gaps, std, 0)[:, :, 0],
    }


def _free_name(force: bool) -> Path:
    endings = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
    names = (Path(f"cross_sklearn_demo{ending}.png") for ending in endings)
    return next(name for name in names if force or not name.exists())


def _draw(panels: dict[str, Array], path: Path) -> None:
    figure = require("matplotlib.figure", "demo").Figure((12, 6.6), layout="constrained")
    images = list(panels.values())
    values = dict(zip(("vmin", "vmax"), np.percentile(images[0], [1, 99]), strict=True))
    errors = {"cmap": "magma", "vmin": 0, "vmax": 1.5 * np.percentile(images[-1], 99)}
    scales = [values, {"cmap": "gray_r"}, *[values] * 4, errors, errors]
    axes = figure.subplots(2, 4).ravel()
    for ax, title, image, colours in zip(axes, panels, images, scales, strict=True):
        ax.imshow(image, interpolation="nearest", **colours)
        ax.set(xticks=[], yticks=[])
        ax.set_title(title, fontsize=11)
    figure.supxlabel(_CREDIT, fontsize=8)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=100, format=path.suffix[1:] or "png")

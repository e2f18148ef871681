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

from .._base.atomic import atomic_path
from .._base.extras import require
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
_BRIGHTNESS, _MISS = "brightness (sensor counts)", "error (sensor counts)"


def run_demo(arguments: argparse.Namespace) -> int:
    """Complete a cross and run ``compress`` at equal reads, then ``fill``, and draw all three."""
    require("matplotlib", "demo")
    datasets = require("tensorly.datasets", "demo")
    picture = arguments.output or _free_name(arguments.force)
    check_output(picture, arguments.force)
    cube = np.asarray(datasets.load_indian_pines().tensor)
    print("An aerial image of farmland, {} by {} pixels in {} spectral bands.".format(*cube.shape))
    print(f"{_CREDIT}\nEach error is the typical miss, as a share of the typical brightness.\n")

    start = time.perf_counter()
    grid = {"lambda_multiplier": ["auto", 1.5, 2, 3, 4]}
    folds = CrossShuffleSplit(random_state=0)
    search = GridSearchCV(CrossTensorCompleter(), grid, cv=folds)
    pipeline = make_pipeline(CrossSampler(_BODY_FRACTION, random_state=0), search).fit(cube)
    seconds, design = time.perf_counter() - start, pipeline[0].design_
    rows = np.random.default_rng(0).integers(cube.shape, size=(_HELD_OUT, cube.ndim))
    rows = rows[~design.contains(rows)]
    cross_error = relative_error(cube[tuple(rows.T)], pipeline.predict(rows))
    print(f"The completion of a cross, tuned by GridSearchCV to {search.best_params_}:")
    share = f"read {design.sampling_ratio:.1%} of the values"
    print(f"  {share}, held-out error {cross_error:.1%}, in {seconds:.1f} s")

    start = time.perf_counter()
    result = compress(cube, design.n_entries, random_state=0)
    seconds, error = time.perf_counter() - start, relative_error(cube, result.tensor)
    print("compress, which chooses for itself what to read:")
    share = f"read {result.n_reads / cube.size:.1%} of the values"
    own = f"it estimated {result.error_estimate:.1%}"
    print(f"  {share}, error {error:.1%} ({own}), in {seconds:.1f} s")

    band = int(design.body_indices[2][len(design.body_indices[2]) // 4])
    truth, completion = cube[:, :, band], search.best_estimator_.tensor_
    read = design.contains(np.argwhere(np.ones((*truth.shape, 1))) + np.array([0, 0, band]))
    cross = np.where(read.reshape(truth.shape), truth, np.nan)
    panels = {
        f"The truth, in band {band} of {cube.shape[2]}": truth,
        f"A cross, {design.sampling_ratio:.1%} of the values": cross,
        f"Its completion: error {cross_error:.1%}": completion[:, :, band],
        f"compress, same reads: error {error:.1%}": result.tensor[:, :, band],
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
    bars = f"{np.mean((misses < 1.96 * std)[gaps]):.0%} of the truth within the 95% intervals"
    print(f"  error in the gaps {error:.1%}, {bars}, in {time.perf_counter() - start:.1f} s")
    return {
        f"Six bands with {_MISSING:.0%} missing": gappy[:, :, 0],
        f"fill: error in the gaps {error:.1%}": filled[:, :, 0],
        "The size of its error": np.where(gaps, misses, np.nan)[:, :, 0],
        "Its own error bar": np.where(gaps, std, np.nan)[:, :, 0],
    }


def _free_name(force: bool) -> Path:
    endings = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
    names = (Path(f"cross_sklearn_demo{ending}.png") for ending in endings)
    return next(name for name in names if force or not name.exists())


def _draw(panels: dict[str, Array], path: Path) -> None:
    """Draw six pictures of brightness and then two of errors. White is what has no value."""
    figure = require("matplotlib.figure", "demo").Figure((12.6, 6.4), layout="constrained")
    images = list(panels.values())
    values = dict(zip(("vmin", "vmax"), np.percentile(images[0], [1, 99]), strict=True))
    errors = {"cmap": "magma", "vmin": 0, "vmax": 1.5 * np.nanpercentile(images[-1], 99)}
    axes = figure.subplots(2, 4).ravel()
    for k, (ax, title, image) in enumerate(zip(axes, panels, images, strict=True)):
        drawn = ax.imshow(image, interpolation="nearest", **(values if k < 6 else errors))
        if k in (3, 5, 7):  # the last of each group of pictures
            label = _BRIGHTNESS if k < 6 else _MISS
            figure.colorbar(drawn, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=label)
        ax.set(xlabel="column (pixels)", ylabel="row (pixels)")
        ax.tick_params(labelsize=8)
        ax.set_title(title, fontsize=11)
    figure.supxlabel(_CREDIT, fontsize=8)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=100, format=path.suffix[1:] or "png")

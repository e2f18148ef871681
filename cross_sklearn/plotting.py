"""Pictures, drawn with Matplotlib (extra ``plot``).

Each function draws on the axes given as ``ax``, or on a new figure, and returns those axes.
"""

from numbers import Real
from typing import Any

import numpy as np

from ._base import checks, extras, memory, naming, types
from ._cross.sampling import design as designs
from ._estimators import fitted
from ._io import registry
from ._io.sources import base, selection

__all__ = [
    "plot_cv",
    "plot_design",
    "plot_evaluation",
    "plot_residuals",
    "plot_slices",
    "plot_spectra",
]

_MOST_COLUMNS = 20
_MOST_DRAWN = 20_000  # entries. More would only blot the picture
#: Where the name of each of a design's axes stands beside its edge, and at what angle.
_EDGE_LABELS = ((-0.05, -0.5), 90), ((0.5, -1.05), 0), ((1.26, -0.9), 33.7)


def plot_design(design: designs.CrossDesign, *, ax: Any = None) -> Any:
    """Draw a design's body as dots and its fibers as lines, in an oblique view.

    Parameters
    ----------
    design : CrossDesign
        The cross. Of a higher order than 3, it is seen along its first three modes.
    ax : matplotlib.axes.Axes, optional
        Ordinary, two-dimensional axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(design, designs.CrossDesign):
        raise TypeError(f"Give a CrossDesign, such as a design_, got {type(design).__name__}.")
    (ax,) = _axes(ax, 1, (6, 5))
    lines = extras.require("matplotlib.collections", "plot").LineCollection
    last = np.array(design.shape[:3]) - 1
    order = len(last)
    view = np.array([[0, -1], [1, 0], [0.45, 0.3]])[:order] / np.maximum(last, 1)[:, None]
    corners = np.argwhere(np.ones((2,) * order)) * last
    names = naming.Naming.of(design.levels)
    for mode in range(order):
        edges = _segments(corners, mode, last[mode]) @ view
        ax.add_collection(lines(edges, colors="0.8", linewidths=0.8, zorder=0))
        starts = np.insert(design.fibers[mode], mode, 0, axis=1)[:, :order]
        label = f"{len(starts)} fibers along {names.axis(mode)}"
        spot, angle = _EDGE_LABELS[mode]
        text = f"{names.axis(mode)}: {design.shape[mode]:,} indices"
        ax.text(*spot, text, rotation=angle, ha="center", va="center", parse_math=False)
        fibers = _segments(starts, mode, last[mode]) @ view
        ax.add_collection(lines(fibers, colors=f"C{mode}", linewidths=0.9, label=label))
    step = int(np.ceil((np.prod(design.body_size[:3]) / _MOST_DRAWN) ** (1 / order)))
    body = selection.Selection.grid([part[::step] for part in design.body_indices[:3]]).rows()
    size, sides = min(12, 3000 / len(body)), " × ".join(map(str, design.body_size))
    ax.scatter(*(body @ view).T, s=size, c="k", linewidths=0, label=f"body, {sides} entries")
    share = f"{design.n_entries:,} entries, {design.sampling_ratio:.2%} of the tensor"
    ax.set(aspect="equal", title=f"A cross of {share}")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False, fontsize=9)
    ax.set_axis_off()
    return ax


def plot_spectra(completer: Any, *, ax: Any = None) -> types.Array:
    """Draw the singular values of body, arm and joint in each mode, and the trimmed rank.

    Parameters
    ----------
    completer : CrossTensorCompleter or CrossTensorCompleterCV
        Fitted to a cross.
    ax : sequence of matplotlib.axes.Axes, optional
        One for each mode.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    modes = fitted.fitted_of(completer).diagnose().modes
    names = naming.Naming.of(completer.levels_)
    axes = _axes(ax, len(modes), (3.6 * len(modes), 3.4))
    for mode, (panel, found) in enumerate(zip(axes, modes, strict=True)):
        for name in ("body", "arm", "joint"):
            values = getattr(found, f"{name}_spectrum")
            panel.semilogy(np.arange(1, len(values) + 1), values, ".-", label=name)
        panel.axvline(found.rank + 0.5, color="k", linestyle="--", label=f"rank {found.rank}")
        panel.set_title(f"Along {names.axis(mode)}", parse_math=False)
        panel.set(xlabel="component, from the strongest", ylabel="singular value (data's unit)")
        panel.locator_params(axis="x", integer=True)
        panel.legend()
    return axes


def plot_slices(
    truth: Any,
    completion: Any,
    *,
    index: int | tuple[int | None, ...] | None = None,
    ax: Any = None,
    std: Any = None,
) -> types.Array:
    """Draw one slice of the truth, the completion and the error. Only that slice is read.

    Parameters
    ----------
    truth, completion : tensor
        Of one shape: anything that :func:`cross_sklearn.as_source` takes, such as a ``tensor_``.
    index : int or tuple, optional
        The slice: a coordinate for each mode, with None for the two to show. One int is the
        coordinate on all modes after the first two. By default, their middle.
    ax : sequence of matplotlib.axes.Axes, optional
        Three, or four with ``std``.
    std : tensor, fitted completer or result of ``compress``, optional
        Where to take error bars from, for a fourth panel.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    sources = registry.paired_sources(truth, completion)
    shape = sources[0].shape
    if sources[1].shape != shape:
        raise ValueError(f"truth has shape {shape}, but completion has shape {sources[1].shape}.")
    if not isinstance(index, tuple | list):
        index = (None, None, *(length // 2 if index is None else index for length in shape[2:]))
    shown = [mode for mode, at in enumerate(index) if at is None]
    if len(index) != len(shape) or len(shown) != 2:
        raise ValueError(f"index needs {len(shape)} items, two of them None, got {index}.")
    checks.check_coordinates([[at or 0 for at in index]], shape)
    sides = [shape[mode] for mode in shown]
    memory.check_fits(sides, 64, "The slice", "Show other axes.")
    grid = [
        np.arange(p) if at is None else np.array([at]) for p, at in zip(shape, index, strict=True)
    ]
    exact, guess = (
        base.read(s, [selection.Selection.grid(grid)])[0].reshape(sides) for s in sources
    )
    known = np.ma.masked_invalid(exact)
    limits = {"vmin": known.min(), "vmax": known.max()}
    reach = np.abs(guess - known).max() or 1.0
    around_zero = {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}
    panels = [
        ("Truth", "value", exact, limits),
        ("Completion", "value", guess, limits),
        ("Error", "completion − truth", guess - exact, around_zero),
    ]
    if std is not None:
        bars = _error_bars(std, selection.Selection.grid(grid).rows()).reshape(sides)
        panels.append(("Error bar", "standard deviation", bars, {"vmin": 0, "cmap": "magma"}))
    axes = _axes(ax, len(panels), (3.7 * len(panels), 3.4))
    names = naming.Naming.of(base.source_levels(sources[0]) or base.source_levels(sources[1]))
    fixed = [names.indices(t, np.array([at]), 1) for t, at in enumerate(index) if at is not None]
    unit = getattr(truth, "attrs", {}).get("units", "data's unit")
    for panel, (title, quantity, image, colours) in zip(axes, panels, strict=True):
        bar = panel.figure.colorbar(panel.imshow(image, aspect="auto", **colours), ax=panel)
        bar.set_label(f"{quantity} ({unit})", parse_math=False)
        panel.set_title("\n".join([title, *fixed]), fontsize=10, parse_math=False)
        panel.set_ylabel(f"index along {names.axis(shown[0])}", parse_math=False)
        panel.set_xlabel(f"index along {names.axis(shown[1])}", parse_math=False)
    return axes


def _error_bars(std: Any, rows: types.Array) -> types.Array:
    if hasattr(std, "error_estimate"):
        return std.std(rows)
    if hasattr(std, "predict"):
        return fitted.fitted_of(std).posterior.std(rows)
    return registry.as_source(std).entries(rows)


def plot_residuals(completer: Any, *, ax: Any = None) -> Any:
    """Draw each measured value against what the other entries predict, and mark the outliers.

    Parameters
    ----------
    completer : CrossTensorCompleter or CrossTensorCompleterCV
        Fitted to entries.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        Far outside the range of the other values, its vertical scale is logarithmic.
    """
    values, expected, outliers = fitted.fitted_of(completer).left_out
    (ax,) = _axes(ax, 1, (5.5, 5))
    sound = np.flatnonzero(~outliers & ~np.isnan(expected))
    reach, far = 1.2 * np.abs(values[sound]).max(initial=0), []
    if np.abs(values[outliers]).max(initial=0) > 3 * reach > 0:
        ax.set_yscale("symlog", linthresh=reach, linscale=5)
        near = extras.require("matplotlib.ticker", "plot").MaxNLocator(8).tick_values(-reach, reach)
        near = near[(np.abs(near) <= reach) & (near >= values.min() - reach / 10)]
        far = [end for end in (values.min(), values.max()) if abs(end) > 1.5 * reach]
        ticks = [*near[near <= values.max() + reach / 10], *far]
        ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set_yticks([], minor=True)
    ends = [np.nanmin(expected), np.nanmax(expected)]
    ax.plot(ends, ends, color="0.7", linewidth=1, zorder=0, label="perfect prediction")
    shown = sound[:: len(sound) // _MOST_DRAWN + 1]
    ax.scatter(expected[shown], values[shown], s=8, linewidths=0, label="measured")
    label = f"outliers ({outliers.sum():,})"
    ax.scatter(expected[outliers], values[outliers], c="C3", marker="x", label=label)
    for k, edge in enumerate(np.sign(far) * reach):
        ax.axhline(edge, color="0.5", linestyle=":", label="" if k else "not to scale beyond")
    ax.set(xlabel="value that the other entries predict", ylabel="measured value")
    ax.legend()
    return ax


def plot_evaluation(report: Any, *, ax: Any = None) -> types.Array:
    """Draw the error of ``fill`` beside the plain alternatives, and how often its bars held.

    Parameters
    ----------
    report
        What :func:`cross_sklearn.evaluate` returned. Of more than 20 columns, those with the most
        hidden values are drawn.
    ax : sequence of matplotlib.axes.Axes, optional
        Two.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    if not getattr(report, "by_column", None):
        raise TypeError(f"Give the report that evaluate returned, got {type(report).__name__}.")
    most = sorted(report.by_column, key=lambda name: -report.by_column[name].n_hidden)
    shown = {name: x for name, x in report.by_column.items() if name in most[:_MOST_COLUMNS]}
    methods = list(dict.fromkeys(method for part in shown.values() for method in part.rmse))
    height, places = 0.8 / len(methods), np.arange(len(shown))
    axes = errors, bars = _axes(ax, 2, (9, 2.2 + 0.16 * len(methods) * len(shown)))
    units = [part.rmse["mean"] or 1.0 if len(shown) > 1 else 1.0 for part in shown.values()]
    for k, method in enumerate(methods):
        sizes = np.divide([part.rmse.get(method, np.nan) for part in shown.values()], units)
        errors.barh(places - 0.4 + (k + 0.5) * height, sizes, height, label=method, color=f"C{k}")
    errors.set_xlabel("RMSE over that of the mean" if len(shown) > 1 else "RMSE (data's unit)")
    errors.set_yticks(places, list(map(str, shown)), parse_math=False)
    errors.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    held = bars.barh(places, [100 * part.coverage for part in shown.values()], 0.4, color="C0")
    texts = [f"{part.coverage:.0%} of {part.n_hidden:,}" for part in shown.values()]
    bars.bar_label(held, texts, label_type="center", color="w")
    bars.axvline(95, color="k", linestyle="--", label="what the bars promise")
    bars.set(xlabel="hidden values within the 95% bars of fill (%)", xlim=(0, 100), yticks=[])
    bars.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    for panel in axes:
        panel.set(ylim=(len(shown) - 0.5, -0.5), ylabel="quantity")
    return axes


def plot_cv(search: Any, *, ax: Any = None) -> Any:
    """Draw the mean score of each multiplier with its spread over the folds, and mark the best.

    Parameters
    ----------
    search : CrossTensorCompleterCV, GridSearchCV or RandomizedSearchCV
        Fitted, over ``lambda_multiplier``. Other parameters of the search get a curve each, and
        ``"auto"`` a level line. Of several scores, the one that ``refit`` names is drawn.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    results = getattr(search, "cv_results_", {})
    keys = [key for key in results.get("params", [{}])[0] if key.endswith("lambda_multiplier")]
    score = "score" if "mean_test_score" in results else getattr(search, "refit", None)
    if not keys or f"mean_test_{score}" not in results:
        raise ValueError(
            "Give a fitted search over lambda_multiplier, with one score or one that refit= names."
        )
    (ax,) = _axes(ax, 1, (5.5, 3.8))
    values = [params.get(keys[0]) for params in results["params"]]
    is_number = np.array([isinstance(value, Real) for value in values])
    # "auto" has no place among numbers, and is drawn as a level line beside them.
    is_level = np.array([str(value) == "auto" for value in values]) & is_number.any()
    numeric = (is_number | is_level).all()
    is_level &= numeric
    places = np.array(
        [np.nan if x == "auto" else x for x in values] if numeric else list(map(str, values))
    )
    others = [{k: v for k, v in params.items() if k != keys[0]} for params in results["params"]]
    labels = np.array([", ".join(f"{k}={v}" for k, v in other.items()) for other in others])
    means, spreads = results[f"mean_test_{score}"], results[f"std_test_{score}"]
    best = np.argmin(results[f"rank_test_{score}"])
    for label in dict.fromkeys(labels):
        rows = np.flatnonzero((labels == label) & ~is_level)
        rows = rows[np.argsort(places[rows])] if numeric else rows
        curve = ax.errorbar(
            places[rows], means[rows], spreads[rows], fmt=".-", capsize=3, label=label
        )
        for row in np.flatnonzero((labels == label) & is_level):
            name = ", ".join(filter(None, ['"auto"', label, "best" if row == best else ""]))
            ax.axhline(means[row], color=curve[0].get_color(), linestyle="--", label=name)
    if not is_level[best]:
        ax.plot(places[[best]], means[[best]], "k*", markersize=14, label="best", zorder=3)
    title = _score_name(search) if score == "score" else score
    ax.set(xlabel="lambda_multiplier", ylabel=f"{title} on held-out entries")
    ax.legend()
    return ax


def _score_name(search: Any) -> str:
    scoring = getattr(search.scoring, "scoring", search.scoring)  # a cross_scorer holds one
    if scoring is None:
        return "R²" if hasattr(search, "estimator") else "minus the squared error"
    return scoring if isinstance(scoring, str) else "score"


def _axes(ax: Any, count: int, size: tuple[float, float]) -> types.Array:
    if ax is None:
        pyplot = extras.require("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(1, count, figsize=size, layout="constrained")[1]
    axes = np.asarray(ax, dtype=object).ravel()
    if len(axes) != count:
        raise ValueError(f"ax must hold {count} axes, got {len(axes)}.")
    return axes


def _segments(starts: types.Array, mode: int, last: int) -> types.Array:
    """Return the two ends of the line along ``mode`` through each point."""
    ends = np.stack([starts, starts], axis=1)
    ends[:, :, mode] = 0, last
    return ends

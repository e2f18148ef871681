"""The picture of filled series."""

from typing import Any

import numpy as np

from .._base.types import Array

_MOST_PANELS = 12


def draw_series(
    figure: Any, index: Any, names: list[str], given: Array, filled: Array, std: Array
) -> None:
    """Draw a panel for each series, or for those with the most gaps, with 95% bands."""
    order, label = np.argsort(index, kind="stable"), index.name or "time"
    if hasattr(index, "total_seconds"):
        index, label = index.total_seconds() / 3600, f"{label} (hours)"
    times, given, filled, std = index[order], given[order], filled[order], std[order]
    gaps = np.isnan(given) & ~np.isnan(filled)
    shown = np.sort(np.argsort(-gaps.sum(axis=0), kind="stable")[:_MOST_PANELS])
    figure.set_size_inches(11, 1.2 + 1.4 * len(shown))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for ax, k in zip(panels, shown, strict=True):
        # A filled stretch reaches to the readings on both sides, so that a single gap shows too.
        stretch = np.convolve(gaps[:, k], [1, 1, 1], "full")[1:-1] > 0
        mean, half = np.where(stretch, filled[:, k], np.nan), 1.96 * std[:, k] * gaps[:, k]
        low, high = mean - half, mean + half
        ax.fill_between(times, low, high, color="C1", alpha=0.3, lw=0, label="95% band")
        ax.plot(times, mean, color="C1", lw=1, label="filled")
        ax.plot(times, given[:, k], ".-", color="C0", lw=0.8, ms=1, label="measured")
        ax.set_ylabel(names[k], parse_math=False)
    panels[-1].set_xlabel(label, parse_math=False)
    title = f"The {len(shown)} of {len(names):,} series with the most gaps"
    layout = {"loc": "outside upper right", "ncols": 3, "title": title * (len(shown) < len(names))}
    figure.legend(*panels[0].get_legend_handles_labels(), **layout)

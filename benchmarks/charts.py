"""Draw the charts of docs/benchmarks.md from its own tables, so that they cannot disagree."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

DOCS = Path(__file__).parents[1] / "docs"
PEER_STYLES = [("C1", "s"), ("C2", "^"), ("C4", "D"), ("C5", "v")]
TICKS = [0.01, 0.03, 0.1, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10, 30, 100]


@dataclass(frozen=True)
class Panel:
    """The table whose first column is headed ``cases``, our column in it, and the peers."""

    title: str
    cases: str
    ours: str
    peers: tuple[str, ...]


ERRORS = [
    Panel(
        "Experiments",
        "Experiment, share known",
        "Refined",
        ("Random forest", "Extra trees", "Plain GP", "Boosting"),
    ),
    Panel("Sensor series", "Sensors, kind of gap", "fill", ("Straight line", "Spectral")),
    Panel(
        "Arrays with gaps",
        "Array, share missing",
        "fill",
        ("LRTC-TNN", "IterativeImputer", "Masked Tucker", "Boosting"),
    ),
    Panel("compress on real data", "Data, share read", "compress", ("Even grid",)),
    Panel(
        "The imputer, with 20% missing",
        "Table",
        "CrossImputer",
        ("IterativeImputer", "KNNImputer", "Forests"),
    ),
    Panel("Maps under clouds", "Map", "fill", ("pyDINEOF",)),
]
TIMES = Panel(
    "Time, each job beside its main peer", "Job, and the peer", "cross-sklearn, s", ("The peer, s",)
)


def table_of(page: str, cases: str) -> dict[str, list[str]]:
    """Return the columns of the one Markdown table that starts with this heading."""
    (text,) = re.findall(rf"^\| {re.escape(cases)} \|.*\n(?:\|.*\n)+", page, re.MULTILINE)
    header, _, *rows = (line.strip("| ").split(" | ") for line in text.splitlines())
    return dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))


def draw(ax: Any, page: str, panel: Panel, quantity: str) -> None:
    """Draw each peer's figure over ours, for each row of a table. Left of 1 we lose."""
    table = table_of(page, panel.cases)
    figures = np.array([table[name] for name in (panel.ours, *panel.peers)], dtype=float)
    if panel.ours == "Refined":  # an R², of which 1 − R² is the squared error
        figures = np.sqrt(1 - figures)
    ratios, rows = figures[1:] / figures[0], np.arange(figures.shape[1])
    ends = min(0.8, ratios.min() / 1.25), 1.15 * ratios.max()
    ax.axvspan(ends[0], 1, color="#fde0dd", zorder=0)
    ax.axvline(1, color="C0", lw=1)
    ax.plot(np.ones(len(rows)), rows, "o", color="C0", label="cross-sklearn")
    for name, found, (colour, marker) in zip(panel.peers, ratios, PEER_STYLES, strict=False):
        ax.plot(found, rows, marker, color=colour, label=name.removesuffix(", s"))
    ax.set(xscale="log", xlim=ends, ylim=(len(rows) - 0.5, -0.5), title=panel.title)
    ticks = [t for t in TICKS if ends[1] < 20 * ends[0] or f"{t:g}".strip("0.") in "13"]
    ticks = [t for t in ticks if ends[0] <= t <= ends[1]]
    ax.set_xticks(ticks, [f"{tick:g}×" for tick in ticks])
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_yticks(rows, table[panel.cases])
    ax.set(xlabel=f"{quantity}, as a multiple of ours (pink: we lose)", ylabel=panel.cases.lower())
    ax.grid(axis="y", color="0.9")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=9, frameon=False)


def charts(page: str) -> dict[str, Figure]:
    errors, times = (Figure(size, layout="constrained") for size in ((14, 10), (10, 5)))
    axes = errors.subplots(3, 2, height_ratios=[9, 7, 5]).ravel()
    for ax, panel in zip(axes, ERRORS, strict=True):
        draw(ax, page, panel, "error")
    draw(times.subplots(), page, TIMES, "time")
    return {"benchmark_errors.png": errors, "benchmark_times.png": times}


if __name__ == "__main__":
    for name, figure in charts((DOCS / "benchmarks.md").read_text("utf-8")).items():
        figure.savefig(DOCS / "images" / name, dpi=90)

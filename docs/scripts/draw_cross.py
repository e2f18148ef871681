"""Draw the tensor, the slice, the fiber and the cross of ``docs/concepts.md``."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

SHAPE, BODY = (12, 10, 8), 4
NAMES = ("mode 0: day", "mode 1: station", "mode 2: depth")
ARMS = ("#e69f00", "#009e73", "#cc79a7")


def draw(ax: Any, title: str, parts: dict[str, tuple[str, list[Any]]]) -> None:
    """Draw the named parts of a tensor, each given by its colour and some NumPy indices."""
    colours = np.full(SHAPE, "", dtype="U7")
    for colour, places in parts.values():
        for place in places:
            colours[place] = colour
    corners = np.indices(np.add(SHAPE, 1)) - 0.5
    ax.voxels(*corners, colours != "", facecolors=colours, edgecolor="w", lw=0.5, shade=False)
    for axis, name, length in zip("xyz", NAMES, SHAPE, strict=True):
        settings = {"label": f"{name} (index)", "lim": (-0.5, length - 0.5)}
        ax.set(**{axis + key: value for key, value in settings.items()})
        getattr(ax, f"set_{axis}ticks")(range(0, length, 2))
    ax.set_box_aspect(SHAPE, zoom=0.88)
    ax.view_init(24, 38)
    ax.grid(False)
    ax.set_title(title)
    patches = [Patch(color=colour, label=name) for name, (colour, _) in parts.items()]
    ax.legend(handles=patches, loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False)


if __name__ == "__main__":
    figure = Figure((11, 6), layout="constrained")
    left, right = figure.subplots(1, 2, subplot_kw={"projection": "3d"})
    parts = {
        "a slice: all stations and depths on one day": ("#56b4e9", [np.s_[1]]),
        "a fiber: all depths at one station on one day": (ARMS[2], [np.s_[8, 1]]),
        "an entry: one measurement": ("#d55e00", [np.s_[9, 8, 0]]),
    }
    draw(left, "A tensor of shape (12, 10, 8)", parts)
    fibers = [
        [np.s_[:, 0, 0], np.s_[:, 3, 0]],
        [np.s_[0, :, 3], np.s_[3, :, 2]],
        [np.s_[3, 0, :], np.s_[0, 1, :]],
    ]
    parts = {"the body: 4 days, 4 stations and 4 depths": ("#a9c4de", [np.s_[:BODY, :BODY, :BODY]])}
    parts |= {f"the arm of mode {t}: two fibers": (ARMS[t], fibers[t]) for t in range(3)}
    joints = [
        tuple(slice(BODY) if isinstance(part, slice) else part for part in fiber)
        for arm in fibers
        for fiber in arm
    ]
    parts["the joints, where the arms run through the body"] = "#1f4e79", joints
    draw(right, "A cross in it", parts)
    figure.savefig(Path(__file__).parents[1] / "images" / "cross.png", dpi=90)

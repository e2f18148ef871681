"""The paper's Table 1, on the MNI152 templates.

The paper's ADHD-200 scans are not available, so the numbers differ. Nothing is tuned to match.
"""

import numpy as np
from common import FRACTIONS, hosvd, measure, real_data, table
from matplotlib.figure import Figure
from paper_simulations import Claims, panels

from cross_sklearn import CrossTensorCompleter
from cross_sklearn.metrics import subspace_affinity

METHODS = {"Algorithm 2": CrossTensorCompleter(3)}
PAPER_RATIOS = (1.5086, 1.2063, 1.0918, 1.0506, 1.0312)
PAPER_AFFINITIES = (
    (0.8291, 0.8212, 0.8318),
    (0.9352, 0.9110, 0.9155),
    (0.9650, 0.9571, 0.9634),
    (0.9769, 0.9745, 0.9828),
    (0.9832, 0.9840, 0.9905),
)


def _one_scan(scan: np.ndarray, draws: int) -> np.ndarray:
    """Return error, error over that of HOSVD, and three affinities, by fraction and method."""
    whole, size = hosvd(scan, scan.shape), np.linalg.norm(scan)
    found = np.empty((draws, len(FRACTIONS), len(METHODS), 5))
    for seed, f, k in np.ndindex(found.shape[:3]):
        completer = list(METHODS.values())[k].fit(measure(scan, FRACTIONS[f], seed=seed))
        tensor = completer.tensor_.truncate()
        error = np.linalg.norm(tensor.to_array() - scan) / size
        best = np.sqrt(
            1 - (np.linalg.norm(whole.core[tuple(map(slice, tensor.ranks))]) / size) ** 2
        )
        bases = zip(tensor.factors, whole.factors, strict=True)
        found[seed, f, k] = (
            error,
            error / best,
            *(subspace_affinity(u, v[:, : u.shape[1]]) for u, v in bases),
        )
    return found.mean(axis=0)


def table_1(figure: Figure, quick: bool) -> Claims:
    names = ["MNI T1"] if quick else ["MNI T1", "MNI grey", "MNI white"]
    found = np.mean([_one_scan(real_data(name), 1 if quick else 10) for name in names], axis=0)

    def listed(affinities: np.ndarray) -> str:
        return ", ".join(f"{affinity:.2f}" for affinity in affinities)

    header = ["Body fraction", "Paper: over HOSVD", "Affinities"]
    header += [text for name in METHODS for text in (f"{name}: error", "Over HOSVD", "Affinities")]
    rows = (
        (
            *paper[:2],
            listed(paper[2]),
            *(cell for m in ours for cell in (m[0], m[1], listed(m[2:]))),
        )
        for *paper, ours in zip(FRACTIONS, PAPER_RATIOS, PAPER_AFFINITIES, found, strict=True)
    )
    table(
        "Table 1: the paper on ADHD-200, which is not available, and ours on MNI152", header, rows
    )
    shown = [
        ("relative error", None, found[:, :, 0]),
        ("error over that of HOSVD at the same ranks", PAPER_RATIOS, found[:, :, 1]),
        ("mean subspace affinity", np.mean(PAPER_AFFINITIES, axis=1), found[:, :, 2:].mean(axis=2)),
    ]
    for ax, (title, paper, ours) in zip(panels(figure, 1, 3), shown, strict=True):
        ax.plot(FRACTIONS, ours, ".-", label="MNI152")
        if paper is not None:
            ax.plot(FRACTIONS, paper, "k.:", label="the paper, ADHD-200")
        ax.set(ylabel=title, xlabel="share of each mode in the body")
        ax.legend(fontsize=8)
    ratio, affinity = found[-1, 0, 1], found[-1, 0, 2:].min()
    yield (
        "On brain scans the error nears that of HOSVD (within 20%)",
        ratio < 1.2,
        f"{ratio:.2f}× at fraction 0.5",
    )
    yield (
        "On brain scans the subspaces near those of HOSVD (0.9)",
        affinity > 0.9,
        f"affinity {affinity:.2f} or more at fraction 0.5",
    )

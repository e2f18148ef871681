"""LRTC-TNN: Chen, Yang and Sun (2020), the strongest published peer on traffic data with gaps.

It is HaLRTC with a truncated nuclear norm: a share of the largest singular values goes unpunished.
"""

import math

import numpy as np
from halrtc import shrink

TRUNCATIONS = (0.05, 0.1, 0.2, 0.3)


def lrtc_tnn(gappy: np.ndarray, truncation: float, iterations: int = 100) -> np.ndarray:
    """Return the completion of a tensor with NaN for gaps."""
    mask, known = ~np.isnan(gappy), np.nan_to_num(gappy)
    # The authors' penalty of 1e-5 is for values of some 200, so it is scaled to the data.
    estimate, penalty = known, 2e-3 / math.sqrt(np.mean(known[mask] ** 2))
    parts, duals = np.zeros((2, gappy.ndim, *gappy.shape))
    for _ in range(iterations):
        penalty *= 1.05
        for mode, length in enumerate(gappy.shape):
            spared, threshold = math.ceil(truncation * length), 1 / (gappy.ndim * penalty)
            parts[mode] = shrink(estimate + duals[mode] / penalty, mode, threshold, spared)
        estimate = np.where(mask, known, (parts - duals / penalty).mean(axis=0))
        duals -= penalty * (parts - estimate)
    return parts.mean(axis=0)

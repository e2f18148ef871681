"""HaLRTC: Liu, Musialski, Wonka and Ye (2013), the paper's convex competitor.

It minimises the mean nuclear norm of the unfoldings, with the known entries fixed, by ADMM.
"""

import numpy as np


def halrtc(
    tensor: np.ndarray, mask: np.ndarray, iterations: int = 500, tol: float = 1e-6
) -> np.ndarray:
    """Return the completion of the entries under ``mask``."""
    known = np.where(mask, tensor, 0.0)
    size = np.linalg.norm(known)
    # The penalty starts where little passes the threshold, whatever the scale, and grows slowly.
    estimate, penalty = known, 1 / size
    duals = np.zeros((tensor.ndim, *tensor.shape))
    for _ in range(iterations):
        threshold = 1 / (tensor.ndim * penalty)
        parts = np.array(
            [shrink(estimate + dual / penalty, t, threshold) for t, dual in enumerate(duals)]
        )
        estimate = np.where(mask, known, (parts - duals / penalty).mean(axis=0))
        parts -= estimate
        duals -= penalty * parts
        if np.linalg.norm(parts) < tol * size:
            break
        penalty *= 1.03
    return estimate


def shrink(tensor: np.ndarray, mode: int, threshold: float, spared: int = 0) -> np.ndarray:
    """Lower the singular values of an unfolding by the threshold. It spares so many above that."""
    moved = np.moveaxis(tensor, mode, 0)
    matrix = moved.reshape(len(moved), -1)
    tall = len(matrix) > matrix.shape[1]
    matrix = matrix.T if tall else matrix
    squares, vectors = np.linalg.eigh(matrix @ matrix.T)
    kept = 1 - threshold / np.maximum(np.sqrt(np.abs(squares)), threshold)
    kept = np.where(np.arange(len(kept))[::-1] < spared, kept > 0, kept)
    matrix = (vectors * kept) @ vectors.T @ matrix
    return np.moveaxis((matrix.T if tall else matrix).reshape(moved.shape), 0, mode)

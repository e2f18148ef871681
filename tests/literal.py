"""The paper's algorithms, transcribed step by step, with the slips in its listing mended.

It uses nothing from the package. The tests and the benchmarks both compare against it.
"""

import numpy as np


def unfold(tensor, mode):
    return np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)


def multiply(core, matrices):
    for mode, matrix in enumerate(matrices):
        core = np.moveaxis(np.tensordot(matrix, core, (1, mode)), 0, mode)
    return core


def cut_blocks(tensor, body_indices, fibers):
    """Return the body and the arms of a dense tensor, one fiber at a time."""
    arms = [
        np.column_stack([tensor[(*fiber[:mode], slice(None), *fiber[mode:])] for fiber in lines])
        for mode, lines in enumerate(fibers)
    ]
    return tensor[np.ix_(*body_indices)], arms


def algorithm_1(body, arms, body_indices):
    """Return the expanding matrices."""
    pairs = zip(arms, body_indices, strict=True)
    return [arm @ np.linalg.pinv(arm[indices], 1e-12) for arm, indices in pairs]


def algorithm_2(body, arms, body_indices, multiplier=3.0):
    """Return the ranks and the expanding matrices."""
    ranks, expanding = [], []
    for mode, c in enumerate(np.broadcast_to(multiplier, body.ndim)):
        arm = arms[mode]
        joint = arm[body_indices[mode]]
        threshold = c * np.sqrt(len(arm) / len(joint))
        U = np.linalg.svd(unfold(body, mode), full_matrices=False)[0]
        V = np.linalg.svd(arm, full_matrices=False)[2].T
        A, J = arm @ V, U.T @ joint @ V
        rank = 0
        for s in range(min(J.shape), 0, -1):
            values = np.linalg.svd(J[:s, :s], compute_uv=False)
            if values[-1] <= 1e-12 * values[0]:
                continue
            if np.linalg.norm(A[:, :s] @ np.linalg.inv(J[:s, :s]), 2) <= threshold:
                rank = s
                break
        ranks.append(rank)
        expanding.append(A[:, :rank] @ np.linalg.inv(J[:rank, :rank]) @ U[:, :rank].T)
    return tuple(ranks), expanding

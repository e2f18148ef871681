"""Algorithm 1 of the paper: expand the body by arm times the pseudo-inverse of the joint."""

import numpy as np

from .._base.types import Shape
from .._sampling.blocks import Blocks
from .._tensor.algebra import project
from .._tensor.spectra import RANK_TOLERANCE
from .._tensor.tucker import TuckerTensor


def solve_noiseless(blocks: Blocks, caps: Shape) -> TuckerTensor:
    """Return the completion, each joint cut to its numerical rank or to its cap."""
    bases, factors = [], []
    for mode, arm in enumerate(blocks.arms):
        left, values, right = np.linalg.svd(blocks.joint(mode), full_matrices=False)
        rank = min(int(np.count_nonzero(values > RANK_TOLERANCE * values[0])), caps[mode])
        bases.append(left[:, :rank])
        factors.append(arm @ (right[:rank].T / values[:rank]))
    return TuckerTensor(project(blocks.body, bases), factors)

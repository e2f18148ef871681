"""The quantities on which the paper's error bound (Theorem 2) turns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.types import Array, Shape
from .._tensor.algebra import unfold
from .._tensor.spectra import left_singular
from .sampling.blocks import Blocks

_THEOREM_GAP = 5.0
_POOR_RATIO = 3.0  # times what evenly informative rows or fibers would give


@dataclass(frozen=True, eq=False)
class ModeDiagnostics:
    """The estimates for one mode. See :meth:`CrossTensorCompleter.diagnose`."""

    rank: int
    signal_rank: int
    threshold: float
    arm_joint_ratio: float
    joint_body_ratio: float
    body_gap: float
    arm_gap: float
    joint_gap: float
    body_spectrum: Array
    arm_spectrum: Array
    joint_spectrum: Array


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """The estimates for a fitted cross. See :meth:`CrossTensorCompleter.diagnose`."""

    modes: tuple[ModeDiagnostics, ...]
    noise_level: float
    advice: tuple[str, ...]

    def __repr__(self) -> str:
        lines = ["axis  rank  signal  lambda  arm-joint  joint-body  body gap   arm gap  joint gap"]
        lines += [
            f"{t:4} {m.rank:5} {m.signal_rank:7} {m.threshold:7.3g} {m.arm_joint_ratio:10.3g} "
            f"{m.joint_body_ratio:11.3g} {m.body_gap:9.3g} {m.arm_gap:9.3g} {m.joint_gap:10.3g}"
            for t, m in enumerate(self.modes)
        ]
        return "\n".join(
            [*lines, f"noise level {self.noise_level:.3g} (a standard deviation)", *self.advice]
        )


def diagnose(
    blocks: Blocks, unit: float, lambdas: Sequence[float], fitted: Shape, ranks: Shape
) -> Diagnostics:
    """Estimate them at the ``ranks`` of the signal, for blocks in units of ``unit``."""
    noise = _noise_behind(blocks, ranks)
    modes, advice = [], []
    for mode, (threshold, rank) in enumerate(zip(lambdas, fitted, strict=True)):
        parts = (unfold(blocks.body, mode), blocks.arms[mode], blocks.joint(mode))
        spectra = [left_singular(part)[1] for part in parts]
        signal = min(ranks[mode], len(spectra[0]), len(spectra[1]))
        gaps = [_gap(s, signal, part.shape, noise) for s, part in zip(spectra, parts, strict=True)]
        figures = (*_ratios(*parts, signal), *gaps, *(values * unit for values in spectra))
        modes.append(ModeDiagnostics(rank, signal, threshold, *figures))  # type: ignore[arg-type]
        advice += [f"Axis {mode}: {line}" for line in _advice(modes[-1], *parts[:2])]
    return Diagnostics(tuple(modes), noise * unit, tuple(advice))


def _noise_behind(blocks: Blocks, ranks: Shape) -> float:
    """Pool what lies behind the ranks in the spectra of body and arms. NaN if nothing does."""
    energy, freedom = 0.0, 0
    for mode, rank in enumerate(ranks):
        for part in (unfold(blocks.body, mode), blocks.arms[mode]):
            if rank < min(part.shape):
                energy += float(np.sum(left_singular(part)[1][rank:] ** 2))
                freedom += (part.shape[0] - rank) * (part.shape[1] - rank)
    return math.sqrt(energy / freedom) if freedom else math.nan


def _gap(values: Array, rank: int, shape: Shape, noise: float) -> float:
    """Return the last singular value of the signal over the expected norm of the noise."""
    if not 0 < rank <= len(values):
        return 0.0
    return float(values[rank - 1]) / (noise * sum(map(math.sqrt, shape))) if noise else math.inf


def _ratios(body: Array, arm: Array, joint: Array, rank: int) -> tuple[float, float]:
    """Return ‖arm·joint†‖ and ‖joint†·body‖, all three cut to their leading directions."""
    if rank == 0:
        return math.nan, math.nan
    left, right = left_singular(body)[0][:, :rank], left_singular(arm.T)[0][:, :rank]
    try:
        inverse = np.linalg.inv(left.T @ joint @ right)
    except np.linalg.LinAlgError:
        return math.inf, math.inf
    products = arm @ right @ inverse, inverse @ left.T @ body
    return float(np.linalg.norm(products[0], 2)), float(np.linalg.norm(products[1], 2))


def _advice(found: ModeDiagnostics, body: Array, arm: Array) -> list[str]:
    lines = []
    if found.body_gap < _THEOREM_GAP:
        lines.append("enlarge the body, where the signal is not 5 times the noise.")
    elif found.arm_joint_ratio > _POOR_RATIO * math.sqrt(len(arm) / len(body)):
        lines.append("enlarge the body, whose indices represent the arm poorly.")
    elif 2 * found.arm_joint_ratio > found.threshold and found.rank < found.signal_rank:
        lines.append("raise lambda_multiplier, which trimmed away signal.")
    if min(found.arm_gap, found.joint_gap) < _THEOREM_GAP:
        lines.append("add fibers, since the signal in arm or joint is not 5 times the noise.")
    elif found.joint_body_ratio > _POOR_RATIO * math.sqrt(body.shape[1] / arm.shape[1]):
        lines.append("add fibers, since these represent the body poorly.")
    return lines

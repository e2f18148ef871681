"""The paper's simulation studies. Each draws on a figure, and yields (claim, held, evidence)."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from common import measure, random_tucker, timed
from halrtc import halrtc
from matplotlib.figure import Figure

from cross_sklearn import (
    CrossTensorCompleter,
    CrossTensorCompleterCV,
    FunctionTensor,
    TuckerTensor,
    datasets,
)
from cross_sklearn.metrics import relative_error

Claims = Iterator[tuple[str, bool, str]]
PAIR = {"Algorithm 2": CrossTensorCompleter(3), "refined": CrossTensorCompleter(method="refined")}
NOISE = "standard deviation of the noise, σ"
BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
TUNED = {"cross-validation": CrossTensorCompleterCV(np.arange(1.5, 4.1, 0.25), random_state=0)}


def gaussian(shape: tuple[int, ...], noise: float, random_state: int) -> tuple[Any, TuckerTensor]:
    """The paper's Gaussian model, with noise drawn only for the entries that are read."""
    rng = np.random.default_rng([random_state, 1])
    truth = random_tucker(shape, rng)
    return FunctionTensor(
        lambda X: truth.entries(X) + rng.normal(0, noise, len(X)), shape, batch_size=10**6
    ), truth


def trial(make: Callable, sizes: tuple[int, int], estimators: dict, draws: int) -> np.ndarray:
    """Return the mean error and the mean seconds of each estimator, all on the same crosses.

    The refined method is slower, and is drawn only for comparison, so it gets the first three.
    """
    found = np.full((draws, 2, len(estimators)), np.nan)
    for seed in range(draws):
        observed, truth = make(random_state=seed)
        measured = measure(observed, *sizes, seed=seed)
        for k, (name, estimator) in enumerate(estimators.items()):
            if name == "refined" and seed >= 3:
                continue
            seconds = timed(partial(estimator.fit, measured))[1]
            found[seed, :, k] = relative_error(truth, estimator.tensor_), seconds
    return np.nanmean(found, axis=0)


def panels(figure: Figure, rows: int, columns: int) -> np.ndarray:
    figure.set_size_inches(5.8 * columns, 3.8 * rows)
    return np.ravel(figure.subplots(rows, columns))


def curves(ax: Any, x: Sequence, columns: np.ndarray, names: Sequence[str], **labels: str) -> None:
    for name, column in zip(names, columns.T, strict=True):
        ax.plot(x, column, "k.--" if name == "refined" else ".-", label=name)
    ax.set(**{"yscale": "log", "ylabel": "relative error"} | labels)
    ax.legend(fontsize=8, **BESIDE)


def pairs(ax: Any, x: Sequence, found: dict[str, np.ndarray], **labels: str) -> None:
    """Draw Algorithm 2 as a solid line, and the refined method dashed in the same colour."""
    for name, columns in found.items():
        (line,) = ax.plot(x, columns[:, 0], ".-", label=name)
        ax.plot(x, columns[:, 1], ".--", color=line.get_color())
    ax.set(**{"yscale": "log", "ylabel": "relative error"} | labels)
    ax.legend(fontsize=8, title="solid: Algorithm 2\ndashed: refined", title_fontsize=8, **BESIDE)


def noise_and_multiplier(figure: Figure, quick: bool) -> Claims:
    noises = [0.01, 0.1, 1] if quick else [0.01, 0.03, 0.1, 0.3, 0.6, 1]
    fixed = {f"c = {c}": CrossTensorCompleter(c) for c in (1.5, 2, 2.5, 3, 3.5)}
    estimators, found = fixed | TUNED | {"refined": PAIR["refined"]}, []
    for ax, (p, m) in zip(panels(figure, 1, 2), [(50, 10), (80, 15)], strict=True):
        makers = [partial(gaussian, (p,) * 3, noise) for noise in noises]
        found.append(
            np.array([trial(make, (m, m), estimators, 5 if quick else 200)[0] for make in makers])
        )
        curves(
            ax,
            noises,
            found[-1],
            estimators,
            xscale="log",
            xlabel=NOISE,
            title=f"p = {p}, m = g = {m}",
        )
    tuned = np.array(found)[:, :, 5]
    yield (
        "The error falls with the noise",
        bool((np.diff(tuned) > 0).all()),
        f"cross-validated, p = 50: {tuned[0, -1]:.2g} at σ = 1, {tuned[0, 0]:.2g} at 0.01",
    )
    errors = np.vstack(found)[:, :6]
    excess = errors / errors.min(axis=1, keepdims=True)
    for name, k in (("c = 3", 3), ("Cross-validation", 5)):
        typical, worst = np.median(excess[:, k]), excess[:, k].max()
        text = f"{typical:.2f}× the best choice's error in the median, {worst:.2f}× at worst"
        yield f"{name} is best at every σ (within 25%)", worst < 1.25, text


def body_and_fibers(figure: Figure, quick: bool) -> Claims:
    sizes, make = [6, 14, 30] if quick else [6, 10, 14, 22, 30], partial(gaussian, (50,) * 3, 0.3)
    found = np.array(
        [[trial(make, (m, g), PAIR | TUNED, 3 if quick else 60)[0] for g in sizes] for m in sizes]
    )
    for ax, (k, title) in zip(
        panels(figure, 1, 2), [(0, "c = 3"), (2, "cross-validation")], strict=True
    ):
        pairs(
            ax,
            sizes,
            {f"m = {m}": row[:, [k, 1]] for m, row in zip(sizes, found, strict=True)},
            xlabel="fibers in each arm, g",
            title=title,
        )
    paper = found[:, :, 0]
    held = bool((paper[-1] < paper[0]).all() and (paper[:, -1] < paper[:, 0]).all())
    yield (
        "The error falls as m and g grow",
        held,
        f"{paper[0, 0]:.2g} at 6, {paper[-1, -1]:.2g} at 30",
    )
    ratio = np.median(found[:, :, 2] / paper)
    yield (
        "c = 3 is like cross-validation over m and g",
        0.8 < ratio < 1.25,
        f"cross-validation has {ratio:.2f}× the error in the median",
    )


def dimension(figure: Figure, quick: bool) -> Claims:
    lengths = [100, 300, 500] if quick else [100, 200, 300, 400, 500]
    found = {
        f"m = g = {m}": np.array(
            [
                trial(partial(gaussian, (p,) * 3, 0.3), (m, m), PAIR, 4 if quick else 100)
                for p in lengths
            ]
        )
        for m in (10, 15, 20, 25)
    }
    for k, (ax, label) in enumerate(
        zip(panels(figure, 1, 2), ["relative error", "seconds to fit"], strict=True)
    ):
        pairs(
            ax,
            lengths,
            {name: rows[:, k] for name, rows in found.items()},
            xlabel="length of each mode, p",
            ylabel=label,
        )
    growth = max(rows[-1, 0, 0] / rows[0, 0, 0] for rows in found.values())
    yield (
        "Recovery is stable up to p = 500",
        growth < 1.5,
        f"at most {growth:.2f}× the error at p = 100",
    )
    seconds = max(rows[-1, 1, 0] for rows in found.values())
    yield "500³ takes under 10 s", seconds < 10, f"{1e3 * seconds:.1f} ms, for the Tucker form"


def _with_lrtc(size: int, variance: float, draws: int) -> np.ndarray:
    make, found = partial(datasets.make_gaussian, noise=variance**0.5), []
    for seed in range(draws):
        observed, truth = make(random_state=seed)
        mask = measure(observed, size, size, seed).mask()
        estimate, seconds = timed(partial(halrtc, observed, mask))
        found.append([relative_error(truth, estimate), seconds])
    return np.column_stack([trial(make, (size, size), PAIR, draws), np.mean(found, axis=0)])


def against_lrtc(figure: Figure, quick: bool) -> Claims:
    truth = datasets.make_gaussian(random_state=0)[1]
    error = relative_error(truth, halrtc(truth, np.random.default_rng(1).random(truth.shape) < 0.4))
    yield (
        "(A check of ours: HaLRTC recovers a tensor from 40% of its entries)",
        error < 1e-3,
        f"error {error:.1g}",
    )
    axes, names, draws = panels(figure, 2, 2), [*PAIR, "HaLRTC"], 1 if quick else 10
    sizes, variances = ([6, 20], [0.01, 1]) if quick else ([6, 10, 15, 20], [0.01, 0.1, 0.3, 1])
    by_size = np.array([_with_lrtc(m, 0.3, draws) for m in sizes])
    by_noise = np.array([_with_lrtc(10, variance, draws) for variance in variances])
    for k, label in enumerate(["relative error", "seconds"]):
        curves(
            axes[k],
            sizes,
            by_size[:, k],
            names,
            xlabel="body size and fibers, m = g",
            ylabel=label,
            title="σ² = 0.3",
        )
        curves(
            axes[2 + k],
            variances,
            by_noise[:, k],
            names,
            xlabel="variance of the noise, σ²",
            ylabel=label,
            title="m = g = 10",
        )
    both = np.concatenate([by_size, by_noise])
    errors, times = (both[:, :, 0] / both[:, :, 2]).T
    yield (
        "Cross has a smaller error than LRTC on the cross",
        errors.max() < 1,
        f"{errors.min():.2f}× to {errors.max():.2f}× its error",
    )
    yield (
        "Cross is much faster than LRTC",
        times.max() < 0.1,
        f"at least {1 / times.max():.0f}× faster",
    )


def counts(figure: Figure, quick: bool) -> Claims:
    totals, draws = [10**5, 10**6, 10**7, 10**8], 2 if quick else 50
    models = [
        ("Poisson", datasets.make_poisson, "intensity"),
        ("Multinomial", datasets.make_multinomial, "n_draws"),
    ]
    for ax, (name, make, total) in zip(panels(figure, 1, 2), models, strict=True):
        found = {
            f"m = g = {m}": np.array(
                [trial(partial(make, **{total: n}), (m, m), PAIR, draws)[0] for n in totals]
            )
            for m in ((10, 25) if quick else (10, 15, 20, 25))
        }
        pairs(ax, totals, found, xscale="log", xlabel="total count", title=name)
        paper = np.array(list(found.values()))[:, :, 0]
        text = f"m = g = 25: {paper[-1, 0]:.2g} at 10⁵ counts, {paper[-1, -1]:.2g} at 10⁸"
        yield (
            f"{name} counts: the error falls steadily with the count",
            bool((np.diff(paper) < 0).all()),
            text,
        )


def approximately_low_rank(figure: Figure, quick: bool) -> Claims:
    decays, draws = [0.5, 1, 2, 4], 2 if quick else 50

    def over_decay(noise: float, size: int) -> np.ndarray:
        makers = [
            partial(datasets.make_approximately_low_rank, decay=a, noise=noise) for a in decays
        ]
        return np.array([trial(make, (size, size), PAIR, draws)[0] for make in makers])

    by_noise = {f"σ = {noise}": over_decay(noise, 10) for noise in (0, 0.001, 0.01, 0.3)}
    by_size = {f"m = g = {m}": over_decay(0.3, m) for m in (10, 20)}
    for ax, found, title in zip(
        panels(figure, 1, 2), (by_noise, by_size), ("m = g = 10", "σ = 0.3"), strict=True
    ):
        pairs(ax, decays, found, xlabel="decay of the spectrum, α", title=title)
    clean, loud = by_noise["σ = 0"][-1, 0], by_size["m = g = 20"][-1, 0]
    yield (
        "Fast decay allows a good completion, without noise",
        clean < 0.1,
        f"error {clean:.2g} at α = 4",
    )
    yield (
        "The same at the paper's σ = 0.3",
        loud < 0.5,
        f"error {loud:.2g}: as the paper scales it, the signal is 20 times weaker than that noise",
    )


def order_four(figure: Figure, quick: bool) -> Claims:
    noises, draws = [0.01, 0.1, 0.3, 1], 3 if quick else 100
    found = {
        f"m = g = {m}": np.array(
            [trial(partial(gaussian, (30,) * 4, noise), (m, m), PAIR, draws)[0] for noise in noises]
        )
        for m in (6, 10, 14)
    }
    pairs(panels(figure, 1, 1)[0], noises, found, xscale="log", xlabel=NOISE, title="30⁴, rank 3")
    exact = {"": CrossTensorCompleter(method="noiseless")}
    error = trial(partial(gaussian, (30,) * 4, 0), (3, 3), exact, draws)[0, 0]
    yield "Order 4 is recovered from its degrees of freedom", error < 1e-9, f"error {error:.1g}"

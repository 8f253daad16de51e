"""A picture of one restoration: before, after, residual, the noise, any PSF, and convergence."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from .._api.solution import Solution
from .._diagnostics.errors import ParameterError
from .._files import atomic
from .._image.image import Image
from .._noise.model import NoiseModel
from .._problems.extras import imported
from .._solvers.driver import Check
from .._system.files import canonical

_MOST_CURVES = 4


def _figure() -> Any:
    return imported("matplotlib.figure", "plot", "--report").Figure(figsize=(15, 9), layout="constrained")


def check(path: Path, others: list[Path]) -> None:
    if path.suffix.lower()[1:] not in _figure().canvas.get_supported_filetypes():
        raise ParameterError("a report must end with .png, .jpg, .pdf or .svg")
    if canonical(path) in map(canonical, others):
        raise ParameterError("the report needs a name other than those of IN and OUT")


def _draw_convergence(panel: Any, history: list[Check]) -> None:
    panel.semilogy([c.iterations for c in history], [max(c.error, 1e-16) for c in history], "o-")
    measure = "residual" if history[-1].gap is None else "proven gap"
    limits = (0, 1.05 * history[-1].iterations + 1)
    panel.set(title="Convergence", xlabel="iteration", ylabel=f"{measure} / energy", xlim=limits)


def _radial(spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in cycles per pixel, and the root of the mean power at each."""
    if spectrum.size == 1:
        return np.array([0, 0.5]), np.full(2, spectrum.item() ** 0.5)
    rings = np.rint(np.sqrt((np.indices(spectrum.shape) ** 2).sum(axis=0))).astype(int).ravel()
    side = max(spectrum.shape)
    power = np.bincount(rings, spectrum.ravel())[:side] / np.bincount(rings)[:side]
    return np.arange(side) / (2 * side), np.sqrt(power)


def _draw_noise(level: Any, spectrum: Any, noises: list[NoiseModel], shown: tuple[float, float]) -> None:
    for index, noise in enumerate(noises[:_MOST_CURVES]):
        knots, variance = noise.curve
        if len(knots) == 1:
            knots, variance = np.array(shown), np.ones(2)
        label = f"component {index}, σ = {noise.sigma:.3g}" if len(noises) > 1 else f"σ = {noise.sigma:.3g}"
        level.plot(knots, noise.sigma * np.sqrt(variance), f"C{index}", label=label)
        spectrum.plot(*_radial(noise.spectrum), f"C{index}")
        if noise.kept is not None:
            spectrum.plot(*_radial(noise.kept), f"C{index}:", label="kept: texture or noise")
    level.set(title="Noise against brightness", xlabel="brightness", ylabel="standard deviation")
    spectrum.set(title="Noise spectrum", xlabel="cycles per pixel", ylabel="amplitude")
    for panel in (level, spectrum):
        panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
        if panel.get_legend_handles_labels()[0]:
            panel.legend()
        if not noises:
            panel.set(xticks=[], yticks=[])
            panel.text(0.5, 0.5, "not estimated", ha="center", transform=panel.transAxes)


def _draw_psf(panel: Any, psf: Image) -> None:
    """The first. Of a volume's, the section along the optical axis, with its faint haze brightened."""
    shown = "ZX" if psf.size("Z") > 1 else "YX"
    index = [slice(None) if a in shown else 0 if a in "IC" else psf.size(a) // 2 for a in psf.axes]
    light = np.atleast_2d(psf.pixels[tuple(index)]).clip(0)
    panel.imshow(light ** (0.25 if shown == "ZX" else 0.7), cmap="gray", vmin=0)
    panel.set(title="PSF", xlabel="X, pixels", ylabel=f"{shown[0]}, pixels")


def draw(
    path: Path, before: np.ndarray, after: np.ndarray, solution: Solution, title: str, psf: Image | None
) -> None:
    if before.ndim == 3 and before.shape[-1] != 3:
        before, after = before[..., 0], after[..., 0]
    figure, residual = _figure(), np.nan_to_num(before - after, posinf=0, neginf=0)
    upper, lower = figure.subfigures(2, 1)
    panels, (level, spectrum, curve, *rest) = upper.subplots(1, 3), lower.subplots(1, 3 + (psf is not None))
    if psf is not None:
        _draw_psf(rest[0], psf)
    low, high = np.percentile(after, [0.2, 99.8])
    spread = 3 * residual.std() or 1.0
    shown = {
        "Before": (before, low, high),
        "After": (after, low, high),
        f"Before minus after (±{spread:.3g})": (residual, -spread, spread),
    }
    for panel, (name, (image, black, white)) in zip(panels, shown.items(), strict=True):
        panel.set_title(name)
        if image.ndim == 1 or len(image) == 1:
            panel.plot(image.ravel())
        else:
            panel.imshow(
                np.clip(np.nan_to_num(image - black) / (white - black or 1.0), 0, 1),
                cmap="gray",
                vmin=0,
                vmax=1,
            )
            panel.set_axis_off()
    _draw_noise(
        level, spectrum, [noise for found in solution._findings for noise in found.choice.noises], (low, high)
    )
    _draw_convergence(curve, solution.history)
    figure.suptitle(title, parse_math=False)
    with atomic.replacing(path) as partial:
        figure.savefig(partial, format=path.suffix.lower()[1:], dpi=110)

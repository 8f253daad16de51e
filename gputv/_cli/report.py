"""A picture of one restoration: before, after, residual and convergence."""

from __future__ import annotations

import importlib
from pathlib import Path
from typing import Any

import numpy as np

from .._files import atomic
from .._solvers.driver import Check


def _figure() -> Any:
    try:
        return importlib.import_module("matplotlib.figure").Figure(figsize=(11, 9), layout="constrained")
    except ImportError as error:
        raise ImportError("--report needs Matplotlib; install gputv's `plot` extra") from error


def check(path: Path, others: list[Path]) -> None:
    if path.suffix.lower()[1:] not in _figure().canvas.get_supported_filetypes():
        raise ValueError("a report must end with .png, .jpg, .pdf or .svg")
    if path.resolve() in [other.resolve() for other in others]:
        raise ValueError("the report needs a name other than those of IN and OUT")


def draw(path: Path, before: np.ndarray, after: np.ndarray, history: list[Check], title: str) -> None:
    if before.ndim == 3 and before.shape[-1] != 3:
        before, after = before[..., 0], after[..., 0]
    figure, residual = _figure(), np.nan_to_num(before - after, posinf=0, neginf=0)
    *panels, curve = figure.subplots(2, 2).flat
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
    curve.semilogy([c.iterations for c in history], [max(c.error, 1e-16) for c in history], "o-")
    measure = "residual" if history[-1].gap is None else "proven gap"
    curve.set(
        title="Convergence",
        xlabel="iteration",
        ylabel=f"{measure} / energy",
        xlim=(0, 1.05 * history[-1].iterations + 1),
    )
    figure.suptitle(title, parse_math=False)
    with atomic.replacing(path) as partial:
        figure.savefig(partial, format=path.suffix.lower()[1:], dpi=110)

"""Writes the PSF of a deblurring."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from .. import io
from .._api.images.arrangement import Arrangement
from .._api.solution import Solution
from .._diagnostics.errors import ParameterError
from .._image.geometry import Geometry
from .._image.image import Image
from .._image.views import shown_steps
from .._problems.measured_psf import stacked
from .._system.files import canonical


def check(path: Path, others: list[Path]) -> None:
    if path.suffix.lower() not in (".tif", ".tiff", ".npy", ".png"):
        raise ParameterError("a PSF is saved as .tif, .npy or .png")
    if canonical(path) in map(canonical, others):
        raise ParameterError("the PSF needs a name other than those of IN, OUT and the report")


def psf_image(solution: Solution, arrangement: Arrangement) -> Image | None:
    """With a page for each of the file's pictures, if they have their own."""
    if solution.psf is None:
        return None
    first, *others = (call.psf for call in solution._calls if call is not None)
    axes = arrangement.space + "C" * (first.ndim > len(arrangement.space))
    if not all(np.array_equal(psf, first) for psf in others):
        first, axes = stacked([first, *[psf for psf in others if psf.ndim == first.ndim]], 0), f"I{axes}"
    image = arrangement.image
    return Image(first, axes, Geometry.from_steps(shown_steps(image), image.geometry.unit))


def save(path: Path, psf: Image) -> None:
    if path.suffix.lower() == ".npy":
        psf = Image(psf.pixels, psf.axes)
    elif path.suffix.lower() == ".png":
        psf = Image(np.rint(psf.pixels.clip(0) * (65535 / psf.pixels.max())).astype(np.uint16), psf.axes)
    else:
        psf = psf.replace(pixels=psf.pixels.astype(np.float32))
    io.write(path, psf)

"""The common point spread functions, as `gputv.psf` exports them."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .._backends.arrays import to_host
from .._diagnostics.errors import ParameterError, ParameterTypeError
from . import measured_psf, validation

_LARGEST = 1 << 26  # values


def check_size(*sizes: float) -> None:
    if math.prod(sizes) > _LARGEST:
        raise ParameterError(f"this PSF would be {max(sizes):.0f} pixels wide, which is too large")


def gaussian(sigma: float | tuple[float, ...], *, size: int | None = None, ndim: int = 2) -> np.ndarray:
    """A Gaussian with that standard deviation in pixels, or with one for each axis.

    By default it is cut at four standard deviations.
    """
    widths = [
        validation.positive("sigma", s)
        for s in (sigma if isinstance(sigma, tuple | list) else [sigma] * validation.whole("ndim", ndim))
    ]
    sizes = [2 * math.ceil(4 * s) + 1 if size is None else validation.whole("size", size) for s in widths]
    check_size(*sizes)
    psf = np.ones(())
    for width, n in zip(widths, sizes, strict=True):
        psf = np.multiply.outer(psf, np.exp(-0.5 * ((np.arange(n) - n // 2) / width) ** 2))
    return psf / psf.sum()


def disk(radius: float) -> np.ndarray:
    """Defocus: a uniform disk, with a rim that fades across one pixel."""
    half = math.ceil(validation.positive("radius", radius) - 0.5)
    check_size(2 * half + 1, 2 * half + 1)
    axis = np.arange(-half, half + 1)
    psf = np.clip(radius + 0.5 - np.hypot(axis[:, None], axis), 0, 1)
    return psf / psf.sum()


def motion(length: float, angle: float = 0.0) -> np.ndarray:
    """Uniform motion over ``length`` pixels, at ``angle`` degrees anticlockwise from the rows."""
    reach = max(validation.positive("length", length) - 1, 0) / 2
    turn = math.radians(validation.number("angle", angle, -math.inf))
    up, right = round(math.sin(turn), 12), round(math.cos(turn), 12)
    halves = [math.ceil(reach * abs(part)) for part in (up, right)]
    check_size(*[2 * half + 1 for half in halves])
    rows, columns = np.meshgrid(*[np.arange(-half, half + 1) for half in halves], indexing="ij", sparse=True)
    along, across = columns * right - rows * up, columns * up + rows * right
    psf = np.maximum(1 - np.hypot(np.maximum(abs(along) - reach, 0), across), 0)
    return psf / psf.sum()


def prepare(measured: ArrayLike, *, channel_axis: int | None = None) -> np.ndarray:
    """A usable PSF from a picture of a bead or a star.

    The background, which is the level at the picture's border, is removed. So are the noise around the
    brightest bead, and any other beads. What is left is centred to a fraction of a pixel, cropped to 99.9% of
    its light, and normalised. With a ``channel_axis``, each channel is prepared on its own.

    >>> import numpy as np
    >>> prepare(100 + np.array([0, 0, 0, 0, 0, 0, 20, 60, 20, 0, 0]))
    array([0.2, 0.6, 0.2])
    """
    if isinstance(measured, str) or hasattr(measured, "__fspath__"):
        raise ParameterTypeError(
            "measured must be an array, not a file name", "read the file first", "measured"
        )
    if np.ma.is_masked(measured):
        raise ParameterError(
            "measured has masked values", "fill them first, with the background's level", "measured"
        )
    picture = to_host(measured)
    if picture.dtype.kind not in "biuf" or not picture.size or picture.ndim <= (channel_axis is not None):
        raise ParameterError(
            f"measured must be a picture of real numbers, not {picture.dtype} of shape {picture.shape}",
            parameter="measured",
        )
    picture = picture.astype(float)
    if not np.isfinite(picture).all():
        raise ParameterError(
            "measured must be finite, but it holds NaN or infinite values", parameter="measured"
        )
    if channel_axis is None:
        return measured_psf.prepared(picture)
    channels = np.moveaxis(picture, channel_axis, 0)
    return measured_psf.stacked([measured_psf.prepared(channel) for channel in channels], channel_axis)

"""Point spread functions. Each sums to 1, and has its origin at ``size // 2``."""

from __future__ import annotations

import math as _math

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike

from ._backends.arrays import to_host as _to_host
from ._diagnostics.errors import ParameterError as _ParameterError
from ._diagnostics.errors import ParameterTypeError as _ParameterTypeError
from ._problems import measured_psf as _measured
from ._problems import validation as _validation

__all__ = ["disk", "gaussian", "motion", "prepare"]

_LARGEST = 1 << 26  # values


def _check_size(*sizes: float) -> None:
    if _math.prod(sizes) > _LARGEST:
        raise _ParameterError(f"this PSF would be {max(sizes):.0f} pixels wide, which is too large")


def gaussian(sigma: float | tuple[float, ...], *, size: int | None = None, ndim: int = 2) -> _np.ndarray:
    """A Gaussian with that standard deviation in pixels, or with one for each axis.

    By default it is cut at four standard deviations.
    """
    widths = [
        _validation.positive("sigma", s)
        for s in (sigma if isinstance(sigma, tuple | list) else [sigma] * _validation.whole("ndim", ndim))
    ]
    sizes = [2 * _math.ceil(4 * s) + 1 if size is None else _validation.whole("size", size) for s in widths]
    _check_size(*sizes)
    psf = _np.ones(())
    for width, n in zip(widths, sizes, strict=True):
        psf = _np.multiply.outer(psf, _np.exp(-0.5 * ((_np.arange(n) - n // 2) / width) ** 2))
    return psf / psf.sum()


def disk(radius: float) -> _np.ndarray:
    """Defocus: a uniform disk, with a rim that fades across one pixel."""
    half = _math.ceil(_validation.positive("radius", radius) - 0.5)
    _check_size(2 * half + 1, 2 * half + 1)
    axis = _np.arange(-half, half + 1)
    psf = _np.clip(radius + 0.5 - _np.hypot(axis[:, None], axis), 0, 1)
    return psf / psf.sum()


def motion(length: float, angle: float = 0.0) -> _np.ndarray:
    """Uniform motion over ``length`` pixels, at ``angle`` degrees anticlockwise from the rows."""
    reach = max(_validation.positive("length", length) - 1, 0) / 2
    turn = _math.radians(_validation.number("angle", angle, -_math.inf))
    up, right = round(_math.sin(turn), 12), round(_math.cos(turn), 12)
    halves = [_math.ceil(reach * abs(part)) for part in (up, right)]
    _check_size(*[2 * half + 1 for half in halves])
    rows, columns = _np.meshgrid(
        *[_np.arange(-half, half + 1) for half in halves], indexing="ij", sparse=True
    )
    along, across = columns * right - rows * up, columns * up + rows * right
    psf = _np.maximum(1 - _np.hypot(_np.maximum(abs(along) - reach, 0), across), 0)
    return psf / psf.sum()


def prepare(measured: _ArrayLike, *, channel_axis: int | None = None) -> _np.ndarray:
    """A usable PSF from a picture of a bead or a star.

    The background, which is the level at the picture's border, is removed. So are the noise around the
    brightest bead, and any other beads. What is left is centred to a fraction of a pixel, cropped to 99.9% of
    its light, and normalised. With a ``channel_axis``, each channel is prepared on its own.

    >>> import numpy as np
    >>> prepare(100 + np.array([0, 0, 0, 0, 0, 0, 20, 60, 20, 0, 0]))
    array([0.2, 0.6, 0.2])
    """
    if isinstance(measured, str) or hasattr(measured, "__fspath__"):
        raise _ParameterTypeError(
            "measured must be an array, not a file name", "read the file first", "measured"
        )
    if _np.ma.is_masked(measured):
        raise _ParameterError(
            "measured has masked values", "fill them first, with the background's level", "measured"
        )
    picture = _to_host(measured)
    if picture.dtype.kind not in "biuf" or not picture.size or picture.ndim <= (channel_axis is not None):
        raise _ParameterError(
            f"measured must be a picture of real numbers, not {picture.dtype} of shape {picture.shape}",
            parameter="measured",
        )
    picture = picture.astype(float)
    if not _np.isfinite(picture).all():
        raise _ParameterError(
            "measured must be finite, but it holds NaN or infinite values", parameter="measured"
        )
    if channel_axis is None:
        return _measured.prepared(picture)
    channels = _np.moveaxis(picture, channel_axis, 0)
    return _measured.stacked([_measured.prepared(channel) for channel in channels], channel_axis)

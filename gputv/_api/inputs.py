"""Turns what callers pass as arrays into arrays that gputv can read."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._backends.arrays import Array, on_device, to_host

_DLPACK_GPUS = (2, 13)  # CUDA, and CUDA managed memory


def is_lazy(array: object) -> bool:
    """Whether this is an array that is read a region at a time: Zarr's, Dask's, or one in a file."""
    return type(array).__module__.partition(".")[0] in ("zarr", "dask", "gputv") and hasattr(array, "shape")


def _converted(value: Any) -> Array:
    if isinstance(value, np.ndarray) or on_device(value) or is_lazy(value):
        return (
            value.data if np.ma.isMaskedArray(value) else value if type(value) is not np.matrix else value.A
        )
    if not hasattr(value, "__dlpack__"):
        return np.asarray(value)
    value = value.detach() if hasattr(value, "detach") else value
    if value.__dlpack_device__()[0] not in _DLPACK_GPUS:
        return np.from_dlpack(value)
    from .._backends.cuda.availability import import_cupy

    return import_cupy().from_dlpack(value)


def as_array(name: str, value: Any) -> Array:
    if isinstance(value, str | bytes) or hasattr(value, "__fspath__"):
        raise TypeError(
            f"{name} must be an array, not a file name; read the file first, or use the gputv command"
        )
    array = _converted(value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex; pass its magnitude, or its real and imaginary parts as channels")
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must be an array of real numbers, not {type(value).__name__} of dtype {array.dtype}"
        )
    if 0 in array.shape:
        raise ValueError(f"{name} is empty: its shape is {tuple(array.shape)}")
    if not array.shape:
        raise ValueError(f"{name} is a single number; it needs at least one axis")
    return array


def as_mask(value: Any) -> Array:
    mask = as_array("missing", value)
    if mask.dtype.kind == "f":
        raise TypeError(
            f"missing must be a boolean mask, True where unknown, not {mask.dtype}; try `mask > 0.5`"
        )
    return mask


def as_psf(value: Any, spatial_axes: int) -> np.ndarray:
    """The PSF on the host, normalised to sum 1."""
    psf = to_host(as_array("psf", value)).astype(np.float64)
    if psf.ndim != spatial_axes:
        raise ValueError(
            f"psf has {psf.ndim} axes, but the image has {spatial_axes} spatial axes; it needs one for each, "
            "and none for channels or a batch"
        )
    if not np.isfinite(psf).all():
        raise ValueError("psf must be finite, but it holds NaN or infinite values")
    if abs(psf.sum()) <= 1e-7 * np.abs(psf).sum():
        raise ValueError(
            "psf sums to zero, so it cannot be normalised and the image's brightness would be lost"
        )
    return psf / psf.sum()


def as_dtype(value: Any) -> np.dtype[Any]:
    try:
        dtype = np.dtype(value)
    except TypeError:
        raise TypeError(f"dtype {value!r} is not a NumPy dtype; try 'float32' or 'uint16'") from None
    if dtype.kind not in "biuf":
        raise TypeError(f"the result's dtype must be real, not {dtype}")
    return dtype

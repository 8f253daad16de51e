"""Checks ``dtype`` and ``out``."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._backends.arrays import Array, on_device
from ..._diagnostics.errors import ParameterError, ParameterTypeError
from ..._problems.rounding import within
from . import inputs


def result_dtype(image: Array, bounds: tuple[float, float], dtype: Any, out: Array | None) -> np.dtype[Any]:
    """Also checks ``out``, and that the bounds leave the dtype some value."""
    result, is_complex = dtype_of(image, dtype, out), image.dtype.kind == "c"
    if (result.kind == "c") != is_complex:
        kind = "complex" if is_complex else "real"
        raise ParameterTypeError(
            f"the image is {kind}, so the result's dtype must be {kind} too, not {result}", parameter="dtype"
        )
    if is_complex:
        return result
    low, high = within(bounds, result)
    if result.kind != "f":
        limits = (0, 1) if result.kind == "b" else (np.iinfo(result).min, np.iinfo(result).max)
        low, high = max(low, limits[0]), min(high, limits[1])
    if low > high:
        raise ParameterError(
            f"no {result.name} value lies within the bounds {bounds}", "give another dtype", "dtype"
        )
    return result


def dtype_of(image: Array, dtype: Any, out: Array | None) -> np.dtype[Any]:
    wanted = None if dtype is None else inputs.as_dtype(dtype)
    if out is None:
        return image.dtype if wanted is None else wanted
    if not (isinstance(out, np.ndarray) or on_device(out) or inputs.is_lazy(out)) or hasattr(out, "dask"):
        raise ParameterTypeError(
            f"out must be a NumPy, CuPy or Zarr array, or a memory map, not {type(out).__name__}",
            parameter="out",
        )
    if tuple(out.shape) != tuple(image.shape):
        raise ParameterError(
            f"out has shape {tuple(out.shape)}, but the image has {tuple(image.shape)}", parameter="out"
        )
    if getattr(out, "read_only", False) or (isinstance(out, np.ndarray) and not out.flags.writeable):
        raise ParameterError("out is read-only", "pass a writable array", "out")
    if wanted is not None and wanted != out.dtype:
        raise ParameterError(
            f"dtype is {wanted}, but out has dtype {out.dtype}", "give only one of them", "dtype"
        )
    return inputs.as_dtype(out.dtype)

"""Checks ``dtype`` and ``out``."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._backends.arrays import Array, on_device
from ..._problems.rounding import within
from . import inputs
from .request import Request


def result_dtype(request: Request, dtype: Any, out: Array | None) -> np.dtype[Any]:
    """Also checks ``out``, and that the bounds leave the dtype some value."""
    result = _dtype_of(request, dtype, out)
    if (result.kind == "c") != request.layout.paired:
        kind = "complex" if request.layout.paired else "real"
        raise TypeError(f"the image is {kind}, so the result's dtype must be {kind} too, not {result}")
    if request.layout.paired:
        return result
    low, high = within(request.bounds, result)
    if result.kind != "f":
        limits = (0, 1) if result.kind == "b" else (np.iinfo(result).min, np.iinfo(result).max)
        low, high = max(low, limits[0]), min(high, limits[1])
    if low > high:
        raise ValueError(
            f"no {result.name} value lies within the bounds {request.bounds}; give another dtype"
        )
    return result


def _dtype_of(request: Request, dtype: Any, out: Array | None) -> np.dtype[Any]:
    wanted = None if dtype is None else inputs.as_dtype(dtype)
    if out is None:
        return request.image.dtype if wanted is None else wanted
    if not (isinstance(out, np.ndarray) or on_device(out) or inputs.is_lazy(out)) or hasattr(out, "dask"):
        raise TypeError(f"out must be a NumPy, CuPy or Zarr array, or a memory map, not {type(out).__name__}")
    if tuple(out.shape) != request.layout.shape:
        raise ValueError(f"out has shape {tuple(out.shape)}, but the image has {request.layout.shape}")
    if getattr(out, "read_only", False) or (isinstance(out, np.ndarray) and not out.flags.writeable):
        raise ValueError("out is read-only; pass a writable array")
    if wanted is not None and wanted != out.dtype:
        raise ValueError(f"dtype is {wanted}, but out has dtype {out.dtype}; give only one of them")
    return inputs.as_dtype(out.dtype)

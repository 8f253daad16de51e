"""Turns what callers pass as arrays into arrays that gputv can read."""

from __future__ import annotations

import sys
from typing import Any, NamedTuple

import numpy as np

from ..._backends.arrays import Array, ends, on_device, to_host
from ..._diagnostics.errors import ParameterError, ParameterTypeError
from ..._image.image import Image

_DLPACK_GPUS = (2, 13)  # CUDA, and CUDA managed memory


class Masked(NamedTuple):
    """A masked array whose values or mask may be lazy."""

    values: Array
    mask: Array


def is_lazy(array: object) -> bool:
    """Whether this is an array that is read a region at a time: Zarr's, Dask's, or one in a file."""
    return type(array).__module__.partition(".")[0] in ("zarr", "dask", "gputv") and hasattr(array, "shape")


def _resolved_tensor(tensor: Any) -> Any:
    """A PyTorch tensor whose buffer holds its values, in a dtype that NumPy has."""
    tensor = tensor.detach()
    if getattr(tensor, "is_quantized", False):
        tensor = tensor.dequantize()
    if "sparse" in str(getattr(tensor, "layout", "")):
        tensor = tensor.to_dense()
    if any(name in str(tensor.dtype) for name in ("bfloat16", "float8", "float4")):
        tensor = tensor.float()
    if "complex32" in str(tensor.dtype):
        tensor = tensor.cfloat()
    return tensor.resolve_conj().resolve_neg() if hasattr(tensor, "resolve_neg") else tensor


def _is_masked_dask(value: Any) -> bool:
    return hasattr(value, "dask") and np.ma.isMaskedArray(getattr(value, "_meta", None))


def _holds_masks(value: Any) -> bool:
    """Whether this is a list of masked arrays, whose masks `np.asarray` would drop."""
    return (
        isinstance(value, list | tuple)
        and not all(isinstance(item, float | int) for item in value[:1])
        and any(np.ma.isMaskedArray(item) or _holds_masks(item) for item in value)
    )


def own_mask(value: Any) -> Array | None:
    """Where a masked array says that it is unknown."""
    if isinstance(value, Masked):
        return value.mask
    if _is_masked_dask(value):
        return sys.modules["dask.array"].ma.getmaskarray(value)
    if _holds_masks(value):
        masks = [own_mask(item) for item in value]
        return np.array(
            [np.zeros(np.shape(v), bool) if m is None else m for v, m in zip(value, masks, strict=True)]
        )
    return np.ma.getmaskarray(value) if np.ma.is_masked(value) else None


def _converted(value: Any) -> Array:
    if isinstance(value, Masked):
        return value.values
    if _is_masked_dask(value):
        return sys.modules["dask.array"].ma.getdata(value)
    if isinstance(value, np.ndarray):
        return value if type(value) in (np.ndarray, np.memmap) else np.asarray(value)
    if hasattr(value, "dask") and on_device(getattr(value, "_meta", None)):
        return value.map_blocks(to_host, meta=np.empty((0,) * value.ndim, value.dtype))
    if on_device(value) or is_lazy(value):
        return value
    if type(value).__module__.startswith("PIL.") and value.mode in ("P", "PA"):
        return np.asarray(value.convert("RGBA" if value.has_transparency_data else "RGB"))
    if hasattr(value, "toarray"):  # SciPy's sparse arrays
        return value.toarray()
    if not hasattr(value, "__dlpack__"):
        return np.asarray(value)
    value = _resolved_tensor(value) if hasattr(value, "detach") else value
    if value.__dlpack_device__()[0] not in _DLPACK_GPUS:
        return np.from_dlpack(value)
    from ..._backends.cuda.availability import import_cupy

    return import_cupy().from_dlpack(value)


def as_array(name: str, value: Any, may_be_complex: bool = False) -> Array:
    if isinstance(value, str | bytes) or hasattr(value, "__fspath__"):
        raise ParameterTypeError(
            f"{name} must be an array, not a file name",
            "read the file first with gputv.io.read, or use the gputv command",
            name,
        )
    if isinstance(value, Image):
        raise ParameterTypeError(
            f"{name} is an Image where a plain array is needed", "pass its pixels, or Images throughout", name
        )
    array = _converted(value)
    if array.dtype.kind == "c" and not may_be_complex:
        raise ParameterTypeError(f"{name} is complex, but must be real", parameter=name)
    if array.dtype.kind not in "biufc":
        kinds = "real or complex" if may_be_complex else "real"
        raise ParameterTypeError(
            f"{name} must be an array of {kinds} numbers, not {type(value).__name__} of dtype {array.dtype}",
            parameter=name,
        )
    if 0 in array.shape:
        raise ParameterError(f"{name} is empty: its shape is {tuple(array.shape)}", parameter=name)
    if not array.shape:
        raise ParameterError(f"{name} is a single number", "it needs at least one axis", name)
    return array


def check_unmasked(name: str, value: Any) -> None:
    if (mask := own_mask(value)) is not None and mask.any():
        raise ParameterError(f"{name} has masked values", f"fill them first, as with {name}.filled(0)", name)


def as_whole(name: str, value: Any) -> np.ndarray:
    """A small array on the host, of which nothing may be unknown."""
    check_unmasked(name, value)
    return to_host(as_array(name, value)[...])


def as_dtype(value: Any) -> np.dtype[Any]:
    try:
        dtype = np.dtype(value)
    except TypeError:
        raise ParameterTypeError(
            f"dtype {value!r} is not a NumPy dtype", "try 'float32' or 'uint16'", "dtype"
        ) from None
    if dtype.kind not in "biufc":
        raise ParameterTypeError(
            f"the result's dtype must be real or complex, not {dtype}", parameter="dtype"
        )
    return dtype


def reading_dtype(image: Array) -> np.dtype[Any]:
    """float32, unless that would lose some of the data."""
    dtype = image.dtype
    if dtype.kind in "iu" and dtype.itemsize > 2 and not is_lazy(image):
        low, high = ends(image)
        return np.dtype(np.float32 if max(-low, high) <= 1 << 24 else np.float64)
    return np.dtype(np.float64 if dtype.itemsize > {"f": 4, "c": 8}.get(dtype.kind, 2) else np.float32)

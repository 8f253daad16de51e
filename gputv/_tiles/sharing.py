"""What a worker in another process can reach, whatever folder it was started in."""

from __future__ import annotations

import importlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._backends.arrays import Array, namespace, on_device
from .file_array import FileArray
from .lazy import LazyMask

_LOCAL_PROTOCOLS = {"file", "local", "memory", "dir"}


def _is_zarr(value: object) -> bool:
    return type(value).__module__.startswith("zarr.") and hasattr(value, "store") and hasattr(value, "shape")


def _kind(store: object) -> str:
    return type(store).__name__


def portable(array: Array) -> Array:
    """The same data, named by absolute paths."""
    if isinstance(array, LazyMask):
        return replace(array, arrays=tuple(map(portable, array.arrays)))
    if not _is_zarr(array) or _kind(array.store) != "LocalStore" or array.store.root.is_absolute():
        return FileArray.wrapping(array)
    store = type(array.store)(array.store.root.resolve(), read_only=array.store.read_only)
    mode = "r" if array.store.read_only else "r+"
    return importlib.import_module("zarr").open_array(store, path=array.path, mode=mode)


def _within_graph(array: Array) -> list[Any]:
    """The stored arrays that a Dask array reads."""
    layers = array.dask.layers.values()
    held = [value for layer in layers if layer.is_materialized() for value in layer.values()]
    held += [value for layer in layers for value, _ in getattr(layer, "indices", ())]
    values = [getattr(value, "value", value) for value in held]
    return [value for value in values if _is_zarr(value)]


def _is_remote(store: Any) -> bool:
    if _kind(store) == "FsspecStore":
        protocols = store.fs.protocol
        return not _LOCAL_PROTOCOLS & ({protocols} if isinstance(protocols, str) else set(protocols))
    return _kind(store) == "ObjectStore" and _kind(store.store) not in ("LocalStore", "MemoryStore")


def files_behind(array: Array) -> list[Path] | None:
    """What a worker must see to use a copy of this object, or None if only this process can use it."""
    if isinstance(array, LazyMask) or hasattr(array, "dask"):
        parts = array.arrays if isinstance(array, LazyMask) else _within_graph(array)
        found = [files_behind(part) for part in parts]
        return None if None in found else [path for paths in found for path in paths or ()]
    if isinstance(array, FileArray):
        return [array.path]
    if not _is_zarr(array):
        return None
    if _kind(array.store) == "LocalStore" and array.store.root.is_absolute():
        return [
            array.store.root / array.path / ("zarr.json" if array.metadata.zarr_format == 3 else ".zarray")
        ]
    return [] if _is_remote(array.store) else None


def is_raw(array: Array) -> bool:
    """Whether any small region of it is cheap to read, as one of compressed chunks is not."""
    if isinstance(array, LazyMask):
        return all(map(is_raw, array.arrays))
    return isinstance(array, np.ndarray | FileArray) or on_device(array)


def _files(array: Array) -> list[Path] | None:
    """Those that hold it, or None if that cannot be told."""
    mapped = array
    while isinstance(mapped, np.ndarray) and not isinstance(mapped, np.memmap):
        mapped = mapped.base
    if isinstance(array, np.ndarray) or on_device(array):
        return [Path(mapped.filename)] if getattr(mapped, "filename", None) else []
    return None if hasattr(array, "dask") else files_behind(portable(array)) or None


def may_overlap(first: Array, second: Array) -> bool:
    """Whether writing to the second could change the first."""
    if isinstance(first, LazyMask):
        return any(may_overlap(part, second) for part in first.arrays)
    if on_device(first) and on_device(second):
        return first.device == second.device and bool(namespace(first).may_share_memory(first, second))
    if (
        isinstance(first, np.ndarray)
        and isinstance(second, np.ndarray)
        and np.may_share_memory(first, second)
    ):
        return True
    ours, theirs = _files(first), _files(second)
    if ours is None or theirs is None:
        return True
    return any(a.exists() and b.exists() and a.samefile(b) for a in ours for b in theirs)

"""What a worker in another process can reach, whatever folder it was started in."""

from __future__ import annotations

import importlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._backends.arrays import Array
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

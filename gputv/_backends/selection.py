"""Chooses a back end."""

from __future__ import annotations

import functools
import warnings

from .arrays import Array, on_device
from .base import Backend
from .native import NativeBackend

BACKENDS = ("auto", "cuda", "native", "numpy")
# Below this many values, the transfers and the first compilation cost more than a GPU saves.
_LEAST_FOR_GPU = 1 << 20


class BackendUnavailable(RuntimeError, ValueError):
    """The back end that was asked for cannot run here. The message gives the remedy."""


@functools.cache
def native_backend() -> Backend:
    try:
        return NativeBackend()
    except ImportError as error:
        raise BackendUnavailable(
            f"the native back end was not built ({error}); install a C++17 compiler and reinstall gputv"
        ) from error


@functools.cache
def host_backend() -> Backend:
    try:
        return native_backend()
    except BackendUnavailable as error:
        warnings.warn(f"gputv is on the slow numpy path: {error}", stacklevel=2)
        return Backend()


def backend_of(array: Array) -> Backend:
    """A back end whose transforms take this array."""
    if not on_device(array):
        return Backend()
    from .cuda.backend import CudaBackend

    return CudaBackend(array.device.id)


def select(name: str, size: int = 0, device: int | None = None) -> Backend:
    """The back end of that name, for ``size`` values that are on that GPU or else on the host."""
    if name == "numpy":
        return Backend()
    if name == "native":
        return native_backend()
    if name == "auto" and device is None and size < _LEAST_FOR_GPU:
        return host_backend()
    from .cuda import availability

    if name == "cuda":
        return availability.backend(device)
    return availability.trusted_backend(device) or host_backend()

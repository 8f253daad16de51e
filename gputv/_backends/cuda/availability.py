"""Finds out whether a GPU can be used, and if not, says why and what to do."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from ..._diagnostics.errors import BackendUnavailable
from ..device import tally
from ..device.source import compiled
from .backend import CudaBackend

_EXTRAS = "gputv's `cuda12` or `cuda13` extra, whichever matches the CUDA version that nvidia-smi shows"
_OUT_OF_MEMORY, _OLD_DRIVER, _NO_DEVICE = 2, 35, 100


def import_cupy() -> Any:
    try:
        return importlib.import_module("cupy")
    except ModuleNotFoundError as error:
        raise BackendUnavailable("CuPy is not installed", f"install {_EXTRAS}") from error
    except ImportError as error:
        raise BackendUnavailable(
            f"CuPy cannot load a library ({_gist(error)})", f"reinstall {_EXTRAS}"
        ) from error


def _gist(error: Exception) -> str:
    return next(
        (line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))),
        type(error).__name__,
    )


def _version(number: int) -> str:
    return f"{number // 1000}.{number % 1000 // 10}"


def _diagnosis(cupy: Any, error: Exception) -> tuple[str, str]:
    """The cause and the remedy."""
    status = getattr(error, "status", None)
    if isinstance(error, MemoryError) or status == _OUT_OF_MEMORY:
        return (
            "the GPU is out of memory",
            "close what else is using it, or choose another with CUDA_VISIBLE_DEVICES",
        )
    if status == _NO_DEVICE:
        return "no NVIDIA GPU is visible", "check nvidia-smi and CUDA_VISIBLE_DEVICES"
    if status == _OLD_DRIVER:
        if not (driver := cupy.cuda.runtime.driverGetVersion()):
            return "no NVIDIA driver was found", "install one, or in a container pass the GPU through"
        return (
            f"the NVIDIA driver is too old for this CuPy: it supports CUDA {_version(driver)}",
            f"update it, or install {_EXTRAS}",
        )
    if status is not None:
        return f"CUDA failed ({_gist(error)})", "check nvidia-smi"
    if type(error).__name__ == "CompileException":
        return (
            f"NVRTC cannot compile for this GPU ({_gist(error)})",
            "GPUs older than Turing need the `cuda12` extra",
        )
    return f"a CUDA library or header is missing ({_gist(error)})", f"install {_EXTRAS}"


def backend(device: int | None) -> CudaBackend:
    """The back end on that device, or on the current one."""
    cupy = import_cupy()
    try:
        cupy.cuda.runtime.getDeviceCount()
        found = CudaBackend(cupy.cuda.Device().id if device is None else device)
        with found.active():
            compiled("tally", tally.NAMES)
            cupy.empty(1, np.float32)
    except (RuntimeError, MemoryError, OSError, ImportError, cupy.cuda.compiler.CompileException) as error:
        raise BackendUnavailable(*_diagnosis(cupy, error), "backend") from error
    return found


def check_fft() -> None:
    cupy = import_cupy()
    try:
        # Only this form of the import loads the library from its wheel.
        from cupy.cuda import cufft  # noqa: F401
    except (ImportError, RuntimeError, OSError) as error:
        raise BackendUnavailable(*_diagnosis(cupy, error), "backend") from error

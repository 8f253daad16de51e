"""Modules that take the place of ``cupy`` and ``cupyx``, with only names that the installed CuPy has."""

import contextlib
import sys
import types
from unittest import mock

import numpy as np
import scipy.fft

from . import kernels
from .arrays import Device, events, ndarray, real_cupy, strict, unwrap, wrap

if real_cupy:
    import cupyx.scipy.fft as real_fft

# These need cuBLAS or cuSOLVER, which gputv's extras do not install.
_ABSENT = {"dot", "vdot", "inner", "matmul", "tensordot", "einsum", "linalg"}


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"cudaError {status}")
        self.status = status


class OutOfMemoryError(MemoryError):
    __module__ = "cupy.cuda.memory"


def _module(name, real, **members):
    missing = [member for member in members if real is not None and not hasattr(real, member)]
    assert not missing, f"{name} has no {missing}"
    module = types.ModuleType(name)
    vars(module).update(members)
    return module


def _forwarding(module, host, real):
    def lookup(name):
        if name.startswith("_") or name in _ABSENT or (real is not None and not hasattr(real, name)):
            raise AttributeError(f"{module.__name__} has no {name}")
        setattr(module, name, strict(getattr(host, name), real and getattr(real, name)))
        return getattr(module, name)

    module.__getattr__ = lookup
    return module


def _asarray(value, dtype=None):
    if isinstance(value, ndarray):
        return value if value.device.id == Device().id else ndarray(value._host.copy())
    events["upload"] += 1
    return wrap(np.array(value, dtype))


def _empty(shape, dtype):
    """Fresh memory is poisoned."""
    return wrap(np.full(shape, np.nan if np.dtype(dtype).kind == "f" else 1, dtype))


def _irfftn(x, **options):
    result = scipy.fft.irfftn(x.copy(), **options)
    if options.get("overwrite_x"):
        x[...] = np.nan
    return result


def _build():
    real = real_cupy and real_cupy.cuda
    runtime = _module(
        "cupy.cuda.runtime",
        real and real.runtime,
        getDeviceCount=lambda: 2,
        driverGetVersion=lambda: 13000,
        memGetInfo=lambda: (1 << 30, 1 << 31),
        getDeviceProperties=lambda device: {
            "name": b"Emulated",
            "major": 8,
            "minor": 0,
            "totalGlobalMem": 1 << 31,
        },
        CUDARuntimeError=CUDARuntimeError,
    )
    compiler = _module(
        "cupy.cuda.compiler",
        real and real.compiler,
        CompileException=type("CompileException", (Exception,), {}),
    )
    cuda = _module("cupy.cuda", real, Device=Device, runtime=runtime, compiler=compiler)
    cuda.cufft = types.ModuleType("cupy.cuda.cufft")
    pool = types.SimpleNamespace(free_bytes=lambda: 0, used_bytes=lambda: 0, get_limit=lambda: 0)
    cupy = _module(
        "cupy",
        real_cupy,
        __version__="emulated",
        ndarray=ndarray,
        cuda=cuda,
        RawModule=kernels.RawModule,
        asarray=_asarray,
        empty=_empty,
        from_dlpack=lambda tensor: wrap(unwrap(tensor.device_array)),
        get_default_memory_pool=lambda: pool,
    )
    fft = _module("cupyx.scipy.fft", None, irfftn=strict(_irfftn, real_cupy and real_fft.irfftn))
    return {
        "cupy": _forwarding(cupy, np, real_cupy),
        "cupy.cuda": cuda,
        "cupyx.scipy.fft": _forwarding(fft, scipy.fft, real_cupy and real_fft),
    }


MODULES = _build()


@contextlib.contextmanager
def installed():
    before = {name: sys.modules.get(name) for name in MODULES}
    sys.modules.update(MODULES)
    try:
        with mock.patch.object(kernels.settings, "launches", []):
            yield MODULES["cupy"]
    finally:
        for name, module in before.items():
            if module is None:
                del sys.modules[name]
            else:
                sys.modules[name] = module

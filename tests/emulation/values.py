"""CuPy's own kernels do not run on the mock driver. After each call, NumPy repeats it on the same memory.

So dtypes, strides, errors, launches and compiles are CuPy's, and only the values are NumPy's.
"""

import operator
import types

import cupy
import cupyx.scipy.fft
import numpy as np
import scipy.fft
from cupy.cuda import cub, cufft

from . import driver

# These need cuBLAS or cuSOLVER, which gputv's extras do not install.
_ABSENT = {"dot", "vdot", "inner", "matmul", "tensordot", "einsum", "__matmul__"}
_PLAIN = {"from_dlpack", "empty", "empty_like", "view", "item", "tolist", "tobytes", "fill_diagonal"}
_BINARY = ["add", "sub", "mul", "truediv", "floordiv", "pow", "mod", "and", "or", "xor", "matmul"]
_OTHERS = ["lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert", "getitem", "setitem"]
_TRANSFORMS = [f"{i}{kind}{n}" for i in ("", "i") for kind in ("fft", "rfft", "dct") for n in ("", "n")]


def _on_host(value):
    """Device arrays as NumPy's views of their memory."""
    if isinstance(value, cupy.ndarray):
        if not value.size:
            return np.empty(value.shape, value.dtype)
        layout = {"shape": value.shape, "strides": value.strides, "typestr": value.dtype.str, "version": 3}
        return np.asarray(
            types.SimpleNamespace(__array_interface__={"data": (value.data.ptr, False), **layout})
        )
    return type(value)(map(_on_host, value)) if type(value) in (list, tuple) else value


def _give(result, values):
    if isinstance(result, cupy.ndarray):
        own, values = _on_host(result), np.asarray(values)
        assert own.shape == values.shape, f"CuPy gives the shape {own.shape}, and NumPy {values.shape}"
        if own.__array_interface__["data"][0] != values.__array_interface__["data"][0]:
            own[...] = values
    elif isinstance(result, list | tuple):
        for part, part_values in zip(result, values, strict=True):
            _give(part, part_values)


def _shadowed(real, host):
    def call(*arguments, **options):
        if driver.here.shadowed:
            return real(*arguments, **options)
        driver.here.shadowed = True
        try:
            if (result := real(*arguments, **options)) is NotImplemented:
                return result
            with np.errstate(all="ignore"):
                _give(result, host(*_on_host(arguments), **{k: _on_host(v) for k, v in options.items()}))
            return result
        finally:
            driver.here.shadowed = False

    call.__name__, call.__wrapped__ = getattr(real, "__name__", "ufunc"), real
    return call


def _absent(*arguments, **options):
    raise ImportError("libcublas.so: cannot open shared object file")


def _poisoned(real):
    def call(*arguments, **options):
        array = real(*arguments, **options)
        if not driver.here.shadowed and array.nbytes < 1 << 28:
            _on_host(array)[...] = np.nan if array.dtype.kind in "fc" else 1
        return array

    return call


def _downloading(real):
    def get(array, *arguments, **options):
        if driver.state.faults:
            fault, driver.state.faults = driver.state.faults[0], []
            raise fault
        if not array.flags.c_contiguous:
            with array.device:
                array = cupy.ascontiguousarray(array)
        return real(array, *arguments, **options)

    return get


def _masking(shadowed):
    """CuPy would size the result by a count that no kernel made."""

    def getitem(array, index):
        parts = index if isinstance(index, tuple) else (index,)
        if driver.here.shadowed or not any(isinstance(p, cupy.ndarray) and p.dtype == bool for p in parts):
            return shadowed(array, index)
        driver.log.extend([driver.Event("launch", "scan"), driver.Event("sync")])
        values = _on_host(array)[_on_host(index)]
        _give(result := cupy.empty(values.shape, array.dtype), values)
        return result

    return getitem


def _transform(name):
    """An input that may be overwritten is."""

    def host(x, *arguments, overwrite_x=False, plan=None, **options):
        values = getattr(scipy.fft, name)(x, *arguments, **options)
        if overwrite_x:
            x[...] = np.nan
        return values

    return host


class _Plan:
    """cuFFT needs a driver of its own. Like it, this refuses data that are not aligned as complex numbers."""

    work_area = gpus = None

    def __init__(self, kind, axis, length):
        self._axis, self._length = axis, length
        kinds = (
            cufft.CUFFT_C2C,
            cufft.CUFFT_R2C,
            cufft.CUFFT_C2R,
            cufft.CUFFT_Z2Z,
            cufft.CUFFT_D2Z,
            cufft.CUFFT_Z2D,
        )
        self._dtype = np.dtype("FFfDDd"[kinds.index(kind)])

    @classmethod
    def _create(cls, *key, **options):
        return cls(*key, **options)

    def get_output_array(self, a, order="C"):
        shape = list(a.shape)
        shape[self._axis] = self._length or shape[self._axis]
        return cupy.empty(shape, self._dtype, order=order)

    def fft(self, a, out, direction):
        if a.data.ptr % np.promote_types(a.dtype, np.complex64).itemsize:
            raise cufft.CuFFTError(4)  # CUFFT_INVALID_VALUE
        driver.log.append(driver.Event("fft", a.dtype.name, a.nbytes))


class _Plan1d(_Plan):
    def __init__(self, length, kind, batch, devices=None):
        super().__init__(kind, -1, length // 2 + 1 if kind in (cufft.CUFFT_R2C, cufft.CUFFT_D2Z) else length)


class _PlanNd(_Plan):
    def __init__(self, *key):
        super().__init__(key[7], *(key[10:12] or (-1, None)))  # from 14.3, CuPy makes the output itself


def _device_reduce(x, operation, reduced, kept, out=None, keepdims=False, contiguous_size=0):
    driver.log.append(driver.Event("launch", "cub::reduce"))
    shape = [n if axis in kept else 1 for axis, n in enumerate(x.shape) if keepdims or axis in kept]
    found = operation in (cub.CUPY_CUB_ARGMIN, cub.CUPY_CUB_ARGMAX)
    return cupy.empty(shape, np.int64 if found else x.dtype) if out is None else out


def _reflected(function):
    return lambda a, b: function(b, a)


def _shadow_arrays():
    hosts = {f"__{name}__": getattr(operator, f"__{name}__") for name in _BINARY + _OTHERS}
    hosts |= {f"__i{name}__": getattr(operator, f"__i{name}__") for name in _BINARY}
    hosts |= {f"__r{name}__": _reflected(hosts[f"__{name}__"]) for name in _BINARY}
    hosts |= {
        name: method for name, method in vars(np.ndarray).items() if name[0] != "_" and callable(method)
    }
    for name, host in hosts.items():
        if name not in _PLAIN and hasattr(cupy.ndarray, name):
            setattr(
                cupy.ndarray,
                name,
                _absent if name in _ABSENT else _shadowed(getattr(cupy.ndarray, name), host),
            )
    cupy.ndarray.get = _downloading(cupy.ndarray.get)
    cupy.ndarray.__getitem__ = _masking(cupy.ndarray.__getitem__)


def install():
    _shadow_arrays()
    for name, real in list(vars(cupy).items()):
        host = vars(np).get(name)
        if (
            name[0] != "_"
            and name not in _PLAIN
            and callable(host)
            and not isinstance(real, type)
            and real is not host
        ):
            setattr(cupy, name, _absent if name in _ABSENT else _shadowed(real, host))
    cupy.empty, cupy.empty_like = _poisoned(cupy.empty), _poisoned(cupy.empty_like)
    for name in _TRANSFORMS:
        setattr(cupyx.scipy.fft, name, _shadowed(getattr(cupyx.scipy.fft, name), _transform(name)))
    cufft.Plan1d, cufft.PlanNd = _Plan1d, _PlanNd
    cub.device_reduce = cub.device_segmented_reduce = _device_reduce
    cub.device_scan = _device_scan


def _device_scan(x, operation):
    driver.log.append(driver.Event("launch", "cub::scan"))
    return x

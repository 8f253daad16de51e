"""Arrays that hold NumPy data, and refuse what CuPy's refuse."""

import collections
import functools
import inspect
import operator
import threading
import types

import numpy as np

try:
    import cupy as real_cupy
except ImportError:
    real_cupy = None

events = collections.Counter()  # "allocation", "upload", "download" and "scalar"
current = threading.local()

# Where CuPy's functions have no signature to inspect, they take at most these.
_COMPILED_KEYWORDS = {"axis", "dtype", "out", "keepdims", "copy", "order"}


class Device:
    def __init__(self, device=None):
        self.id = getattr(current, "id", 0) if device is None else device

    def __enter__(self):
        self._before, current.id = getattr(current, "id", 0), self.id
        return self

    def __exit__(self, *error):
        current.id = self._before


def unwrap(value):
    if isinstance(value, ndarray):
        if value.device.id != Device().id:
            raise ValueError("the array is not on the current device")
        return value._host
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return type(value)(map(unwrap, value))
    return value


def wrap(value):
    if isinstance(value, np.ndarray | np.generic):
        events["allocation"] += value.base is None
        return ndarray(np.asarray(value))
    return type(value)(map(wrap, value)) if isinstance(value, list | tuple) else value


def strict(function, counterpart):
    """``function`` on device arrays, with only the keywords that CuPy's ``counterpart`` has."""
    try:
        parameters = inspect.signature(counterpart).parameters
        keywords = set(parameters) | (_COMPILED_KEYWORDS if "kwargs" in parameters else set())
    except (TypeError, ValueError):
        keywords = None if counterpart is None else _COMPILED_KEYWORDS

    def call(*args, **options):
        if keywords is not None and (unknown := options.keys() - keywords):
            raise TypeError(f"CuPy's {function.__name__} has no keyword {unknown}")
        with np.errstate(all="ignore"):
            result = function(*unwrap(args), **{name: unwrap(value) for name, value in options.items()})
        return wrap(result) if options.get("out") is None else options["out"]

    return call


class ndarray:
    __array_ufunc__ = None
    __slots__ = ("_host", "device")

    def __init__(self, host):
        self._host, self.device = host, Device()

    def __array__(self, *args, **options):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def __getattr__(self, name):
        if name.startswith("_") or (real_cupy and not hasattr(real_cupy.ndarray, name)):
            raise AttributeError(f"CuPy arrays have no {name}")
        if name == "flags":
            return types.SimpleNamespace(c_contiguous=self._host.flags.c_contiguous)
        if name == "data":
            return types.SimpleNamespace(ptr=self._host.ctypes.data)
        if callable(value := getattr(self._host, name)):
            return functools.partial(_method(name), self)
        return wrap(value)

    def get(self):
        events["download"] += 1
        return self._host.copy()

    def item(self):
        events["scalar"] += 1
        return self._host.item()

    def __float__(self):
        return float(self.item())

    def __int__(self):
        return int(self.item())

    def __bool__(self):
        return bool(self.item())

    def __len__(self):
        return len(self._host)

    def __getitem__(self, index):
        result = ndarray(np.asarray(self._host[unwrap(index)]))
        result.device = self.device
        return result

    def __setitem__(self, index, value):
        unwrap(self)[unwrap(index)] = unwrap(value)


@functools.cache
def _method(name):
    return strict(getattr(np.ndarray, name), real_cupy and getattr(real_cupy.ndarray, name))


def _in_place(function):
    def call(self, other):
        with np.errstate(all="ignore"):
            function(unwrap(self), unwrap(other))
        return self

    return call


for _name in [
    "add",
    "sub",
    "mul",
    "truediv",
    "pow",
    "mod",
    "and",
    "or",
    "lt",
    "le",
    "gt",
    "ge",
    "eq",
    "ne",
    "neg",
    "abs",
    "invert",
]:
    _plain = getattr(operator, f"__{_name}__")
    setattr(ndarray, f"__{_name}__", strict(_plain, None))
    if hasattr(operator, f"__i{_name}__"):
        setattr(ndarray, f"__r{_name}__", strict(lambda a, b, _plain=_plain: _plain(b, a), None))
        setattr(ndarray, f"__i{_name}__", _in_place(getattr(operator, f"__i{_name}__")))

"""Stands in for the CUDA driver beneath CuPy, and logs what is asked of it."""

import collections
import ctypes
import mmap
import re
import sys
import threading
import types
from typing import NamedTuple

from cupy_backends.cuda.api import driver, runtime

from . import kernels

TOTAL_MEMORY = 1 << 32
_TO_DEVICE, _TO_HOST, _NO_DRIVER, _PER_THREAD = 1, 2, 35, 2
_ATTRIBUTES = {10: 32, 16: 108, 75: 8, 76: 0, 97: 163 * 1024}  # of an A100, by cudaDeviceAttr
_MOST_DYNAMIC_SHARED, _HUGE = 8, 1 << 30


class Event(NamedTuple):
    kind: str  # "compile", "launch", "fft", "upload", "download", "sync" or "allocation"
    name: str = ""  # of a kernel; for a transfer, "pinned" or "pageable"
    size: int = 0  # bytes
    stream: int = 0


class _Thread(threading.local):
    device = 0
    shadowed = False  # whether NumPy is about to repeat the work, copies on the device included


log: list[Event] = []
here = _Thread()
state = types.SimpleNamespace(on=False, skipped=(), attributes=dict(_ATTRIBUTES), faults=[])

_libc = ctypes.CDLL(None)
_libc.free.argtypes = [ctypes.c_void_p]
_blocks, _pinned = {}, {}  # by address: the device, the size and any mapping; the size
_modules, _functions = [None], [None]  # a handle is an index
_in_flight = collections.defaultdict(list)  # by stream: downloads that nothing has waited for
_arriving = threading.RLock()  # or one thread's wait could return while another still delivers its download
_recorded = {}  # the stream of each event
_handles = iter(range(16, sys.maxsize))


def _own(stream):
    return threading.get_ident() if stream == _PER_THREAD else stream


def _aligned(size):
    address = ctypes.c_void_p()
    assert not _libc.posix_memalign(ctypes.byref(address), ctypes.c_size_t(512), ctypes.c_size_t(size))
    return address.value


def _malloc(size):
    pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | 0x4000) if size > _HUGE else None
    address = ctypes.addressof(ctypes.c_char.from_buffer(pages)) if pages else _aligned(size)
    _blocks[address] = (here.device, size, pages)
    log.append(Event("allocation", size=size))
    return address


def _free(address):
    if _blocks.pop(address)[2] is None:
        _libc.free(address)


def _host_alloc(size, flags):
    _pinned[address := _aligned(size)] = size
    return address


def _free_host(address):
    del _pinned[address]
    _libc.free(address)


def _memory_info():
    held = sum(size for device, size, _ in list(_blocks.values()) if device == here.device)
    return max(TOTAL_MEMORY - held, 0), TOTAL_MEMORY


def _is_pinned(address):
    return any(start <= address < start + size for start, size in list(_pinned.items()))


def _copy(to, source, size, kind, stream=None):
    """A download into pinned memory arrives only once something waits for it."""
    if kind not in (_TO_DEVICE, _TO_HOST):
        log.append(Event("launch", "memcpy", size, stream or 0))
        if not here.shadowed:
            ctypes.memmove(to, source, size)
        return
    memory = "pinned" if _is_pinned(to if kind == _TO_HOST else source) else "pageable"
    log.append(Event("download" if kind == _TO_HOST else "upload", memory, size, stream or 0))
    if kind == _TO_HOST and memory == "pinned" and stream is not None:
        with _arriving:
            _in_flight[_own(stream)].append((to, ctypes.string_at(source, size)))
            ctypes.memset(to, 0xFF, size)
    else:
        ctypes.memmove(to, source, size)
    if stream is None:
        _wait(0)


def _fill(address, value, size, stream=0):
    log.append(Event("launch", "memset", size, stream))
    if not here.shadowed:
        ctypes.memset(address, value, size)


def _wait(*streams):
    log.append(Event("sync", stream=streams[0]))
    with _arriving:
        for stream in streams:
            for address, content in _in_flight.pop(_own(stream), []):
                ctypes.memmove(address, content, len(content))


def _device_count():
    if not state.on:
        raise runtime.CUDARuntimeError(_NO_DRIVER)
    return 2


def compiled(source, names):
    """A pretend cubin, which leads back to its source."""
    log.append(Event("compile", " ".join(names or re.findall(r"__global__ void\s+(\w+)", source)[-1:])))
    _modules.append((source, tuple(names or ())))
    return b"%d" % (len(_modules) - 1)


def _get_function(module, name):
    source, names = _modules[module]
    ours = name.startswith("gputv::")
    _functions.append(types.SimpleNamespace(name=name, code=ours and (source, names), shared=48 * 1024))
    return len(_functions) - 1


def _set_attribute(function, attribute, value):
    if attribute == _MOST_DYNAMIC_SHARED:
        assert value <= state.attributes[97], "the device has less shared memory"
        _functions[function].shared = value


def _launch(handle, blocks, gy, gz, threads, by, bz, shared, stream, parameters, extra):
    function = _functions[handle]
    log.append(Event("launch", function.name, shared, stream))
    if function.code and not function.name.startswith(state.skipped):
        assert (gy, gz, by, bz) == (1, 1, 1, 1)
        assert shared <= function.shared, "more shared memory than the kernel asked for"
        argument = ctypes.c_void_p.from_address(parameters).value
        kernels.launch(*function.code, function.name, blocks, threads, shared, argument)


def _nothing(*arguments):
    return 0


_RUNTIME = {
    "getDevice": lambda: here.device,
    "setDevice": lambda device: setattr(here, "device", device),
    "getDeviceCount": _device_count,
    "driverGetVersion": lambda: 13000 * state.on,
    "getDeviceProperties": lambda _: {
        "name": b"Mock",
        "major": 8,
        "minor": 0,
        "totalGlobalMem": TOTAL_MEMORY,
    },
    "deviceGetAttribute": lambda attribute, device: state.attributes.get(attribute, 0),
    "memGetInfo": _memory_info,
    "malloc": _malloc,
    "free": _free,
    "hostAlloc": _host_alloc,
    "freeHost": _free_host,
    "pointerGetMemoryType": lambda address: int(_is_pinned(address)),
    "memcpy": _copy,
    "memcpyAsync": _copy,
    "memcpyPeer": lambda to, _, source, __, size: _copy(to, source, size, 3),
    "memcpyPeerAsync": lambda to, _, source, __, size, stream: _copy(to, source, size, 3, stream),
    "memset": _fill,
    "memsetAsync": _fill,
    "streamCreate": lambda: next(_handles),
    "streamCreateWithFlags": lambda flags: next(_handles),
    "streamCreateWithPriority": lambda flags, priority: next(_handles),
    "streamSynchronize": _wait,
    "deviceSynchronize": lambda: _wait(0, *list(_in_flight)),
    "eventCreateWithFlags": lambda flags: next(_handles),
    "eventRecord": _recorded.__setitem__,
    "eventSynchronize": lambda event: _wait(_recorded.get(event, 0)),
    "streamWaitEvent": lambda stream, event, *_: log.append(
        Event("order", size=_recorded[event], stream=stream)
    ),
    "eventDestroy": lambda event: _recorded.pop(event, None),
    **dict.fromkeys(
        [
            "_deviceEnsurePeerAccess",
            "_ensure_context",
            "deviceCanAccessPeer",
            "eventQuery",
            "streamDestroy",
            "streamIsCapturing",
        ],
        _nothing,
    ),
}
_DRIVER = {
    "moduleLoadData": int,
    "moduleUnload": _nothing,
    "moduleGetFunction": _get_function,
    "funcGetAttribute": lambda attribute, function: 1024,
    "funcSetAttribute": _set_attribute,
    "launchKernel": _launch,
}
_C_TYPES = {"int": ctypes.c_int, "unsigned int": ctypes.c_uint, "intptr_t": ctypes.c_ssize_t}


def _c_type(declaration):
    if "*" in declaration:
        return ctypes.py_object if "PyObject" in declaration else ctypes.c_void_p
    return _C_TYPES.get(declaration.removesuffix("__pyx_skip_dispatch").strip(), ctypes.c_size_t)


def _replace(module, name, function):
    """For Python, and for CuPy's compiled modules, which take a pointer from a capsule as they load."""
    setattr(module, name, function)
    if name not in module.__pyx_capi__:
        return
    api, text = ctypes.pythonapi, ctypes.c_char_p
    signature = ctypes.PYFUNCTYPE(text, ctypes.py_object)(("PyCapsule_GetName", api))(
        module.__pyx_capi__[name]
    )
    result, listed = re.fullmatch(r"(.*?) ?\((.*)\)", signature.decode()).groups()
    parameters = [] if listed == "void" else listed.split(", ")
    own = sum("skip_dispatch" not in parameter and "opt_args" not in parameter for parameter in parameters)

    def called(*arguments, exiting=sys.is_finalizing):
        try:
            return 0 if exiting() else function(*arguments[:own])
        except Exception as fault:  # C cannot pass it on, so it surfaces later, as a GPU's faults do
            state.faults.append(fault)
            return 0

    pointer = ctypes.PYFUNCTYPE(_c_type(result), *map(_c_type, parameters))(called)
    capsule = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, text, ctypes.c_void_p)(
        ("PyCapsule_New", api)
    )
    module.__pyx_capi__[name] = capsule(ctypes.cast(pointer, ctypes.c_void_p), signature, None)
    api.Py_IncRef(ctypes.py_object((pointer, signature)))  # CuPy frees its memory after this module is gone


def install():
    assert "cupy" not in sys.modules, "CuPy has taken the real driver's functions"
    for module, functions in ((runtime, _RUNTIME), (driver, _DRIVER)):
        for name, function in functions.items():
            _replace(module, name, function)

"""Builds and launches CUDA kernels through the host shim."""

import ctypes
import functools
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import types
from pathlib import Path

AVAILABLE = sys.platform == "linux" and shutil.which("g++") is not None
SANITISED = bool(os.environ.get("GPUTV_TEST_ASAN"))
FORWARD, REVERSED, SHUFFLED = 0, 1, 7

settings = types.SimpleNamespace(order=SHUFFLED, blocks=None)

_HERE = Path(__file__).parent
_CACHE = Path(tempfile.gettempdir()) / f"gputv-shim-{os.getuid() if AVAILABLE else 0}"
_LOCK = threading.Lock()


def _library(source, *flags):
    path = _CACHE / (hashlib.sha256(repr((source, flags)).encode()).hexdigest()[:24] + ".so")
    if not path.exists():
        _CACHE.mkdir(mode=0o700, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        command = ["g++", "-std=c++17", "-O1", "-shared", "-fPIC", *flags, "-x", "c++", "-", "-o", partial]
        subprocess.run(command, input=source, text=True, check=True)
        partial.replace(path)
    return path


@functools.cache
def _runtime():
    return ctypes.CDLL(_library((_HERE / "runtime.cpp").read_text(), "-O2"), ctypes.RTLD_GLOBAL)


@functools.cache
def built(code, names):
    exports = "".join(f"SHIM_EXPORT({index}, {name})\n" for index, name in enumerate(names))
    source = f"{(_HERE / 'cuda_shim.h').read_text()}\n{code}\n{exports}"
    _runtime()
    library = ctypes.CDLL(_library(source, *["-fsanitize=address,bounds"] * SANITISED))
    library.shared_begin.restype = library.shared_end.restype = ctypes.c_void_p
    return library


def launch(code, names, name, blocks, threads, shared, argument):
    """Run one of the kernels in ``code``. ``argument`` is the address of its one parameter."""
    assert 0 < blocks < 2**31
    assert 0 < threads <= 1024
    library, chosen = built(code, names), range(blocks)[settings.blocks or slice(None)]
    with _LOCK:
        fault = _runtime().shim_launch(
            getattr(library, f"body{names.index(name)}"),
            ctypes.c_void_p(argument),
            *(blocks, chosen.start, len(chosen), threads, settings.order, shared),
            *map(ctypes.c_void_p, (library.shared_begin(), library.shared_end())),
        )
    assert fault != 1, "only some threads of a block reached a barrier"
    assert fault != 2, "the launch has less shared memory than the kernel uses"

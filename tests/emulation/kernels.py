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

import numpy as np

AVAILABLE = sys.platform == "linux" and shutil.which("g++") is not None
SANITISED = bool(os.environ.get("GPUTV_TEST_ASAN"))
FORWARD, REVERSED, SHUFFLED = 0, 1, 7

settings = types.SimpleNamespace(order=SHUFFLED, blocks=None, launches=[])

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


class RawKernel:
    def __init__(self, code, name):
        self.name, self._runtime = name, _runtime()
        source = f"{(_HERE / 'cuda_shim.h').read_text()}\n{code}\nSHIM_EXPORT({name})\n"
        self._library = ctypes.CDLL(_library(source, *["-fsanitize=address,bounds"] * SANITISED))
        self._library.shared_begin.restype = self._library.shared_end.restype = ctypes.c_void_p

    def __call__(self, grid, block, args):
        assert type(grid) is type(block) is type(args) is tuple
        (blocks,), (threads,), (argument,) = grid, block, args
        assert 0 < blocks < 2**31
        assert 0 < threads <= 1024
        assert isinstance(argument, np.ndarray)
        assert (argument.size, argument.nbytes) == (1, self._library.argument_size())
        settings.launches.append(self.name)
        chosen = range(blocks)[settings.blocks or slice(None)]
        pointers = (self._library.shared_begin(), self._library.shared_end())
        with _LOCK:
            diverged = self._runtime.shim_launch(
                self._library.body,
                ctypes.c_void_p(argument.ctypes.data),
                *(blocks, chosen.start, len(chosen), threads, settings.order),
                *map(ctypes.c_void_p, pointers),
            )
        assert not diverged, "only some threads of a block reached a barrier"


class RawModule:
    def __init__(self, *, code, options, name_expressions):
        assert isinstance(options, tuple)
        self._code, self._names = code, name_expressions

    def get_function(self, name):
        assert name in self._names
        return RawKernel(self._code, name)

"""Import this before CuPy. Where there is no GPU, it puts the mock driver beneath it."""

import contextlib
import importlib.util
import os
import sys

from . import kernels

HAS_CUPY = importlib.util.find_spec("cupy") is not None


def _has_gpu():
    from cupy_backends.cuda.api import runtime

    with contextlib.suppress(runtime.CUDARuntimeError):
        return runtime.getDeviceCount() > 0
    return False


HAS_GPU = HAS_CUPY and _has_gpu()
CAN_EMULATE = HAS_CUPY and not HAS_GPU and kernels.AVAILABLE


def _pretend_to_compile(source, options=(), *, name_expressions=None, **others):
    names = tuple(name_expressions or ())
    if names and names[0].startswith("gputv::") and not names[0].startswith(driver.state.skipped):
        kernels.built(source, names)  # so that an error shows where NVRTC's would
    module = sys.modules["cupy"].cuda.function.Module()
    module.load(driver.compiled(source, name_expressions))
    module._set_mapping({name: name for name in name_expressions or ()})
    return module


if CAN_EMULATE:
    from . import driver

    driver.install()
    os.environ.pop("CUPY_ACCELERATORS", None)

    from cupy.cuda import compiler

    from . import values

    values.install()
    compiler._compile_module_with_cache = _pretend_to_compile


def count(kind):
    return sum(event.kind == kind for event in driver.log)


@contextlib.contextmanager
def switched_on():
    """Outside this, CuPy finds no driver. Yields CuPy."""
    driver.state.on, driver.state.faults = True, []
    driver.log.clear()
    try:
        yield sys.modules["cupy"]
        assert not driver.state.faults, driver.state.faults
    finally:
        driver.state.on = False

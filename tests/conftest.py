import contextlib
import os

import numpy as np
import pytest
from click.testing import CliRunner

import gputv
from gputv._api.running import devices
from gputv._backends.selection import native_backend
from gputv._cli.main import main

from .emulation import kernels, stand_in
from .emulation.arrays import real_cupy

HAS_GPU = real_cupy is not None and real_cupy.is_available()


def require(condition, reason):
    """Skip what this machine cannot run. In CI nothing may be skipped."""
    if not condition:
        (pytest.fail if os.environ.get("GPUTV_TEST_ALL") else pytest.skip)(reason)


def has_native():
    with contextlib.suppress(gputv.BackendUnavailable):
        return bool(native_backend())
    return False


@pytest.fixture
def emulated():
    """The CuPy stand-in, with the real kernels behind it."""
    require(kernels.AVAILABLE, "emulating CUDA needs Linux and g++")
    devices._trusted.cache_clear()
    with stand_in.installed() as cupy:
        yield cupy
    devices._trusted.cache_clear()


@pytest.fixture
def cupy(request):
    """CuPy on a GPU if there is one, and else the stand-in."""
    return real_cupy if HAS_GPU else request.getfixturevalue("emulated")


@pytest.fixture
def native():
    require(has_native(), "the native back end was not built")
    return "native"


def _backend(request):
    if request.param != "numpy":
        request.getfixturevalue("cupy" if request.param == "cuda" else "native")
    return request.param


backend = pytest.fixture(_backend, params=["numpy", "native", "cuda"], name="backend")
compiled = pytest.fixture(_backend, params=["native", "cuda"], name="compiled")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def threads():
    yield gputv.set_threads
    gputv.set_threads(None)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run

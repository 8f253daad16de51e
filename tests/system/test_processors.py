"""Cores, the floating-point mode, and builds that are slow."""

import struct
import sys

import numpy as np
import pytest

import gputv
from gputv._backends import selection
from gputv._backends.grid import Grid
from gputv._backends.native import NativeBackend
from gputv._backends.stages.repair import excess_v
from gputv._system import compilers, cores

from ..samples import scene


@pytest.fixture
def chosen_anew():
    caches = (selection.native_backend, selection.host_backend)
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


@pytest.fixture
def no_compiler(monkeypatch, chosen_anew):
    monkeypatch.setitem(sys.modules, "gputv._native", None)


def test_without_the_kernels_python_says_so_once(no_compiler):
    with pytest.warns(UserWarning, match="slow numpy path") as caught:
        names = [gputv.denoise(scene((5, 5)), 0.1, full_output=True).backend for _ in range(2)]
    assert (names, len(caught)) == (["numpy"] * 2, 1)
    with pytest.raises(gputv.BackendUnavailable, match="compiler"):
        gputv.denoise(scene((5, 5)), 0.1, backend="native")


@pytest.mark.parametrize(
    "call",
    [
        "denoise in.npy out.npy",
        "denoise in.npy out.npy --memory 100KB",
        "deblur in.npy out.npy --psf disk:1",
        "demo",
    ],
)
def test_without_the_kernels_the_command_says_so_before_any_work(run, no_compiler, monkeypatch, call):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    np.save("in.npy", scene((60, 70)))
    monkeypatch.setattr("gputv._backends.base.Workspace.submit", interrupt)
    said = run(*call.split(), status=130).stderr
    assert said.count("slow numpy path") == 1
    assert compilers.remedy() in said


@pytest.mark.parametrize(
    ("system", "advice"), [("win32", "C++ Clang tools"), ("darwin", "xcode-select"), ("linux", "apt install")]
)
def test_the_advice_fits_the_system(monkeypatch, system, advice):
    monkeypatch.setattr(sys, "platform", system)
    assert advice in compilers.remedy()


def test_scalar_kernels_say_what_they_cost(native, chosen_anew, monkeypatch):
    monkeypatch.setattr("gputv._native.VECTORISED", False)
    with pytest.warns(UserWarning, match="MSVC.*times slower"):
        assert gputv.denoise(scene((5, 5)), 0.1, full_output=True).backend == "native"


def test_the_kernels_have_vectors(native):
    assert selection.native_backend().module.VECTORISED


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_subnormals_are_flushed_in_the_kernels_and_only_there(native, threads, dtype):
    threads(3)
    least, shape = np.finfo(dtype).tiny, (600, 500)
    work = NativeBackend().workspace(Grid(shape, 1, (1.0, 1.0), 1), np.dtype(dtype))
    work["dual_p"], work["dual_v"] = np.zeros((2, 1, *shape), dtype), np.ones((1, 1, *shape), dtype)
    for dual_p, wanted in ((4 * least, 4 * least), (least / 4, 0)):
        work["dual_p"][0, 0, ::2] = dual_p
        work.submit([excess_v("dual_p", "dual_v")(low=0.0, high=0.0)])
        work.flush()
        assert abs(work["dual_v"]).max() == wanted
    assert 0 < least / 4 * 2 < least


@pytest.mark.parametrize(("shape", "model"), [((700, 300), "tv"), ((500, 90), "tgv"), ((120, 30, 40), "tv")])
def test_the_smaller_tiles_of_mixed_cores_give_the_same_iterates(native, threads, monkeypatch, shape, model):
    threads(3)
    results = []
    for mixed in (False, True):
        monkeypatch.setattr("gputv._backends.native.has_mixed_cores", lambda mixed=mixed: mixed)
        results.append(gputv.denoise(scene(shape), 0.2, model=model, tol=0, max_iter=9))
    assert np.array_equal(*results)


@pytest.mark.parametrize(
    ("entries", "mixed"),
    [
        ({}, False),
        ({"system/cpu/cpu0/cpu_capacity": "1024\n", "system/cpu/cpu1/cpu_capacity": "1024\n"}, False),
        ({"system/cpu/cpu0/cpu_capacity": "1024\n", "system/cpu/cpu1/cpu_capacity": "446\n"}, True),
        ({"system/cpu/cpu0/cpu_capacity": ""}, False),
        ({"cpu_core/cpus": "0-11\n", "cpu_atom/cpus": "12-19\n"}, True),
    ],
)
def test_linux_states_its_kinds_of_core(tmp_path, monkeypatch, entries, mixed):
    for name, text in entries.items():
        (tmp_path / name).parent.mkdir(parents=True), (tmp_path / name).write_text(text)
    monkeypatch.setattr(cores, "_DEVICES", tmp_path)
    monkeypatch.setattr(sys, "platform", "linux")
    assert cores.has_mixed_cores.__wrapped__() is mixed


def test_windows_states_its_kinds_of_core():
    def record(kind, size):
        # Size, Type, Id, Group, then the indices of the processor, core, cache and node, and EfficiencyClass.
        return struct.pack("<IIIH5B", size, 0, 256, 0, 7, 7, 7, 7, kind).ljust(size, b"\7")

    assert cores._efficiency_classes(record(1, 32) + record(0, 40) + record(1, 32)) == {0, 1}
    assert cores._efficiency_classes(b"") == set()

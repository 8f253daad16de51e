"""The real kernels, on a GPU if there is one, and else through the host shim."""

import functools
import os
import subprocess
import sys

import numpy as np
import pytest

import gputv
from gputv._backends import schedule
from gputv._backends.cuda import launch, planning
from gputv._backends.grid import Grid
from gputv._backends.selection import select
from gputv._backends.stages.data import start
from gputv._backends.stages.repair import excess_force

from ...emulation import gpu, kernels
from ...samples import scene

MODELS = [("tv", "gaussian"), ("tv", "impulse"), ("tgv", "gaussian"), ("tgv", "impulse")]


def difference(image, model="tv", noise="gaussian"):
    plain, found = (
        gputv.denoise(image, 0.5, model=model, noise=noise, tol=0, max_iter=4, backend=name, full_output=True)
        for name in ("numpy", "cuda")
    )
    return np.max(
        [
            abs(found.image - plain.image).max(),
            abs(found.energy / plain.energy - 1),
            abs(found.gap - plain.gap) / plain.energy,
        ]
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("model", "noise"), MODELS)
def test_parity_below_at_and_across_tile_edges(cupy, model, noise, dtype):
    for shape in [(1, 2), (2, 1), (15, 31), (16, 32), (32, 64), (33, 65), (70, 131)]:
        assert difference(scene(shape).astype(dtype), model, noise) < 200 * np.finfo(dtype).eps


@pytest.mark.parametrize("order", [kernels.FORWARD, kernels.REVERSED, kernels.SHUFFLED])
def test_any_order_of_threads_and_blocks(emulated, monkeypatch, order):
    monkeypatch.setattr(kernels.settings, "order", order)
    for shape, model in [((35, 67), "tv"), ((35, 67), "tgv"), ((5, 9, 35), "tgv"), ((35, 37, 3), "tv")]:
        assert difference(scene(shape), model, "impulse") < 1e-12


@pytest.mark.skipif(not os.environ.get("GPUTV_TEST_ALL"), reason="compiles for minutes; set GPUTV_TEST_ALL=1")
def test_under_address_sanitizer(emulated):
    library = subprocess.check_output(["g++", "-print-file-name=libasan.so"], text=True).strip()
    environment = os.environ | {
        "LD_PRELOAD": library,
        "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0",
        "UBSAN_OPTIONS": "halt_on_error=1",
        "GPUTV_TEST_ASAN": "1",
    }
    done = subprocess.run(
        [sys.executable, "-m", "tests.emulation.sanitised"], env=environment, capture_output=True, text=True
    )
    assert "the kernels are clean" in done.stdout, done.stderr
    assert (
        "heap-buffer-overflow" in done.stderr
    )  # the planted fault that follows, which proves the sanitizer was on


@pytest.fixture
def mutate(emulated, monkeypatch):
    monkeypatch.setattr(launch, "compiled", functools.cache(launch.compiled.__wrapped__))
    planning.plan.cache_clear()
    yield monkeypatch
    planning.plan.cache_clear()


@pytest.mark.parametrize(
    "barrier", ["    __syncthreads();\n    run_steps", "      __syncthreads();\n      if (own"]
)
def test_a_removed_barrier_is_caught(mutate, barrier):
    original = launch.source
    assert any(barrier in original(name) for name in ("fused", "single"))
    mutate.setattr(
        launch,
        "source",
        lambda name: original(name).replace(barrier, barrier.replace("__syncthreads();", "")),
    )
    with pytest.raises((AssertionError, FloatingPointError)):
        assert difference(scene((45, 77))) < 1e-6


@pytest.mark.parametrize("side", [0, 1])
def test_a_halo_one_too_narrow_is_caught(mutate, side):
    original = schedule.margins

    def narrowed(operations):
        margins, halo = original(operations)
        widest = max(margin[side] for margin in margins)
        return [
            tuple(min(m, max(widest - 1, 0)) if s == side else m for s, m in enumerate(margin))
            for margin in margins
        ], halo

    mutate.setattr(schedule, "margins", narrowed)
    with pytest.raises((AssertionError, FloatingPointError)):
        assert difference(scene((45, 77))) < 1e-6


@pytest.mark.parametrize(("model", "passes"), [("tv", 7), ("tgv", 17)])
def test_an_iteration_is_one_launch_with_no_traffic_to_the_host(emulated, monkeypatch, model, passes):
    image, calls, counts = emulated.asarray(scene((20, 20)).astype(np.float32)), [], []
    original = launch.Launcher.__call__

    def spy(self, read, write, values, totals):
        calls.append((self.shapes, read, write))
        original(self, read, write, values, totals)

    monkeypatch.setattr(launch.Launcher, "__call__", spy)
    for iterations in (5, 15):
        gpu.driver.log.clear(), calls.clear()
        gputv.denoise(image, 0.1, model=model, tol=0, max_iter=iterations, backend="cuda")
        counts.append((len(calls), gpu.count("sync")))
    assert counts[1] == (counts[0][0] + 10, counts[0][1])
    assert not gpu.count("upload")
    shapes, read, write = calls[3]
    assert sum(shape[0] for shape in shapes.values()) + sum(len(array) for array in write.values()) == passes
    assert not {array.data.ptr for array in read.values()} & {array.data.ptr for array in write.values()}


def test_sums_are_repeatable(emulated, monkeypatch):
    gaps = set()
    for order in (kernels.FORWARD, kernels.REVERSED, kernels.SHUFFLED):
        monkeypatch.setattr(kernels.settings, "order", order)
        gaps.add(gputv.denoise(scene((40, 70)).astype(np.float32), 0.1, backend="cuda", full_output=True).gap)
    assert len(gaps) == 1


def test_more_rows_than_a_grid_dimension_holds(cupy):
    assert difference(scene((70_000, 2)).astype(np.float32)) < 1e-4


def test_indices_past_two_to_the_31(emulated, monkeypatch):
    """Runs the last block alone, on arrays whose other pages are never touched."""
    grid = Grid((1 << 16, (1 << 15) + 64), 1, (1.0, 1.0), 1)
    work = select("cuda").workspace(grid, np.dtype(np.float32))
    for name, kind in {"data": "scalar", "primal": "primal", "dual": "dual"}.items():
        work[name] = emulated.empty(grid.field_shape(kind), np.float32)
    work["data"][..., -1, -1], work["dual"][..., -1, -1] = 7, 3
    monkeypatch.setattr(kernels.settings, "blocks", slice(-1, None))
    work.submit([start("data", "primal", "dual", None)(fill=0.0, low=0.0, high=0.0, step1=0.0)])
    assert (float(work["primal"][0, 0, -1, -1]), float(work["dual"][1, 0, -1, -1])) == (7, 0)


def test_the_launch_wrapper_checks_its_arguments(emulated):
    grid, dtype = Grid((4, 6), 1, (1.0, 1.0), 1), np.dtype(np.float32)
    launcher = launch.Launcher(
        emulated,
        0,
        planning.single(planning.Target("float", 2, 1, 1), excess_force("flux", "force")),
        grid,
        dtype,
    )
    good = emulated.zeros((2, 1, 4, 6), dtype)
    with emulated.cuda.Device(1):
        elsewhere = emulated.zeros((2, 1, 4, 6), dtype)
    faults = [
        good.get(),
        good.astype(float),
        good[:1],
        emulated.zeros((2, 1, 4, 12), dtype)[..., ::2],
        elsewhere,
    ]
    for flux, message in zip(faults, ["CuPy array", "float32", "shape", "contiguous", "device"], strict=True):
        with pytest.raises((TypeError, ValueError), match=message):
            launcher({"flux": flux, "force": good}, {}, [(0.0, 0.0)], None)
    with pytest.raises(ValueError, match="rows"):
        launcher({"flux": good, "force": good}, {}, [], None)
    assert not [event for event in gpu.driver.log if event.kind == "launch" and "gputv" in event.name]

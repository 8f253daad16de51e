"""Faults that are planted in the back end, each with a check that passes without it and fails with it."""

import inspect
import sys
import textwrap

import numpy as np
import pytest

from gputv._backends import arrays, schedule
from gputv._backends.cuda import backend, launch, planning
from gputv._backends.device import source
from gputv._backends.grid import Grid
from gputv._backends.selection import select
from gputv._backends.stages.repair import excess_p, excess_v, imbalance

from ...samples import scene
from .parity import difference


def agrees(cupy):
    assert difference(scene((70, 77))) < 1e-12


def agrees_in_a_volume(cupy):
    assert difference(scene((9, 8, 40))) < 1e-12


def hands_on_slices(cupy):
    grid, results = Grid((5, 6, 7), 1, (1.0,) * 3, 2), []
    for chosen in map(select, ("numpy", "cuda")):
        work = chosen.workspace(grid, np.dtype(float))
        work["dual_q"] = chosen.adopt(np.random.default_rng(0).random(grid.field_shape("matrix")))
        work.allocate(dual_v="scalar")
        work.submit(
            [
                excess_p("dual_q", "dual_p")(radius=0.0, lean=0.0),
                excess_v("dual_p", "dual_v")(low=0.0, high=0.0),
            ]
        )
        results.append(arrays.to_host(work["dual_v"]))
    np.testing.assert_allclose(*results, atol=1e-12)


def agrees_with_spacing(cupy):
    assert difference(scene((9, 10)), spacing=(0.5, 2.0)) < 1e-12


def agrees_on_whole_tiles(cupy):
    for side in (54, 55, 110):
        assert difference(scene((side, side)).astype(np.float32)) < 1e-4


def counts_only_the_window(cupy):
    grid = Grid((5, 6, 7), 1, (1.0,) * 3, 1, window=((1, 3), (2, 5), (1, 5)))
    work = select("cuda").workspace(grid, np.dtype(float))
    work["dual_p"], work["dual_v"] = (
        cupy.zeros(grid.field_shape("vector")),
        cupy.ones(grid.field_shape("scalar")),
    )
    work.submit([imbalance("dual_p", "dual_v", "change")()])
    assert work.totals()[0][0] == 2 * 3 * 4


def knows_what_is_free(cupy):
    cuda = select("cuda")
    cupy.get_default_memory_pool().free_all_blocks()
    before, held = cuda.free_memory(), cupy.empty(1 << 28, np.uint8)
    assert before - cuda.free_memory() == pytest.approx(held.nbytes, rel=0.01)


def adopts_from_another_device(cupy):
    with cupy.cuda.Device(1):
        elsewhere = cupy.arange(6.0)[::2]
    adopted = select("cuda").adopt(elsewhere)
    assert (adopted.device.id, adopted.get().tolist()) == (0, [0, 2, 4])


def in_kernel(old, new):
    def plant(patch):
        original = source.source
        assert old in original("fused")
        patch.setattr(source, "source", lambda name: original(name).replace(old, new))

    return plant


def in_function(function, old, new):
    def plant(patch):
        text, made = textwrap.dedent(inspect.getsource(function)), {}
        assert old in text
        exec(text.replace(old, new), vars(sys.modules[function.__module__]), made)
        patch.setattr(function, "__code__", made[function.__name__].__code__)

    return plant


def without_barrier(between):
    return in_kernel(f"__syncthreads();  // between {between}", ";")


FAULTS = {
    "one more column is counted": (
        in_kernel("column < window.counted_end", "column <= window.counted_end"),
        counts_only_the_window,
    ),
    "one more row is counted": (
        in_kernel("row < window.counted_end", "row <= window.counted_end"),
        counts_only_the_window,
    ),
    "one more slice is counted": (
        in_kernel("level < launch.counted_end", "level <= launch.counted_end"),
        counts_only_the_window,
    ),
    "the spacing is not inverted": (in_function(launch.Launcher.__init__, "1 / h", "h"), agrees_with_spacing),
    "all memory is free": (
        in_function(backend.CudaBackend.free_memory, "Info()[0]", "Info()[1]"),
        knows_what_is_free,
    ),
    "any device will do": (
        in_function(arrays.moved, "array.device == cupy.cuda.Device()", "True"),
        adopts_from_another_device,
    ),
    "the last whole tile is lost": (
        in_function(
            planning.LaunchPlan.tiling, "-(-n // side)", "max(n // side - 1 + 2 * (n % side > 0), 1)"
        ),
        agrees_on_whole_tiles,
    ),
    "no barrier between steps": (without_barrier("steps"), agrees),
    "no barrier between slices": (without_barrier("slices"), hands_on_slices),
    "the halo is narrow behind": (in_function(schedule.margins, "+ slot.reach[0]", ""), agrees),
    "the halo is narrow ahead": (in_function(schedule.margins, "+ slot.reach[1]", ""), agrees),
    "a ring is one slice short": (
        in_function(planning._depths, "lags[0] + 1", "lags[0] + (max(lags) == lags[0])"),
        agrees_in_a_volume,
    ),
    "one buffer serves for two": (in_function(planning.launch_of, "len(operations) > 1", "False"), agrees),
}


@pytest.fixture
def forget(emulated):
    def forget():
        planning.plan.cache_clear()
        source.compiled.cache_clear()

    yield forget
    forget()


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught(emulated, forget, monkeypatch, fault):
    plant, check = FAULTS[fault]
    check(emulated)
    plant(monkeypatch)
    forget()
    with pytest.raises((AssertionError, FloatingPointError)):
        check(emulated)

"""The real kernels, on a GPU if there is one, and else through the host shim."""

import os
import subprocess
import sys

import numpy as np
import pytest

import gputv
from bench.cuda_counts import launched
from gputv._backends.cuda import launch, planning
from gputv._backends.grid import Grid
from gputv._backends.selection import select
from gputv._backends.stages.data import start
from gputv._backends.stages.repair import excess_v

from ... import conic
from ...emulation import gpu, kernels
from ...samples import scene
from .parity import difference

MODELS = [("tv", "gaussian"), ("tv", "impulse"), ("tgv", "gaussian"), ("tgv", "impulse")]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("model", "noise"), MODELS)
def test_parity_below_at_and_across_tile_edges(cupy, model, noise, dtype):
    for shape in [(1, 2), (2, 1), (27, 54), (55, 55), (56, 59), (71, 110), (149, 125)]:
        assert difference(scene(shape).astype(dtype), model=model, noise=noise) < 200 * np.finfo(dtype).eps


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((130, 131), {"model": gputv.TV(anisotropic=True)}),
        ((150, 120, 3), {"channels": "coupled", "spacing": (0.5, 2.0)}),
        ((47, 45, 125), {"spacing": (2.0, 1.0, 0.7)}),
        ((5, 50, 55), {"model": "tgv"}),
        ((77, 3, 5), {"model": "tgv"}),
        ((5, 120, 121), {"batch_axis": 0}),
        ((9, 10, 200), {"channel_axis": 2, "channels": "coupled"}),
    ],
)
def test_parity_inside_and_across_chunks_of_a_volume(cupy, shape, options):
    assert difference(scene(shape).astype(np.float32), **options) < 1e-4


@pytest.mark.parametrize("sweeps", [1, 2])
@pytest.mark.parametrize("shape", [(190, 187), (1, 70, 190), (2, 63, 131), (49, 47, 126)])
def test_parity_where_values_are_held_in_registers(cupy, shape, sweeps):
    spacing, method = (2.0, 1.0, 0.7)[-len(shape) :], gputv.PDR(sweeps=sweeps)
    assert difference(scene(shape).astype(np.float32), spacing=spacing, method=method) < 2e-5


@pytest.mark.parametrize(
    ("shape", "model"),
    [
        ((9, 10), gputv.TV()),
        ((9, 10), gputv.TV(anisotropic=True)),
        ((9, 10), gputv.TGV()),
        ((4, 5, 6), gputv.TV()),
    ],
)
def test_convergence_survives_roots_and_quotients_that_are_off_by_2_ulp(emulated, shape, model):
    """The shim's are, wherever a GPU's may be."""
    image = scene(shape).astype(np.float32)
    found = gputv.denoise(image, 0.1, model=model, backend="cuda", tol=1e-5, full_output=True)
    plain = gputv.denoise(image, 0.1, model=model, backend="numpy", tol=1e-5, full_output=True)
    assert found.converged
    assert found.iterations <= 1.3 * plain.iterations
    assert (
        found.energy - conic.minimum(image.astype(float), 0.1, model=model)[1]
        <= found.gap + 1e-6 * found.energy
    )


@pytest.mark.parametrize("kilobytes", [8, 64])
def test_less_shared_memory_splits_the_launches(emulated, monkeypatch, kilobytes):
    monkeypatch.setitem(gpu.driver.state.attributes, 97, 1024 * kilobytes)
    assert difference(scene((7, 20, 35)).astype(np.float32), model="tgv") < 1e-4


def test_items_of_a_batch_join_at_their_own_times(cupy):
    images, weights = scene((6, 20, 21)).astype(np.float32), np.geomspace(0.02, 0.4, 6)
    plain, found = (
        gputv.denoise(images, weights, batch_axis=0, tol=1e-4, backend=name) for name in ("numpy", "cuda")
    )
    np.testing.assert_allclose(found, plain, atol=1e-5)


@pytest.mark.parametrize("order", [kernels.FORWARD, kernels.REVERSED])
def test_any_order_of_threads_and_blocks(emulated, monkeypatch, order):
    monkeypatch.setattr(kernels.settings, "order", order)
    for shape, model in [((35, 67), "tv"), ((35, 67), "tgv"), ((5, 9, 35), "tgv"), ((35, 37, 3), "tv")]:
        assert difference(scene(shape).astype(np.float32), model=model) < 1e-4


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


def test_sums_are_repeatable(emulated, monkeypatch):
    gaps = set()
    for order in (kernels.FORWARD, kernels.REVERSED, kernels.SHUFFLED):
        monkeypatch.setattr(kernels.settings, "order", order)
        gaps.add(gputv.denoise(scene((40, 70)).astype(np.float32), 0.1, backend="cuda", full_output=True).gap)
    assert len(gaps) == 1


def test_a_mid_sized_volume_has_enough_blocks(emulated):
    with launched() as seen:
        gputv.denoise(scene((5, 6, 7)).astype(np.float32), 0.1, backend="cuda", tol=0, max_iter=3)
    plan = next(each.plan for each in seen if each.plan.window.holds)
    assert plan.tiling((128,) * 3)[2] >= 2 * 108  # an A100's multiprocessors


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
    work.submit([start("data", "primal", "dual", None)(fill=0.0, local=False, low=0.0, high=0.0, step1=0.0)])
    work.flush()
    assert (float(work["primal"][0, 0, -1, -1]), float(work["dual"][1, 0, -1, -1])) == (7, 0)


def test_the_launch_wrapper_checks_its_arguments(emulated):
    grid, dtype = Grid((4, 6), 1, (1.0, 1.0), 1), np.dtype(np.float32)
    (plan,) = planning.plan(
        planning.Target("float", 2, 1, 1), (excess_v("dual_p", "dual_v"),), frozenset(["dual_v"])
    )
    launcher = launch.Launcher(emulated, 0, plan, grid, dtype)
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
    for dual_p, message in zip(
        faults, ["CuPy array", "float32", "shape", "contiguous", "device"], strict=True
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            launcher.bound({"dual_p": dual_p, "dual_v": good}, {}, None)
    with pytest.raises(ValueError, match="buffers"):
        launcher.bound({"dual_p": good, "dual_v": good}, {"dual_v": good}, None)

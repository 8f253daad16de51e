import re
import shutil
import tempfile
import types

import dask.array
import numpy as np
import pytest
import zarr

import gputv
from gputv._backends.grid import Grid
from gputv._backends.selection import select
from gputv._backends.stages.repair import imbalance
from gputv._problems import convolution
from gputv._tiles import workspace
from gputv._tiles.one_pass.tile import Pass

from .. import conic
from ..samples import EVEN_PSF, ODD_PSF, STEP, holes, scene


@pytest.fixture
def cores(monkeypatch, tmp_path):
    """The tiles that ran. Also checks that the scratch folder is left empty."""
    seen, original, solve = set(), workspace._run_tile, Pass.solve
    monkeypatch.setattr(
        Pass, "solve", lambda work, index, *more: seen.add(index) or solve(work, index, *more)
    )
    monkeypatch.setattr(
        workspace, "_run_tile", lambda task, core: seen.add(str(core)) or original(task, core)
    )
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield seen
    assert not list(scratch.iterdir())


def least_memory(restore):
    with pytest.raises(ValueError, match="too small for one tile") as refusal:
        restore(memory=1)
    amount, unit = re.search(r"needs ([\d.]+)(.*)", str(refusal.value)).groups()
    return lambda factor: f"{float(amount) * factor}{unit}"


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((61, 83), {}),
        ((61, 83), {"model": "huber", "spacing": (1, 2)}),
        ((61, 83), {"noise": "poisson"}),
        ((61, 83), {"noise": gputv.Mixed(1, 1), "missing": holes((61, 83)), "bounds": (0.4, 0.8)}),
        ((61, 83, 3), {}),
        ((61, 83, 3), {"channels": "decorrelated"}),
        ((2, 61, 83), {"batch_axis": 0}),
        ((151, 133), {"model": "tgv"}),
        ((281, 263), {"model": "tgv", "noise": "impulse"}),
        ((151, 133), {"model": "tgv", "missing": holes((151, 133))}),
        ((151, 133), {"model": "tgv", "spacing": (0.4, 0.8)}),
        ((61, 83), {"missing": np.indices((61, 83)).sum(axis=0) % 40 < 19}),
        ((45, 51, 7), {}),
        ((45, 51, 9), {"spacing": (0.2, 0.2, 0.2)}),
        ((5, 131, 140), {"model": "tgv"}),
        ((501,), {}),
        ((61, 83, 3), {"weight_map": ~holes((61, 83)), "confidence": scene((61, 83, 3), seed=1)}),
        ((61, 83), {"weight_map": 9 * scene((61, 83), seed=1), "confidence": 2.0 * ~holes((61, 83))}),
        ((251, 233), {"model": "tgv", "weight_map": ~holes((251, 233))}),
        ((61, 83), {"phase": 5.0}),
        ((73, 3, 75, 5), {"spacing": (1, 2, 1, 1)}),
        ((45, 51, 7), {"spacing": (1, np.inf, 1)}),
        ((2, 61, 2, 83), {"batch_axis": (0, 2)}),
    ],
)
def test_tiles_take_the_steps_of_a_solve_in_memory(cores, shape, options):
    def restore(**more):
        return gputv.denoise(image, 0.3, tol=0, max_iter=5, full_output=True, **{**options, **more})

    image, options = scene(shape) + 10, dict(options)
    if phase := options.pop("phase", 0):
        image = image * np.exp(1j * phase * image)
    options = (
        {**options, "bounds": tuple(10 + b for b in options["bounds"])} if "bounds" in options else options
    )
    whole, tiled = restore(), restore(memory=least_memory(restore)(3.1))
    assert len(cores) > 3
    np.testing.assert_allclose(tiled.image, whole.image, atol=1e-12)
    assert (tiled.energy, tiled.gap or 0) == pytest.approx((whole.energy, whole.gap or 0), rel=1e-9)


def test_the_budget_in_the_refusal_is_enough(cores, backend):
    def restore(**more):
        return gputv.denoise(scene((35, 37)), 0.1, tol=0, max_iter=2, backend=backend, **more)

    np.testing.assert_allclose(restore(memory=least_memory(restore)(1)), restore(), atol=1e-12)
    assert len(cores) > 3


def test_the_global_gap_stops_it_and_the_weight_is_chosen_once(cores):
    image = scene((90, 100)).astype(np.float32)
    whole, tiled = (gputv.denoise(image, memory=memory, full_output=True) for memory in (None, "100KB"))
    assert len(cores) > 3
    assert (tiled.weight, tiled.sigma, tiled.converged) == (whole.weight, whole.sigma, True)
    assert np.sqrt(np.mean((tiled.image - whole.image) ** 2)) <= tiled.rms_bound + whole.rms_bound
    rough = gputv.denoise(image, rule="discrepancy", memory="100KB", full_output=True)
    assert np.std(rough.image - image) == pytest.approx(rough.sigma, rel=0.02)


def test_totals_count_a_window_along_each_of_four_axes(backend):
    """As a tile does with its core."""
    grid = Grid((4, 5, 6, 7), 2, (1.0,) * 4, 1, window=((1, 3), (1, 4), (2, 5), (1, 6)))
    work = select(backend).workspace(grid, np.dtype(float))
    dual_v = np.random.default_rng(0).random(grid.field_shape("scalar"))
    work["dual_p"], work["dual_v"] = map(work.backend.adopt, (np.zeros(grid.field_shape("vector")), dual_v))
    work.submit([imbalance("dual_p", "dual_v", "change")()])
    assert work.totals()[0][0] == pytest.approx(dual_v[..., 1:3, 1:4, 2:5, 1:6].sum())


@pytest.mark.usefixtures("native_budgets")
def test_a_volume_of_steps_under_a_tiny_budget(cores):
    volume = np.stack([STEP] * 80)
    np.testing.assert_allclose(
        gputv.denoise(volume, 0.4, memory="150KB", tol=1e-6), 0.1 + 0.8 * volume, atol=1e-3
    )
    assert len(cores) > 3


def test_tiles_narrower_than_a_plateau(cores):
    signal = np.repeat([0.0, 1.0], 32)

    def restore(**more):
        return gputv.denoise(signal, 4, **more)

    np.testing.assert_allclose(restore(memory=least_memory(restore)(1.6)), 0.125 + 0.75 * signal, atol=5e-3)
    assert len(cores) > 2


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"boundary": "periodic"},
        {"model": "tgv", "noise": "impulse", "bounds": (0.3, 0.9)},
        {"weight_map": scene((5, 60), seed=1), "confidence": 2.0 * ~holes((5, 60))},
    ],
)
@pytest.mark.usefixtures("native_budgets")
def test_tiled_deblurring(cores, options):
    image, weight = scene((5, 60)), 0.3 if "noise" in options else 0.03

    def restore(**more):
        return gputv.deblur(image, EVEN_PSF, weight, full_output=True, **options, **more)

    tiled, whole = (
        restore(memory=least_memory(restore)(1.7), tol=0, max_iter=12),
        restore(method=gputv.PDR(preconditioner="gauss-seidel"), tol=0, max_iter=12),
    )
    assert len(cores) > 2
    np.testing.assert_allclose(tiled.image, whole.image, atol=1e-10)
    assert tiled.energy == pytest.approx(whole.energy)
    conic.check(image, weight, 1e-5, method=gputv.PDR(preconditioner="gauss-seidel"), psf=EVEN_PSF, **options)


def test_zarr_dask_and_memory_maps(cores, tmp_path):
    image, missing = (100 * scene((70, 80))).astype(np.uint8), holes((70, 80))
    options = {"tol": 0, "max_iter": 4}
    wanted = gputv.denoise(image, 10, missing=missing, **options)
    stored, lazy = (
        zarr.create_array(tmp_path / "in.zarr", data=image, chunks=(30, 17)),
        dask.array.from_array(image, (25, 33)),
    )
    outs = [
        zarr.create_array(tmp_path / "out.zarr", shape=image.shape, dtype="u1", chunks=(23, 19)),
        np.memmap(tmp_path / "out", "u1", "w+", shape=image.shape),
    ]
    for source, mask, out in zip(
        (stored, lazy), (missing, dask.array.from_array(missing)), outs, strict=True
    ):
        assert gputv.denoise(source, 10, missing=mask, out=out, memory="80KB", **options) is out
        assert np.array_equal(out[:], wanted)
        assert np.array_equal(gputv.denoise(source, 10, missing=mask, **options), wanted)
        assert gputv.estimate_noise(source) == gputv.estimate_noise(image)


def test_a_device_array_streams_through_the_gpu(cupy, cores):
    image = scene((50, 60)).astype(np.float32)
    found = gputv.denoise(cupy.asarray(image), 0.1, memory="80KB", tol=0, max_iter=3)
    np.testing.assert_allclose(found.get(), gputv.denoise(image, 0.1, tol=0, max_iter=3), atol=1e-5)
    assert len(cores) > 1


@pytest.mark.parametrize(
    ("image", "weight", "bounds"),
    [(np.full((70, 80), 0.3), 0.1, None), (scene((70, 80)), 0, None), (scene((70, 80)), 0, (0.4, 0.6))],
)
@pytest.mark.usefixtures("native_budgets")
def test_trivial_problems_in_tiles(cores, image, weight, bounds):
    found = gputv.denoise(image, weight, model="tgv", bounds=bounds, memory="600KB")
    np.testing.assert_allclose(found, image.clip(*bounds or (0, 9)), atol=1e-9)


def test_too_little_disk_is_refused_up_front(cores, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: types.SimpleNamespace(free=1000))
    with pytest.raises(ValueError, match=r"need [\d.]+KB of scratch disk"):
        gputv.denoise(scene((70, 80)), 0.1, memory="100KB")


@pytest.mark.parametrize("options", [{"method": "chambolle-pock"}, {"model": "dgtv"}])
def test_what_tiles_cannot_do_is_refused(options):
    with pytest.raises(ValueError, match="cannot run in tiles"):
        gputv.denoise(scene((70, 80)), 0.1, memory="100KB", **options)


@pytest.mark.parametrize("lazy", [lambda a: zarr.array(a), lambda a: dask.array.from_array(a, 16)])
@pytest.mark.usefixtures("native_budgets")
def test_a_lazy_array_that_fits_is_solved_in_memory(lazy):
    image, out = scene((40, 44)), zarr.zeros((40, 44))
    wanted = gputv.deblur(image, ODD_PSF, 0.01, full_output=True)
    found = gputv.deblur(lazy(image), ODD_PSF, 0.01, out=out, full_output=True)
    assert (found.gap, found.iterations) == (wanted.gap, wanted.iterations)
    assert np.array_equal(out[...], wanted.image)
    assert np.array_equal(gputv.denoise(lazy(image), 0), image)
    assert (
        gputv.deblur(lazy(image), ODD_PSF, 0.01, memory="300KB", tol=0, max_iter=2, full_output=True).gap
        is None
    )


def test_tiles_keep_their_psfs_transform(monkeypatch):
    made, counts, original = [], [], convolution.Blur
    monkeypatch.setattr(convolution, "Blur", lambda *arguments: made.append(1) or original(*arguments))
    for iterations in (8, 32):
        made.clear()
        gputv.deblur(scene((30, 400)), ODD_PSF, 0.01, memory="1MB", tol=0, max_iter=iterations)
        counts.append(len(made))
    assert 0 < counts[1] < 2 * counts[0] <= 16

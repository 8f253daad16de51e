"""Tiles that are solved alone and joined, against solves in memory and gaps worked out by hand."""

import itertools
import json
import os
import sys
import tempfile

import dask.array
import distributed
import numpy as np
import pytest
import zarr

import gputv
from gputv._backends.grid import region
from gputv._tiles import workspace
from gputv._tiles.one_pass import solve as one_pass
from gputv._tiles.one_pass.seams import Seams, within
from gputv._tiles.one_pass.tile import Pass
from gputv._tiles.tiling import Tiling

from ..samples import ODD_PSF, holes, scene
from .test_resuming import cluster, interrupted  # noqa: F401

pytestmark = pytest.mark.usefixtures("native_budgets")

IMAGE = scene((420, 450)).astype(np.float32)
SMALL = {"memory": "2MB", "full_output": True}


@pytest.fixture
def tiles(monkeypatch):
    """The passes that ran, each as its list of solved tiles. Exact rounds are an error."""
    passes, through, solve = [], one_pass._through, Pass.solve

    def counted(work, index, *more):
        if passes and work.seams.tiling.shape == work.plan.energy.grid.shape:
            passes[-1].append(index)
        return solve(work, index, *more)

    monkeypatch.setattr(one_pass, "_through", lambda *given: passes.append([]) or through(*given))
    monkeypatch.setattr(Pass, "solve", counted)
    monkeypatch.setattr(workspace, "_run_tile", lambda *_: pytest.fail("it went in rounds"))
    return passes


def tv_energy(image, data, weight):
    image = image.astype(float)
    slopes = [np.diff(image, axis=a, append=image.take([-1], a)) for a in range(image.ndim)]
    return ((image - data) ** 2).sum() / 2 + weight * np.sqrt(np.square(slopes).sum(axis=0)).sum()


@pytest.mark.parametrize("seed", range(20))
def test_judged_regions_cover_the_image_once_and_the_shares_of_a_dual_add_to_one(seed):
    rng = np.random.default_rng(seed)
    axes, reach = rng.integers(1, 4), int(rng.integers(1, 4))
    shape, blend = tuple(rng.integers(1, 40, axes).tolist()), tuple(rng.integers(0, 4, axes).tolist())
    core = tuple(min(n, 2 * (b + reach) + int(rng.integers(5))) for n, b in zip(shape, blend, strict=True))
    seams = Seams(Tiling(shape, core), tuple(b + 1 for b in blend), blend, reach)
    judged, shares = np.zeros(shape), np.zeros(shape)
    for index in seams.indices():
        judged[seams.judged(index)] += 1
        own = np.zeros(shape)
        own[seams.shared(index)] = 1
        for axis, span, share in seams.fades(index):
            np.moveaxis(own, axis, -1)[..., span] *= share
        shares += own
    assert (judged == 1).all()
    np.testing.assert_allclose(shares, 1)


def test_the_gap_is_that_of_the_joined_image_and_dual(monkeypatch, tiles, backend):
    data, judge = scene((200, 230)), Pass.judge
    dual = np.zeros((2, 1, *data.shape))

    def gathering(work, index, own, *more):
        if work.seams.tiling.shape == data.shape:
            box = work.seams.shared(index)
            part = region(own["dual_p"], within(box, work.seams.solved(index)))
            region(dual, box)[...] += part.get() if backend == "cuda" else part
        return judge(work, index, own, *more)

    monkeypatch.setattr(Pass, "judge", gathering)
    found = gputv.denoise(data, 0.06, backend=backend, memory="1.6MB", full_output=True)
    assert [len(each) > 3 for each in tiles] == [True]
    down, across = dual[:, 0] * 0.06 / np.hypot(*dual).max()
    down[-1], across[:, -1] = 0, 0
    divergence = np.diff(down, axis=0, prepend=0) + np.diff(across, axis=1, prepend=0)
    lower = max((data**2 - (data + sign * divergence) ** 2).sum() / 2 for sign in (1, -1))
    assert found.energy == pytest.approx(tv_energy(found.image, data, 0.06), rel=1e-9)
    assert found.gap == pytest.approx(found.energy - lower, rel=1e-3)
    assert found.converged


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((420, 450), {}),
        ((420, 450), {"weight": 0.1}),
        ((420, 450), {"weight": 0.05, "model": "tgv", "memory": "10MB"}),
        ((420, 450), {"weight": 0.05, "model": "huber", "bounds": (0.35, 0.9), "spacing": (1, 2)}),
        ((420, 450), {"weight": 0.05, "weight_map": 0.5 + scene((420, 450), 0)}),
        ((330, 350, 3), {"channels": "coupled", "memory": "5MB"}),
        ((330, 350, 3), {"weight": 0.05, "channels": "decorrelated"}),
        ((2, 330, 350), {"weight": 0.05, "batch_axis": 0}),
        ((100, 110, 120), {"weight": 0.03, "memory": "24MB"}),
        ((5, 330, 350), {"weight": 0.05, "spacing": (np.inf, 1, 1), "memory": "12MB"}),
    ],
)
def test_it_is_as_near_to_the_minimiser_as_it_says_and_has_no_seams(tiles, shape, options):
    image = scene(shape).astype(np.float32)
    found = gputv.denoise(image, **SMALL | options)
    whole = gputv.denoise(image, **SMALL | options | {"memory": None, "max_iter": 20_000})
    exact = gputv.denoise(image, **SMALL | options | {"memory": None, "tol": 2e-5})
    assert min(map(len, tiles)) > 1
    assert all(len(each) == len(set(each)) for each in tiles)
    assert found.gap <= 1e-3 * found.energy
    assert 0 < found.energy - exact.energy <= found.gap
    assert abs(found.image - exact.image).max() <= abs(whole.image - exact.image).max() + 1e-3 * np.ptp(image)


@pytest.mark.parametrize(
    "options",
    [
        {"weight": 20.0},
        {"weight": 0.6, "noise": "impulse"},
        {"missing": holes((90, 100))},
        {"psf": ODD_PSF},
        {"tol": 0, "max_iter": 3},
    ],
)
def test_what_reaches_far_goes_in_exact_rounds(monkeypatch, options):
    monkeypatch.setattr(one_pass, "_through", lambda *_: pytest.fail("it went in one pass"))
    options = {"weight": 0.05, "tol": 1e-2} | options
    settings = {name: options.pop(name) for name in ("tol", "max_iter") if name in options}
    problem = gputv.Problem(scene((90, 100)), **options)
    found, whole = (gputv.solve(problem, memory=memory, **settings) for memory in ("600KB", None))
    assert np.sqrt(np.mean((found - whole) ** 2)) < 0.01


def test_where_the_sample_misleads_only_the_hard_tiles_work_on(monkeypatch, tiles):
    """The blocks lie along the diagonal."""
    image, counts, solve = np.tile(scene((35, 50), 0.5), (16, 12)), [], Pass.solve
    image[:130, -130:] = 40 * scene((130, 130), 0.002)
    monkeypatch.setattr(Pass, "solve", lambda *given: (found := solve(*given), counts.append(found[1]))[0])
    found = gputv.denoise(image, 0.05, memory="3MB", full_output=True)
    assert found.converged
    assert found.energy - gputv.denoise(image, 0.05, tol=1e-6, full_output=True).energy <= found.gap
    assert np.median(counts) < max(counts)


@pytest.mark.parametrize("passes", [1, 2])
def test_a_pass_that_falls_short_is_followed_by_a_wider_one_and_then_by_rounds(monkeypatch, passes):
    seen, through = [], one_pass._through

    def spoilt(work, image, done, *more):
        seen.append(work.seams.halo)
        through(work, image, done, *more)
        if len(seen) <= passes:
            done[0, 0] = done[0, 0]._replace(gap=done[0, 0].energy)

    monkeypatch.setattr(one_pass, "_through", spoilt)
    found = gputv.denoise(IMAGE, 0.05, **SMALL)
    assert len(seen) == 2
    assert seen[0] < seen[1]
    assert found.converged
    assert found.energy == pytest.approx(tv_energy(found.image, IMAGE, 0.05), rel=1e-5)


def test_an_array_goes_straight_to_its_result(monkeypatch, tiles):
    monkeypatch.setattr(np, "save", lambda *_, **__: pytest.fail("it wrote to a disk"))
    monkeypatch.setitem(sys.modules, "dask", None)
    assert gputv.denoise(IMAGE, 0.05, **SMALL).converged
    assert len(tiles[0]) > 3


@pytest.mark.parametrize("kind", ["array", "view", "map", "zarr", "dask"])
def test_in_place(tmp_path, tiles, kind):
    if kind == "map":
        np.save(tmp_path / "in.npy", IMAGE)
        image, out = (np.load(tmp_path / "in.npy", mmap_mode=mode) for mode in ("r", "r+"))
    elif kind in ("zarr", "dask"):
        out = zarr.create_array(tmp_path / "in.zarr", data=IMAGE, chunks=(50, 50))
        image = dask.array.from_zarr(out) if kind == "dask" else zarr.open_array(tmp_path / "in.zarr")
    else:
        image = IMAGE.copy()
        out = image[::-1] if kind == "view" else image
    found = gputv.denoise(image, 0.05, out=out, **SMALL)
    assert len(tiles[0]) > 3
    assert found.energy == pytest.approx(tv_energy(out[:], IMAGE, 0.05), rel=1e-5)


@pytest.mark.parametrize("model", ["tv", "tgv"])
@pytest.mark.parametrize("saves", [1, 4])
def test_a_resumed_pass_ends_as_an_unbroken_one(monkeypatch, tmp_path, tiles, model, saves):
    problem, settings = (
        gputv.Problem(IMAGE, 0.1, model=model),
        SMALL | {"memory": "5MB"} if model == "tgv" else SMALL,
    )
    unbroken = gputv.solve(problem, **settings)
    interrupted(monkeypatch, problem, saves, checkpoint=tmp_path, **settings)
    record = json.loads((tmp_path / "solve-0" / "checkpoint.json").read_text())
    assert (record["version"], len(record["one_pass"]["done"])) == (5, saves)
    resumed = gputv.solve(problem, checkpoint=tmp_path, **settings)
    assert np.array_equal(resumed.image, unbroken.image)
    assert resumed.history == unbroken.history
    assert not os.listdir(tmp_path)


def test_a_resumed_pass_does_not_solve_again_what_lies_behind_its_front(monkeypatch, tmp_path, tiles):
    problem = gputv.Problem(IMAGE, 0.05)
    gputv.solve(problem, **SMALL)
    interrupted(monkeypatch, problem, len(tiles[0]) - 1, checkpoint=tmp_path, **SMALL)
    gputv.solve(problem, checkpoint=tmp_path, **SMALL)
    assert len(tiles[2]) == 4 < len(tiles[0])


@pytest.mark.parametrize(
    "change", [{"memory": "1.2MB"}, {"backend": "numpy"}, {"tol": 2e-4}, {"tol": 0, "max_iter": 60}]
)
def test_a_pass_resumes_under_other_settings(monkeypatch, tmp_path, change):
    problem = gputv.Problem(IMAGE, 0.05)
    interrupted(monkeypatch, problem, 3, checkpoint=tmp_path, **SMALL)
    found = gputv.solve(problem, checkpoint=tmp_path, **SMALL | change)
    assert found.gap <= (change.get("tol") or 1e-3) * found.energy
    assert found.energy == pytest.approx(tv_energy(found.image, IMAGE, 0.05), rel=1e-5)
    assert not os.listdir(tmp_path)


def test_a_callback_sees_progress_and_may_stop_it(tiles):
    checks = []
    found = gputv.denoise(IMAGE, 0.05, callback=checks.append, **SMALL)
    assert len(checks) > 3
    assert checks[-1].gap == found.gap
    assert all(a.iterations < b.iterations and a.error > b.error for a, b in itertools.pairwise(checks))

    def stop(check):
        raise StopIteration

    stopped = gputv.denoise(IMAGE, 0.05, callback=stop, **SMALL)
    assert not stopped.converged
    assert stopped.energy == pytest.approx(tv_energy(stopped.image, IMAGE, 0.05), rel=1e-5)
    assert found.gap < stopped.energy - found.energy <= stopped.gap


def test_a_cluster_joins_its_tiles_though_a_worker_is_killed(cluster, tmp_path, tiles):  # noqa: F811
    source = zarr.create_array(tmp_path / "in.zarr", data=IMAGE, chunks=(100, 100))
    with distributed.Client(cluster) as client:
        victims = [min(client.run(os.getpid).values())]
        found = gputv.denoise(source, 0.05, callback=lambda _: victims and os.kill(victims.pop(), 9), **SMALL)
        client.wait_for_workers(2)
    assert (tiles, victims) == ([[]], [])
    assert found.converged
    assert found.energy == pytest.approx(tv_energy(found.image, IMAGE, 0.05), rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"tol": 0, "max_iter": 3}], ids=["one pass", "rounds"])
def test_an_array_that_exceeds_the_gpu_needs_neither_dask_nor_a_disk(emulated, monkeypatch, options):
    monkeypatch.setitem(sys.modules, "dask", None)
    monkeypatch.setattr(tempfile, "mkdtemp", lambda *_, **__: pytest.fail("it made a folder"))
    found = gputv.denoise(IMAGE[:300], 0.05, backend="cuda", memory="3MB", **options)
    np.testing.assert_allclose(found, gputv.denoise(IMAGE[:300], 0.05, **options), atol=5e-3)


def test_every_gpu_takes_tiles(emulated, monkeypatch, tiles):
    devices, solve = [], Pass.solve
    monkeypatch.setattr(
        Pass, "solve", lambda *given: devices.append(emulated.cuda.Device().id) or solve(*given)
    )
    found = gputv.denoise(IMAGE[:300], 0.05, backend="cuda", memory="3MB", full_output=True)
    assert set(devices) == set(range(emulated.cuda.runtime.getDeviceCount())) != {0}
    assert found.energy == pytest.approx(tv_energy(found.image, IMAGE[:300], 0.05), rel=1e-5)
    assert emulated.cuda.Device().id == 0

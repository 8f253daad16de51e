import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import dask.array
import distributed
import numpy as np
import pytest
import zarr

import gputv
import gputv.io
from gputv._api.checking import nodata
from gputv._api.running import budget
from gputv._problems import psf_checks
from gputv._tiles.checkpoint import Checkpoint

from ..samples import ODD_PSF, scene

pytestmark = pytest.mark.usefixtures("native_budgets")

IMAGE = scene((60, 70))
FIXED = {"tol": 0, "max_iter": 30}


def interrupted(monkeypatch, problem, rounds, **options):
    """Stop a run, as Ctrl-C would, once it has saved that many checkpoints."""
    saves, original = iter(range(rounds - 1)), Checkpoint.save

    def save(self, folder):
        original(self, folder)
        if next(saves, None) is None:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", save)
        with pytest.raises(KeyboardInterrupt):
            gputv.solve(problem, **options)


@pytest.mark.parametrize("kind", ["mosaic", "channels"])
def test_a_run_of_a_release_that_set_nothing_apart_resumes_so(monkeypatch, tmp_path, kind):
    mosaic, colours = IMAGE + np.indices(IMAGE.shape).sum(axis=0) % 2 / 4, IMAGE[..., None] * [1, 1, 20]
    problem, settings = gputv.Problem(mosaic if kind == "mosaic" else colours), {"memory": "160KB", **FIXED}
    with monkeypatch.context() as patch:
        patch.setattr(sys.modules["gputv._api.scene"], "is_unguessed", lambda folder: True)
        unbroken = gputv.solve(problem, **settings)
        interrupted(monkeypatch, problem, 1, checkpoint=tmp_path, **settings)
    record = json.loads((manifest := tmp_path / "solve-0" / "checkpoint.json").read_text())
    del record["problem"]["guesses"]
    manifest.write_text(json.dumps(record))
    assert np.array_equal(gputv.solve(problem, checkpoint=tmp_path, **settings), unbroken)
    assert not np.array_equal(gputv.solve(problem, **settings), unbroken)


@pytest.mark.parametrize("rounds", [1, 3])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weight": 0.6, "noise": "impulse"},
        {"weight": 0.05, "psf": ODD_PSF},
        {"weight": 0.1, "batch_axis": 2},
        {"weight": 0.1, "weight_map": IMAGE[::-1], "confidence": IMAGE[:, ::-1]},
    ],
)
def test_a_resumed_run_ends_as_an_unbroken_one(monkeypatch, tmp_path, options, rounds):
    problem = gputv.Problem(scene((60, 70, 2)) if "batch_axis" in options else IMAGE, **options)
    settings = {
        "memory": "500KB" if "psf" in options else "160KB",
        "tol": 5e-3 if "psf" in options else 3e-4,
        "full_output": True,
    }
    unbroken = gputv.solve(problem, **settings)
    interrupted(monkeypatch, problem, rounds, checkpoint=tmp_path, **settings)
    (tmp_path / "mine.txt").touch()
    resumed = gputv.solve(problem, checkpoint=tmp_path, **settings)
    assert np.array_equal(resumed.image, unbroken.image)
    assert resumed.history == unbroken.history
    assert os.listdir(tmp_path) == ["mine.txt"]


@pytest.mark.parametrize(("name", "version"), [("weight_map", 6), ("confidence", 4)])
def test_a_checkpoint_knows_its_maps(monkeypatch, tmp_path, name, version):
    settings, changed = {"memory": "160KB", "checkpoint": tmp_path, **FIXED}, IMAGE.copy()
    changed[-1, -1] *= 2
    interrupted(monkeypatch, gputv.Problem(IMAGE, 0.1, **{name: IMAGE}), 2, **settings)
    assert json.loads((tmp_path / "solve-0" / "checkpoint.json").read_text())["version"] == version
    for other in ({name: changed}, {}):
        with pytest.raises(ValueError, match=f"other {name.replace('_', ' ')}"):
            gputv.denoise(IMAGE, 0.1, **other, **settings)


@pytest.mark.parametrize("was_filled", [False, True])
def test_a_run_with_nodata_resumes_as_it_began(monkeypatch, tmp_path, was_filled):
    monkeypatch.setattr(nodata, "_FEWEST_TO_CUT", 0)
    gone = np.broadcast_to(np.arange(70) > 55, IMAGE.shape)
    image = gputv.io.Image(IMAGE, "YX", unknown=gputv.io.Unknown(mask=gone))
    problem, settings = gputv.Problem(image, 0.1), {"memory": "200KB", **FIXED}
    with monkeypatch.context() as earlier:
        if was_filled:  # as in earlier releases
            earlier.setattr(nodata, "may_cut_out", lambda *_: False)
        unbroken = gputv.solve(problem, **settings)
        interrupted(monkeypatch, problem, 1, checkpoint=tmp_path, **settings)
    assert np.array_equal(gputv.solve(problem, checkpoint=tmp_path, **settings), unbroken)
    assert np.array_equal(gputv.solve(problem, **settings), unbroken) != was_filled


def test_another_second_exposure_is_refused(monkeypatch, tmp_path):
    settings = {"memory": "160KB", "checkpoint": tmp_path, **FIXED}
    problem, other = (gputv.Problem(IMAGE, second=scene((60, 70), seed=seed)) for seed in (1, 2))
    interrupted(monkeypatch, problem, 2, **settings)
    with pytest.raises(ValueError, match="other second exposure"):
        gputv.solve(other, **settings)
    manifest = tmp_path / "solve-0" / "checkpoint.json"
    record = json.loads(manifest.read_text())
    del record["problem"]["second exposure"]  # as earlier releases wrote it
    manifest.write_text(json.dumps(record))
    assert np.array_equal(gputv.solve(problem, **settings), gputv.solve(problem, **settings))


def test_a_checkpoint_with_a_padded_psf_keeps_its_zeros(monkeypatch, tmp_path):
    problem = gputv.Problem(scene((150, 40)), 0.05, psf=np.pad(ODD_PSF, 11))
    settings = {"memory": "3MB", "tol": 0, "max_iter": 4}
    monkeypatch.setattr(budget, "tile_budget", lambda *_: 3_000_000)
    with monkeypatch.context() as earlier:
        earlier.setattr(psf_checks, "trimmed", lambda psf: psf)  # as earlier releases did
        unbroken = gputv.solve(problem, **settings)
        interrupted(monkeypatch, problem, 1, checkpoint=tmp_path, **settings)
    assert np.array_equal(gputv.solve(problem, checkpoint=tmp_path, **settings), unbroken)


def test_channels_resume_where_only_a_later_psf_has_zeros_around_it(monkeypatch, tmp_path):
    psfs = np.stack([np.ones((5, 5)), np.pad(ODD_PSF, 1)], axis=-1)
    problem = gputv.Problem(scene((60, 70, 2)), 0.05, psf=psfs, channel_axis=-1)
    settings = {"memory": "500KB", "tol": 0, "max_iter": 1}
    interrupted(monkeypatch, problem, 2, checkpoint=tmp_path, **settings)
    assert (tmp_path / "solve-1" / "checkpoint.json").exists()
    assert np.array_equal(
        gputv.solve(problem, checkpoint=tmp_path, **settings), gputv.solve(problem, **settings)
    )


def test_a_run_that_would_now_fit_in_memory_still_resumes(monkeypatch, tmp_path):
    problem, done = gputv.Problem(IMAGE, 0.1), []
    interrupted(monkeypatch, problem, 1, checkpoint=tmp_path, memory="100KB", **FIXED)
    found = gputv.solve(problem, checkpoint=tmp_path, memory="10MB", callback=done.append, **FIXED)
    np.testing.assert_allclose(found, gputv.solve(problem, **FIXED), atol=1e-12)
    assert done[0].iterations > 1
    assert not os.listdir(tmp_path)


def test_a_spacing_that_differs_only_by_rounding_resumes(monkeypatch, tmp_path):
    options = {"checkpoint": tmp_path, "memory": "100KB", **FIXED}
    interrupted(monkeypatch, gputv.Problem(IMAGE, 0.1, spacing=(0.31 / 0.107, 1)), 1, **options)
    with pytest.raises(gputv.CheckpointError, match="other spacing"):
        gputv.denoise(IMAGE, 0.1, spacing=(2.8972, 1), **options)
    gputv.denoise(IMAGE, 0.1, spacing=(2.897196261682, 1), **options)
    assert not os.listdir(tmp_path)


def test_a_checkpoint_of_anything_else_is_refused_and_kept(monkeypatch, tmp_path):
    settings = {"memory": "160KB", "checkpoint": tmp_path, **FIXED}
    interrupted(monkeypatch, gputv.Problem(IMAGE, 0.1), 2, **settings)
    changed = IMAGE.copy()
    changed[7, 8], changed[8, 7] = IMAGE[8, 7], IMAGE[7, 8]
    for image, options, message in [
        (changed, {}, "data"),
        (IMAGE, {"weight": 0.2}, "weight"),
        (IMAGE, {"model": "huber"}, "model"),
    ]:
        with pytest.raises(ValueError, match=f"other {message}"):
            gputv.denoise(image, **{"weight": 0.1, **options}, **settings)
    manifest = tmp_path / "solve-0" / "checkpoint.json"
    text = manifest.read_text()
    for damaged, message in [
        (json.dumps(json.loads(text) | {"version": 99}), "newer gputv"),
        (text[:50], "damaged"),
    ]:
        manifest.write_text(damaged)
        with pytest.raises(ValueError, match=message):
            gputv.denoise(IMAGE, 0.1, **settings)
    manifest.write_text(text)
    np.testing.assert_allclose(
        gputv.denoise(IMAGE, 0.1, **settings | {"memory": "100KB"}),
        gputv.denoise(IMAGE, 0.1, **FIXED),
        atol=1e-12,
    )


def test_a_checkpoint_of_format_version_1_resumes(tmp_path):
    """The stored files must never be regenerated: every later release has to read them as they are."""
    shutil.copytree(Path(__file__).parent / "checkpoint-1", tmp_path / "state")
    image, seen = (np.arange(24 * 30).reshape(24, 30) * 37 % 101).astype(np.uint8), []
    found = gputv.denoise(
        zarr.array(image),
        20,
        checkpoint=tmp_path / "state",
        tol=1e-4,
        dtype=float,
        callback=seen.append,
        full_output=True,
    )
    assert found.history[0].iterations < seen[0].iterations
    assert found.energy == pytest.approx(
        gputv.denoise(image, 20, tol=1e-5, full_output=True).energy, rel=1e-4
    )


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as cluster:
        yield cluster


def test_a_cluster_gives_the_same_result_though_a_worker_is_killed(cluster, tmp_path):
    source = zarr.create_array(tmp_path / "in.zarr", data=IMAGE, chunks=(20, 20))
    out = zarr.create_array(tmp_path / "out.zarr", shape=IMAGE.shape, dtype=float, chunks=(16, 16))
    with distributed.Client(cluster) as client:
        before = set(client.run(os.getpid).values())
        victims = [min(before)]

        def kill(check):
            if check.iterations > 3 and victims:
                os.kill(victims.pop(), 9)

        gputv.denoise(source, 0.1, out=out, memory="100KB", callback=kill, **FIXED)
        assert np.array_equal(
            gputv.denoise(dask.array.from_zarr(source), 0.1, memory="100KB", **FIXED), out[:]
        )
        client.wait_for_workers(2)
        assert not victims
        assert set(client.run(os.getpid).values()) != before
        assert all(client.run(lambda: "gputv._tiles.workspace" in __import__("sys").modules).values())
    np.testing.assert_allclose(out[:], gputv.denoise(IMAGE, 0.1, **FIXED), atol=1e-12)


def test_a_killed_command_resumes(cluster, tmp_path):
    np.save(tmp_path / "in.npy", IMAGE)
    options = [
        "--weight=0.1",
        "--tol=0",
        "--max-iter=100",
        "--memory=100KB",
        f"--scheduler={cluster.scheduler_address}",
    ]
    command = [sys.executable, "-m", "gputv", "denoise", tmp_path / "in.npy", tmp_path / "out.npy", *options]
    manifest = tmp_path / "out.npy.checkpoint" / "solve-0" / "checkpoint.json"
    with subprocess.Popen(command) as process:
        while not manifest.exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert 0 < json.loads(manifest.read_text())["iterations"] < 100
    assert not (tmp_path / "out.npy").exists()
    subprocess.run(command, check=True)
    np.testing.assert_allclose(
        np.load(tmp_path / "out.npy"), gputv.denoise(IMAGE, 0.1, tol=0, max_iter=100), atol=1e-12
    )
    assert sorted(os.listdir(tmp_path)) == ["in.npy", "out.npy"]

"""Workers that were started in another folder."""

import os

import dask.array
import distributed
import numpy as np
import pytest
import tifffile
import zarr

import gputv
from gputv._api.checking.arguments import check
from gputv._api.running import budget
from gputv._tiles import scheduler

from ..samples import scene
from .test_resuming import cluster  # noqa: F401

IMAGE = scene((60, 70)).astype(np.float32)
QUICK = {"tol": 0, "max_iter": 2}
OPTIONS = ["--weight=0.1", "--tol=0", "--max-iter=2", "--memory=100KB"]


def test_relative_paths(cluster, run):  # noqa: F811
    wanted = gputv.denoise(IMAGE, 0.1, **QUICK)
    source = zarr.create_array("a.zarr", data=IMAGE, chunks=(20, 20))
    with distributed.Client(cluster) as client:
        assert os.getcwd() not in client.run(os.getcwd).values()
        for image in (source, dask.array.from_zarr("a.zarr") * 1, dask.array.from_array(source)):
            out = zarr.create_array("b.zarr", data=0 * IMAGE, overwrite=True)
            gputv.denoise(image, 0.1, out=out, memory="100KB", checkpoint="state", **QUICK)
            np.testing.assert_allclose(out[:], wanted, atol=1e-6)
    run("denoise", "a.zarr", "a.zarr", "--overwrite", *OPTIONS, "--scheduler", cluster.scheduler_address)
    np.testing.assert_allclose(zarr.load("a.zarr"), wanted, atol=1e-6)


def test_a_store_that_a_worker_cannot_see_is_an_error(cluster, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setattr(scheduler, "files_behind", lambda array: [tmp_path / "only-on-the-client"])
    with distributed.Client(cluster), pytest.raises(ValueError, match=r"cannot see .*only-on-the-client"):
        gputv.denoise(zarr.create_array(tmp_path / "in.zarr", data=IMAGE), 0.1)


@pytest.mark.parametrize(
    ("shape", "layout"),
    [
        ((3, 40, 50), {"photometric": "rgb", "planarconfig": "separate"}),
        ((3, 2, 30, 35), {"ome": True, "metadata": {"axes": "ZCYX"}, "photometric": "minisblack"}),
    ],
)
def test_compressed_tiff_files(cluster, run, shape, layout):  # noqa: F811
    tifffile.imwrite("in.tif", scene(shape).astype(np.float32), compression="zlib", **layout)
    options = [*OPTIONS, "--memory=190KB"]
    run("denoise", "in.tif", "far.tif", *options, "--scheduler", cluster.scheduler_address)
    run("denoise", "in.tif", "near.tif", *OPTIONS[:-1])
    np.testing.assert_allclose(tifffile.imread("far.tif"), tifffile.imread("near.tif"), atol=1e-5)


def test_the_budget_follows_the_workers():
    limit = 500_000_000
    place = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.Client(n_workers=1, threads_per_worker=1, memory_limit=limit, **place) as client:
        held = max(client.run(lambda dask_worker: dask_worker.monitor.get_process_memory()).values())
        allowed = budget.tile_budget(check(gputv.Problem(dask.array.zeros((3600, 3600)), 0.1, model="tgv")))
    assert 0 < allowed < 0.8 * limit - held

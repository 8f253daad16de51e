"""The second stages in tiles, in files and in the command."""

import json

import distributed
import numpy as np
import pytest
import tifffile
import xarray
import zarr

import gputv
import gputv.io
import gputv.xarray
from gputv._api.stages import refining
from gputv._tiles import one_pass

from ..samples import holes
from .pictures import with_noise, woven

pytestmark = pytest.mark.usefixtures("native_budgets")

STAGES = [{"refine": True}, {"debias": True}, {"refine": True, "debias": True}]
NOISY = with_noise(woven((200, 230)))


@pytest.mark.parametrize(
    ("shape", "channels", "options"),
    [
        ((150, 170), 0, {}),
        ((150, 170), 3, {}),
        ((50, 60, 70), 0, {}),
        ((9, 100, 120), 0, {"spacing": (3, 1, 1)}),
    ],
)
def test_regions_leave_no_seams(monkeypatch, shape, channels, options):
    noisy = with_noise(woven(shape, channels))
    options = options | {"missing": holes(shape, 0.02), "refine": True}
    whole = gputv.denoise(noisy, **options)
    monkeypatch.setattr(refining, "_LARGEST", 0.6 * noisy.size)
    assert gputv.denoise(noisy, **options) == pytest.approx(whole, abs=1e-5)


@pytest.mark.parametrize("stages", STAGES, ids=str)
@pytest.mark.parametrize("weight", [None, 0.07])
def test_tiles_agree_with_memory(stages, weight, tmp_path):
    source = zarr.create_array(tmp_path / "in.zarr", data=NOISY, chunks=(64, 64))
    out = zarr.create_array(tmp_path / "out.zarr", shape=NOISY.shape, dtype="f4", chunks=(50, 50))
    options = stages | {"tol": 1e-5}
    how = {"memory": "800KB", "out": out, "checkpoint": tmp_path / "state", "full_output": True}
    found = gputv.denoise(source, weight, **options, **how)
    assert out[...] == pytest.approx(gputv.denoise(NOISY, weight, **options), abs=3e-3)
    assert found.image is out
    assert found.pilot.image is None
    assert found.pilot.gap <= 1e-5 * found.energy
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize("stages", STAGES, ids=str)
@pytest.mark.parametrize("memory", [None, "800KB"])
def test_in_place(stages, memory):
    image = NOISY.copy()
    gputv.denoise(image, out=image, memory=memory, **stages)
    assert image == pytest.approx(gputv.denoise(NOISY, memory=memory, **stages), abs=3e-3)


def test_a_run_that_dies_in_its_last_stage_repeats_no_solve(monkeypatch, tmp_path):
    options = {"refine": True, "debias": True, "memory": "800KB", "checkpoint": tmp_path / "state"}
    wanted = gputv.denoise(NOISY, **options)

    def die(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(refining, "refine", die)
        gputv.denoise(NOISY, **options)
    assert len(list(tmp_path.rglob("checkpoint.json"))) == 3
    monkeypatch.setattr(one_pass.solve, "solve", die)
    assert np.array_equal(gputv.denoise(NOISY, callback=die, **options), wanted)
    assert not any((tmp_path / "state").iterdir())


def test_on_a_cluster(tmp_path):
    source, options = zarr.create_array(tmp_path / "in.zarr", data=NOISY), {"refine": True, "debias": True}
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None):
        found = gputv.denoise(source, checkpoint=tmp_path / "state", **options)
    assert np.std(found - gputv.denoise(NOISY, **options)) < 2e-3


def test_a_budget_that_is_too_small_is_refused_before_the_solve():
    with pytest.raises(gputv.ResourceError, match="too small to refine"):
        gputv.denoise(NOISY, refine=True, memory="200KB", callback=pytest.fail)


def test_an_image_keeps_its_nodata_and_has_a_pilot():
    pixels = np.rint(1000 * with_noise(woven((2, 60, 70))) + 500).astype(np.uint16)
    pixels[:, :20, :30] = 0
    image = gputv.io.Image(pixels, "TYX", unknown=gputv.io.Unknown(0))
    found = gputv.denoise(image, refine=True, debias=True, full_output=True)
    assert np.array_equal(found.image.pixels == 0, pixels == 0)
    assert np.array_equal(found.pilot.image.pixels, gputv.denoise(image).pixels)
    assert found.gap is None
    assert found.pilot.gap > 0
    assert found.image.metadata.history[-1].endswith("with debias, with refine")


def test_a_data_array_and_its_pilot_keep_their_names():
    array = xarray.DataArray(NOISY, dims=("y", "x"))
    found = array.gputv.denoise(refine=True, full_output=True)
    assert found.pilot.image.identical(array.gputv.denoise())
    assert np.array_equal(found.image, gputv.denoise(NOISY, refine=True))


@pytest.mark.parametrize("kind", ["mosaic", "alpha"])
def test_what_is_not_scene_is_set_apart_in_both(kind):
    if kind == "mosaic":
        image, options = NOISY + np.tile([[0, 0.5], [0.5, 1]], (100, 115)), {"mosaic": True}
    else:
        image, options = np.dstack([with_noise(woven((60, 70), 3)), np.tri(60, 70, 40)]), {}
    found = gputv.denoise(image, refine=True, full_output=True, **options)
    assert np.array_equal(found.pilot.image, gputv.denoise(image, **options))
    assert 0 < np.std(found.image - found.pilot.image) < 0.05


@pytest.mark.parametrize("budget", [[], ["--memory", "800KB"]])
def test_the_command(run, tmp_path, budget):
    tifffile.imwrite("in.tif", NOISY)
    record = json.loads(run("denoise", "in.tif", "out.tif", "--refine", "--debias", "--json", *budget).stdout)
    assert np.std(tifffile.imread("out.tif") - gputv.denoise(NOISY, refine=True, debias=True)) < 1e-3
    assert record["gap"] is None
    assert record["pilot"]["gap"] <= 1e-3 * record["energy"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.tif", "out.tif"]
    assert "pilot's relative gap" in run("denoise", "in.tif", "two.tif", "--refine", *budget).stdout
    refused = run("denoise", "in.tif", "no.tif", "--refine", "--noise", "impulse", status=1)
    assert "--refine is for Gaussian and photon noise" in refused.stderr

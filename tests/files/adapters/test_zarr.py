import os
import subprocess
import sys
from pathlib import Path

import nibabel
import numcodecs
import numpy as np
import pytest
import xarray
import zarr

from ..volumes import SMOOTHLY, VOLUME, close, denoised, either_way

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.mark.parametrize("version", [2, 3])
def test_consolidated_groups_follow_their_arrays(run, version):
    inner = zarr.create_group("g.zarr", zarr_format=version).create_group("inner")
    inner.create_array("a", data=(counts := np.rint(abs(VOLUME)).astype(np.uint16)))
    zarr.consolidate_metadata("g.zarr/inner"), zarr.consolidate_metadata("g.zarr")
    run("denoise", "g.zarr/inner/a", "g.zarr/inner/new", *SMOOTHLY)
    run("denoise", "g.zarr/inner/a", "g.zarr/inner/a", "--overwrite", "--dtype", "float32", *SMOOTHLY)
    for group in (zarr.open_consolidated("g.zarr")["inner"], zarr.open_consolidated("g.zarr/inner")):
        assert sorted(group.array_keys()) == ["a", "new"]
        close(group["a"][...], denoised(counts, dtype="f4"))


@pytest.mark.parametrize("name", ["in.zarr", "a name that is longer than forty characters.zarr"])
@pytest.mark.parametrize("renames", [1, 2])
def test_a_kill_between_the_renames_loses_nothing(run, renames, name):
    zarr.create_array(name, data=VOLUME)
    script = f"""
import os, sys
from gputv._cli.main import main
replace, done = os.replace, []
def fatal(source, target):
    replace(source, target)
    if os.path.isdir(target) and not done.append(target) and len(done) == {renames}:
        os._exit(9)
os.replace = fatal
main(["denoise", sys.argv[1], sys.argv[1], "--overwrite", "--weight", "80", "--tol", "0", "--max-iter", "12"])
"""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    assert subprocess.run([sys.executable, "-c", script, name], env=environment).returncode == 9
    assert Path(name).exists() == (renames == 2)
    run("denoise", name, name, "--overwrite", "--weight", 0)
    close(zarr.load(name), VOLUME if renames == 1 else denoised(VOLUME))
    assert os.listdir() == [name]


@either_way
@pytest.mark.usefixtures("native_budgets")
@pytest.mark.parametrize("version", [2, 3])
def test_scaled_integers_as_xarray_writes_them(run, version, budget):
    values = xarray.DataArray(np.where(gone := VOLUME > 1100, np.nan, VOLUME), dims=("z", "y", "x"))
    packing = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 300, "_FillValue": -32768}
    values.to_dataset(name="a").to_zarr("d.zarr", zarr_format=version, encoding={"a": packing})
    run("denoise", "d.zarr/a", "d.zarr/same", *SMOOTHLY, *budget)
    run("denoise", "d.zarr/a", "d.zarr/floats", "--dtype", "float32", *SMOOTHLY, *budget)
    found = xarray.open_zarr("d.zarr")
    wanted = np.where(gone, np.nan, denoised(found["a"].values, missing=gone))
    assert found["same"].encoding["dtype"] == np.int16
    close(found["same"].values, wanted, 0.15)
    close(found["floats"].values, wanted)


@pytest.mark.parametrize("lossy", [numcodecs.Quantize(-1, "f4"), numcodecs.BitRound(3)])
def test_a_result_is_stored_without_loss(run, lossy):
    source = zarr.create_array("in.zarr", data=VOLUME, zarr_format=2, filters=[lossy])
    run("denoise", "in.zarr", "out.zarr", *SMOOTHLY)
    close(zarr.load("out.zarr"), denoised(source[...]))


def test_an_absent_codec_is_named(run):
    zarr.create_array("in.zarr", data=VOLUME, zarr_format=2, compressors=numcodecs.Zlib())
    Path("in.zarr/.zarray").write_text(Path("in.zarr/.zarray").read_text().replace("zlib", "squeeze"))
    assert "its codec squeeze is not installed" in run("denoise", "in.zarr", "out.npy", status=1).stderr


def test_xarrays_coordinates_place_an_array(run):
    steps = zip("zyx", VOLUME.shape, (6.0, -2.0, 2.0), strict=True)
    coordinates = {name: (name, 10 + step * np.arange(n), {"units": "mm"}) for name, n, step in steps}
    xarray.Dataset({"a": (list("zyx"), VOLUME)}, coordinates).to_zarr("d.zarr")
    run("denoise", "d.zarr/a", "out.nii", *SMOOTHLY)
    close(nibabel.load("out.nii").affine @ [1, 1, 1, 1], np.array([12, 8, 16, 1]))
    close(nibabel.load("out.nii").get_fdata().T, denoised(VOLUME, spacing=(3, 1, 1)))

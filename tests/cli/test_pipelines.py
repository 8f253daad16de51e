"""What a script needs of the command, and the files beside the image."""

import json
import os
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr

import gputv

from ..files.volumes import SMOOTHLY, VOLUME, close, denoised
from ..samples import holes

NODATA = {"extratags": [(42113, "s", 0, "-9999", True)]}


def lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_every_file_gets_a_line_and_a_second_run_does_only_the_rest(run):
    Path("in").mkdir()
    for name, plane in zip("abc", VOLUME, strict=False):
        np.save(f"in/{name}.npy", plane)
    Path("in/b.npy").write_bytes(b"\x93NUMPY")
    first, bad, last = lines(run("denoise", "in", "out", "--json", *SMOOTHLY, status=1))
    assert (Path(bad["input"]).name, "truncated" in bad["error"], "error" in first | last) == (
        "b.npy",
        True,
        False,
    )
    np.save("in/b.npy", VOLUME[1])
    before = os.stat("out/a.npy")
    found = lines(run("denoise", "in", "out", "--json", "--skip-existing", *SMOOTHLY))
    assert [line.get("skipped") for line in found] == [True, None, True]
    assert os.stat("out/a.npy").st_mtime_ns == before.st_mtime_ns
    close(np.load("out/b.npy"), denoised(VOLUME[1]))
    run("denoise", "in", "out", "--skip-existing", "--overwrite", status=2)


@pytest.mark.parametrize("target", ["m.h5/clean", "slices", "v.ome.zarr"])
def test_any_kind_of_result_is_skipped(run, target):
    Path("scan").mkdir()
    for index, plane in enumerate(VOLUME):
        np.save(f"scan/z{index}.npy", plane)
    with h5py.File("m.h5", "w") as root:
        root["raw"] = VOLUME
    command = ["denoise", "scan", target, "--axes", "ZYX", "--weight", 0, "--skip-existing"]
    assert ["skipped, since" in run(*command).stdout for _ in range(2)] == [False, True]


def test_a_fault_before_any_file_is_a_line_too(run):
    np.save("in.npy", VOLUME)
    assert (
        "no such file"
        in lines(run("denoise", "in.npy", "a.npy", "--missing", "absent", "--json", status=1))[0]["error"]
    )
    assert lines(run("info", "absent.nii", "--json", status=1))[0]["input"] == "absent.nii"


def test_the_second_exposure_has_its_own_unknown_pixels(run, rng):
    first, second = (5 + 0.01 * rng.standard_normal((2, 120, 120))).astype(np.float32)
    (
        tifffile.imwrite("a.tif", first),
        tifffile.imwrite("b.tif", np.where(holes(first.shape), -9999, second), **NODATA),
    )
    [found] = lines(run("denoise", "a.tif", "out.tif", "--second", "b.tif", "--json"))
    assert found["sigma"] == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize(
    "names", [("t{}.mrc", "t{}.mrc"), ("t{}_even.mrc", "t{}_odd.mrc"), ("t{}_EVN.rec", "t{}_ODD.mrc")]
)
def test_halves_are_paired_by_name(run, rng, names):
    for folder, name in zip(("even", "odd"), names, strict=True):
        Path(folder).mkdir()
        for level in (1, 10):
            mrcfile.write(
                f"{folder}/{name.format(level)}", np.float32(level * rng.standard_normal((12, 40, 40)))
            )
    found = lines(run("denoise", "even", "out", "--second", "odd", "--json"))
    assert sorted(line["sigma"] for line in found) == pytest.approx([1, 10], rel=0.1)
    os.remove(f"odd/{names[1].format(1)}")
    assert (
        "no one file in it is named like t1"
        in run("denoise", "even", "b", "--second", "odd", status=1).stderr
    )


def test_unknown_pixels_of_a_mask_a_map_and_a_psf(run):
    plane, gone, absent = VOLUME[0], holes((60, 64)), np.arange(64) < 9
    np.save("in.npy", plane)
    tifffile.imwrite("mask.tif", np.where(absent, -9999, gone).astype(np.int16), **NODATA)
    tifffile.imwrite("map.tif", np.where(absent, -9999, 1 + gone).astype(np.float32), **NODATA)
    cases = {
        "--missing mask.tif": {"missing": gone & ~absent},
        "--weight-map map.tif": {"weight_map": np.where(absent, 1, 1.0 + gone)},
        "--confidence map.tif": {"confidence": np.where(absent, 0, 1.0 + gone)},
    }
    for option, keywords in cases.items():
        run("denoise", "in.npy", "out.npy", *option.split(), "--overwrite", *SMOOTHLY)
        close(np.load("out.npy"), denoised(plane, **keywords))
    tifffile.imwrite("psf.tif", np.float32([[-9999, 1, 0], [1, 4, 1], [0, 1, -9999]]), **NODATA)
    run("deblur", "in.npy", "sharp.npy", "--psf", "psf.tif", *SMOOTHLY)
    close(
        np.load("sharp.npy"), gputv.deblur(plane, [[0, 1, 0], [1, 4, 1], [0, 1, 0]], 80, tol=0, max_iter=12)
    )


def test_a_lazy_file_can_be_rescaled(run):
    zarr.create_array("in.zarr", data=(counts := np.rint(40 * abs(VOLUME[0, :16, :16])).astype(np.uint16)))
    run("denoise", "in.zarr", "out.zarr", "--dtype", "uint8", "--rescale", "--weight", 0)
    assert np.array_equal(zarr.load("out.zarr"), np.rint(counts / 257))

"""What holds for every format, and between any two."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

from .volumes import FILM, SMOOTHLY, VOLUME, close, denoised, either_way, info

ENDINGS = ["nii.gz", "mrc", "h5", "fits", "ome.zarr", "zarr", "tif", "ome.tif"]
SMALL = FILM[:, :3, :9, :11]


def save(array=SMALL, axes="TZYX"):
    metadata = {"axes": axes, "unit": "um", "spacing": 1.5, "finterval": 2.0}
    tifffile.imwrite("in.tif", array, imagej=True, resolution=(2, 4), metadata=metadata)


@pytest.mark.parametrize("first", ENDINGS)
def test_voxel_sizes_and_axes_go_from_any_format_to_any_other(run, first):
    save()
    run("denoise", "in.tif", f"a.{first}", "--weight", 0)
    for second in ENDINGS:
        run("denoise", f"a.{first}", f"b.{second}", "--weight", 0)
        found = info(run, f"b.{second}")
        assert (found["axes"], found["unit"]) == ("TZYX", "micrometer"), second
        assert found["voxel"] == pytest.approx({"Z": 1.5, "Y": 0.25, "X": 0.5}), second
        assert found["interval"] == 2 or {first, second} & {"mrc", "h5", "zarr"}
        run("denoise", f"b.{second}", "back.npy", "--weight", 0, "--overwrite")
        assert np.array_equal(np.load("back.npy"), SMALL), second


@either_way
def test_each_fields_library_finds_the_voxel_size(run, budget):
    save(VOLUME, "ZYX")
    for ending in ENDINGS:
        run("denoise", "in.tif", f"a.{ending}", "--weight", 0, *budget)
    (
        run("denoise", "a.mrc", "b.tif", "--weight", 0, *budget),
        run("denoise", "a.mrc", "b.ome.tif", "-w", 0, *budget),
    )
    header, sky = nibabel.load("a.nii.gz").header, fits.getheader("a.fits")
    assert (header.get_zooms(), header.get_xyzt_units()[0]) == ((0.5, 0.25, 1.5), "micron")
    assert [sky[f"CDELT{n}"] for n in (1, 2, 3)] + [sky["CUNIT3"]] == [0.0005, 0.00025, 0.0015, "mm"]
    with mrcfile.open("a.mrc") as map_, h5py.File("a.h5") as root, tifffile.TiffFile("b.tif") as tiff:
        assert map_.voxel_size.item() == (5000, 2500, 15000)
        assert list(root["data"].attrs["element_size_um"]) == [1.5, 0.25, 0.5]
        assert (tiff.imagej_metadata["spacing"], tiff.pages[0].resolution) == (1.5, (2, 4))
        arrays = [map_.data, root["data"][...], tiff.asarray(), nibabel.load("a.nii.gz").get_fdata().T]
    assert mrcfile.validate("a.mrc")
    level = zarr.open_group("a.ome.zarr").attrs["ome"]["multiscales"][0]["datasets"][0]
    assert level["coordinateTransformations"] == [{"type": "scale", "scale": [1.5, 0.25, 0.5]}]
    assert 'PhysicalSizeZ="1.5"' in tifffile.TiffFile("b.ome.tif").ome_metadata
    arrays += [fits.getdata("a.fits"), zarr.load("a.ome.zarr/0"), tifffile.imread("b.ome.tif")]
    assert all(np.array_equal(array, VOLUME) for array in arrays)


def test_channels_take_the_place_that_each_format_gives_them(run):
    save(stack := np.moveaxis(SMALL, 0, 1), "ZCYX")
    run("denoise", "in.tif", "a.nii", "--weight", 0), run("denoise", "in.tif", "a.ome.zarr", "--weight", 0)
    assert np.array_equal(nibabel.load("a.nii").get_fdata(), stack.transpose(3, 2, 0, 1)[:, :, :, None])
    assert np.array_equal(zarr.load("a.ome.zarr/0"), SMALL)
    save(np.stack([stack, stack]), "TZCYX")
    assert "MRC cannot hold the axes TZCYX" in run("denoise", "in.tif", "a.mrc", status=1).stderr


def test_named_axes_are_recorded_and_guessed_ones_are_not(run):
    np.save("in.npy", SMALL[0])
    run("denoise", "in.npy", "a.h5", "-w", 0), run("denoise", "in.npy", "b.h5", "-w", 0, "--axes", "TYX")
    assert "are taken as depth" in info(run, "a.h5")["notes"][0]
    assert (info(run, "b.h5")["axes"], info(run, "b.h5")["notes"]) == ("TYX", [])


def test_info_in_words(run):
    save()
    printed = run("info", "in.tif").stdout
    assert all(
        text in printed for text in ("TIFF", "2 x 3 x 9 x 11", "Z 1.5, Y 0.25, X 0.5 micrometer", "Z 6")
    )
    assert "nothing.nii: no such file" in run("info", "nothing.nii", "in.tif", status=1).stderr


@pytest.mark.parametrize("ending", ["nii", "nii.gz", "mrc", "h5", "fits", "fits.gz", "bmp", "webp", "pgm"])
def test_a_truncated_file_gets_one_line(run, ending):
    np.save("in.npy", (abs(VOLUME[0]) / 6).astype(np.uint8))
    run("denoise", "in.npy", name := f"a.{ending}", "--weight", 0)
    whole = Path(name).read_bytes()
    for share in (0.5, 0.1, 0.005):
        Path(name).write_bytes(whole[: int(share * len(whole))])
        error = run("denoise", name, "out.npy", status=1).stderr
        assert error.count("\n") == 1
        assert "truncated" in error or "it is not a" in error
    assert sorted(os.listdir()) == [name, "in.npy"]


@pytest.mark.parametrize(
    ("name", "tool"), [("a.CZI", "bioformats2raw"), ("a.nrrd", "SimpleITK"), ("a.xyz", "TIFF")]
)
def test_another_format_gets_advice(run, name, tool):
    Path(name).write_bytes(b"something else" * 99)
    assert tool in run("denoise", name, "out.tif", status=1).stderr.partition(";")[2]


def test_the_libraries_are_loaded_only_when_needed_and_named_when_absent(run):
    save()
    for ending in ENDINGS[:4]:
        run("denoise", "in.tif", f"a.{ending}", "--weight", 0)
    Path("a.dcm").write_bytes(bytes(128) + b"DICM")
    script = """
import sys
sys.modules.update(dict.fromkeys(["nibabel", "mrcfile", "h5py", "astropy", "pydicom", "zarr", "dask"]))
from gputv._cli.main import main
for paths in sys.argv[1:]:
    try:
        main(["denoise", *paths.split(), "--weight", "0", "--quiet"])
    except SystemExit:
        pass
"""
    calls = [f"a.{end} b.npy" for end in [*ENDINGS[:4], "dcm"]] + [
        "in.tif b.nii",
        "in.tif b.ome.zarr",
        "in.tif b.tif",
    ]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    errors = subprocess.run(
        [sys.executable, "-c", script, *calls], env=environment, capture_output=True, text=True
    ).stderr
    lines = errors.count("\n") - errors.count("slow numpy path")
    assert errors.count("`formats` extra") == lines == 7, errors
    assert list(Path().glob("b.*")) == [Path("b.tif")]


@either_way
@pytest.mark.usefixtures("native_budgets")
def test_a_mask_of_the_files_shape_is_arranged_like_the_file(run, budget):
    stack = np.moveaxis(np.stack([FILM, FILM[::-1] + 300]), 1, 2)
    save(stack, "TZCYX"), np.save("mask.npy", mask := stack % 7 < 1)
    run("denoise", "in.tif", "out.npy", "--missing", "mask.npy", *SMOOTHLY, *budget)
    close(np.load("out.npy"), denoised(stack, missing=mask, batch_axis=(0, 2), spacing=(6, 1, 2)), 0.1)

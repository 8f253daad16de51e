"""A folder of numbered slices as one volume."""

import errno
import os
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

import gputv
from gputv._files import atomic

from .volumes import FILM, SMOOTHLY, VOLUME, close, contents, denoised, either_way, info

COUNTS = np.rint(abs(VOLUME)).astype(np.uint16)
NUMBERS = range(6, 14)  # 10 sorts before 6 as text
AS_VOLUME = ["--axes", "ZYX", *SMOOTHLY]


def save(volume=COUNTS, suffix="tif", folder="scan", **options):
    Path(folder).mkdir(exist_ok=True)
    for number, plane in zip(NUMBERS, volume, strict=False):
        if suffix == "tif":
            tifffile.imwrite(f"{folder}/z{number}.tif", plane, **options or {"description": f"at {number}"})
        else:
            Image.fromarray(plane).save(f"{folder}/z{number}.{suffix}")


def load(folder, suffix="tif"):
    return np.array([Image.open(f"{folder}/z{number}.{suffix}") for number in NUMBERS])


@either_way
@pytest.mark.parametrize("suffix", ["tif", "PNG"])
def test_slices_come_back_under_their_own_names(run, suffix, budget):
    save(suffix=suffix)
    Image.fromarray(COUNTS[0, :9]).save(f"scan/preview.{suffix}"), Path("scan/scan.log").touch()
    notes = run("denoise", "scan", "deep/out", *AS_VOLUME, *budget).stderr
    assert all(words in notes for words in ("preview", "scan.log", "no step between slices"))
    close(load("deep/out", suffix), denoised(COUNTS), 1)
    assert (len(os.listdir("deep/out")), os.listdir("deep")) == (8, ["out"])
    assert suffix != "tif" or tifffile.TiffFile("deep/out/z9.tif").pages[0].description == "at 9"


def test_one_automatic_weight_serves_the_volume(run):
    save()
    run("denoise", *Path("scan").iterdir(), "out.tif", "--axes", "ZYX")
    close(tifffile.imread("out.tif"), gputv.denoise(COUNTS), 0)
    assert tifffile.TiffFile("out.tif").series[0].axes == "ZYX"


def test_the_voxel_size_comes_from_the_slices(run):
    save(imagej=True, resolution=(2, 2), metadata={"unit": "um", "spacing": 1.5})
    run("denoise", "scan", "out.nii", *AS_VOLUME)
    assert nibabel.load("out.nii").header.get_zooms() == (0.5, 0.5, 1.5)
    close(nibabel.load("out.nii").get_fdata().T, denoised(COUNTS, spacing=(3, 1, 1)), 0)
    save(imagej=True, resolution=(200, 200), metadata={"unit": "mm"})
    assert info(run, "scan", "--axes", "ZYX")["spacing"] == {"Z": 1, "Y": 1, "X": 1}


def test_colour_slices_frames_and_a_folder_of_masks(run):
    rgb = (np.stack([COUNTS, COUNTS[::-1], COUNTS[:, ::-1]], -1) // 6).astype(np.uint8)
    save(rgb, "bmp"), save(mask := COUNTS > 900, "png", "masks")
    run("denoise", "scan", "out", "--format", "png", "--missing", "masks", *AS_VOLUME)
    close(load("out", "png"), denoised(rgb, missing=mask), 0)
    run("denoise", "scan", "film.npy", "--axes", "TYX", *SMOOTHLY)
    close(np.load("film.npy"), denoised(rgb, batch_axis=0), 0)


def test_without_the_flag_a_note_names_it(run):
    save()
    assert "--axes ZYX" in run("denoise", "scan", "out", *SMOOTHLY).stderr
    close(load("out"), denoised(COUNTS, batch_axis=0), 0)
    assert "--axes ZYX" in run("denoise", "scan", "out.tif", status=2).stderr


def test_whole_stacks_are_still_restored_one_by_one(run):
    save(FILM)
    assert "slices" not in run("denoise", "scan", "guessed", "--weight", 0).stderr
    run("denoise", "scan", "out", *AS_VOLUME)
    close(np.array([tifffile.imread(f"out/z{n}.tif") for n in (6, 7)]), denoised(FILM, batch_axis=0))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda: tifffile.imwrite("scan/z9.tif", COUNTS[0, :50]), "z9.tif is 50 x 64 uint16"),
        (lambda: tifffile.imwrite("scan/z9.tif", COUNTS[0].astype("u1")), "z9.tif is 60 x 64 uint8"),
        (lambda: Path("scan/z9.tif").write_bytes(b""), "z9.tif cannot be read: the file is empty"),
        (lambda: tifffile.imwrite("scan/z09.tif", COUNTS[0]), "the same number"),
        (lambda: save(suffix="png"), "2 series"),
    ],
)
def test_a_bad_slice_is_named_and_nothing_is_written(run, spoil, words):
    save(), spoil()
    assert words in run("denoise", "scan", "out", *AS_VOLUME, status=1).stderr
    assert os.listdir() == ["scan"]


def test_numbers_that_jump_or_run_along_two_axes(run):
    save(), os.remove("scan/z9.tif")
    assert "jump from z8.tif to z10.tif" in run("denoise", "scan", "out", *AS_VOLUME).stderr
    Path("grid").mkdir()
    for z, c in np.ndindex(3, 2):
        tifffile.imwrite(f"grid/z{z}_c{c}.tif", COUNTS[z])
    assert "along 2 axes" in run("denoise", "grid", "b", *AS_VOLUME, status=1).stderr


def test_no_slice_is_replaced_until_all_are_written(run, monkeypatch):
    save(), Path("scan/notes.txt").write_text("mine")
    before, write, left = contents(), tifffile.TiffWriter.write, iter(range(5))

    def until_the_disk_is_full(*arguments, **options):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "")
        return write(*arguments, **options)

    assert "--overwrite" in run("denoise", "scan", "scan", *AS_VOLUME, status=1).stderr
    assert (
        "one of the slices"
        in run("denoise", "scan", "scan/z7.tif", "--overwrite", *AS_VOLUME, status=1).stderr
    )
    with monkeypatch.context() as patch:
        patch.setattr(tifffile.TiffWriter, "write", until_the_disk_is_full)
        assert "disk is full" in run("denoise", "scan", "scan", "--overwrite", *AS_VOLUME, status=1).stderr
    assert contents() == before


def test_an_interrupt_waits_for_the_last_rename(run, monkeypatch):
    save()
    replace, count = os.replace, iter(range(99))

    def interrupted(source, target):
        if source != target and next(count) == 3:
            raise KeyboardInterrupt
        replace(source, target)

    monkeypatch.setattr(atomic.os, "replace", interrupted)
    run("denoise", "scan", "scan", "--overwrite", *AS_VOLUME, status=130)
    close(load("scan"), denoised(COUNTS), 0)
    assert len(os.listdir("scan")) == 8


@pytest.mark.parametrize(
    "names",
    [
        "z0.0um z0.25um z0.5um",
        "z0um z0.5um z1um z1.5um",
        "z0p0 z0p25 z0p5 z0p75 z1p0",
        "z-1.5 z-0.5 z0.5 z1.5",
        "z-2 z-1 z0 z1",
        "z_-3 z_-2 z_-1",
        "z0.9 z1.8 z2.7",
        "0.25mm 0.5mm",
        "scan-8 scan-9 scan-10",
        "v1.8 v1.9 v1.10 v1.11",
        "exp12ms_z0 exp10ms_z1 exp11ms_z2",
        "2024-01-05_23-59-58 2024-01-05_23-59-59 2024-01-06_00-00-00",
        "img_001_t0.0s img_002_t0.5s img_003_t1.0s",
    ],
)
def test_the_order_that_names_give(run, names):
    Path("scan").mkdir()
    for index, name in enumerate(names.split()):
        np.save(f"scan/{name}.npy", COUNTS[index])
    assert "jump" not in run("denoise", "scan", "out.npy", "--axes", "ZYX", "-w", 0).stderr or "2024" in names
    assert np.array_equal(np.load("out.npy"), COUNTS[: len(names.split())])


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("z0_c0 z0_c1 z1_c0 z1_c1 z2_c0", "along 2 axes"),
        ("z0_c0 z0_c1 z1_c0", "along 2 axes"),
        (
            "exp12ms_n0 exp10ms_n1",
            "two orders: exp10ms_n1.npy, exp12ms_n0.npy, or else exp12ms_n0.npy, exp10ms_n1.npy",
        ),
        ("n1_c0 n2_c0 n3_c1 n4_c1", "along 2 axes"),
        ("1_488 2_561 3_488 4_561", "along 2 axes"),
        ("a0.2 a0.15 a0.7", "two orders"),
    ],
)
def test_names_that_admit_two_readings_are_refused(run, names, words):
    Path("scan").mkdir()
    for name in names.split():
        np.save(f"scan/{name}.npy", COUNTS[0])
    assert words in run("denoise", "scan", "out.npy", "--axes", "ZYX", status=1).stderr


def test_the_slices_of_an_earlier_result_are_named(run):
    save(COUNTS[:6]), save(COUNTS[:3], folder="fewer")
    run("denoise", "scan", "out", *AS_VOLUME)
    said = run("denoise", "fewer", "out", "--overwrite", "--quiet", *AS_VOLUME).stderr
    assert "3 slices that are not replaced, z9.tif, z10.tif, z11.tif" in said

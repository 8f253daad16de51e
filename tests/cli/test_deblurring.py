"""PSF files, and clipped highlights."""

import numpy as np
import pytest
import tifffile
from PIL import Image

import gputv

from ..samples import bead, clipped_lights, scene

QUICK, FIXED = ["--weight", 0.01, "--tol", 0, "--max-iter", 8], {"tol": 0, "max_iter": 8}
IMAGE = scene((30, 32)).astype(np.float32)


def write(name, pixels, axes, size=None, unit="um", **metadata):
    sized = {} if size is None else {"resolution": (1 / size, 1 / size)}
    metadata |= {"axes": axes} | ({} if size is None else {"unit": unit})
    tifffile.imwrite(name, pixels.astype(np.float32), imagej=True, metadata=metadata, **sized)


def test_a_bead_is_prepared_when_asked(run):
    measured = bead((25, 25), (14, 11), (1.5, 1.5), 2)
    np.save("bead.npy", measured), np.save("in.npy", IMAGE)
    assert "--prepare-psf" in run("deblur", "in.npy", "raw.npy", "--psf", "bead.npy", *QUICK).output
    assert (
        "warning"
        not in run("deblur", "in.npy", "out.npy", "--psf", "bead.npy", "--prepare-psf", *QUICK).output
    )
    assert np.array_equal(np.load("out.npy"), gputv.deblur(IMAGE, gputv.psf.prepare(measured), 0.01, **FIXED))
    assert "bead" in run("deblur", "in.npy", "no.npy", "--psf", "disk:2", "--prepare-psf", status=1).output


@pytest.mark.parametrize("name", ["psf.tif", "psf.npy"])
def test_a_psf_for_each_channel_of_a_hyperstack(run, name, rng):
    stack, psfs = scene((5, 2, 14, 16)).astype(np.float32), rng.random((3, 2, 5, 5)).astype(np.float32)
    write("in.tif", stack, "ZCYX"), write("psf.tif", psfs, "ZCYX"), np.save("psf.npy", psfs)
    run("deblur", "in.tif", "out.tif", "--psf", name, *QUICK)
    for c in range(2):
        alone = gputv.deblur(stack[:, c], psfs[:, c], 0.01, **FIXED)
        np.testing.assert_allclose(tifffile.imread("out.tif")[:, c], alone, atol=1e-5)


def test_a_colour_psf_and_the_wrong_number_of_channels(run, rng):
    image, psfs = (200 * scene((20, 22, 3))).astype(np.uint8), rng.integers(1, 255, (5, 5, 3), np.uint8)
    Image.fromarray(image).save("in.png"), Image.fromarray(psfs).save("psf.png")
    run("deblur", "in.png", "out.png", "--psf", "psf.png", *QUICK)
    assert np.array_equal(Image.open("out.png"), gputv.deblur(image, psfs, 0.01, **FIXED))
    write("two.tif", rng.random((2, 5, 5)), "CYX")
    assert "has 2 channels" in run("deblur", "in.png", "no.png", "--psf", "two.tif", status=1).output


@pytest.mark.parametrize(("size", "unit", "width"), [(50, "nm", 4.0), (0.15, "micron", 4 / 3)])
def test_a_psf_of_another_voxel_size_is_resampled(run, size, unit, width):
    write("in.tif", IMAGE, "YX", 0.1), write("psf.tif", gputv.psf.gaussian(width), "YX", size, unit)
    assert "resampled" in run("deblur", "in.tif", "out.tif", "--psf", "psf.tif", *QUICK).output
    right, unscaled = (gputv.deblur(IMAGE, gputv.psf.gaussian(w), 0.01, **FIXED) for w in (2.0, width))
    assert np.std(tifffile.imread("out.tif") - right) < np.std(unscaled - right) / 4


def test_voxel_sizes_that_agree_are_absent_or_are_far_apart(run):
    psf = gputv.psf.gaussian(1).astype(np.float32)
    write("in.tif", IMAGE, "YX", 0.1), np.save("bare.npy", IMAGE)
    write("same.tif", psf, "YX", 100.4, "nm"), write("far.tif", psf, "YX", 0.1, "mm")
    assert "voxel" not in run("deblur", "in.tif", "a.npy", "--psf", "same.tif", *QUICK).output
    assert "no voxel size" in run("deblur", "bare.npy", "b.npy", "--psf", "same.tif", *QUICK).output
    for name in ("a.npy", "b.npy"):
        assert np.array_equal(np.load(name), gputv.deblur(IMAGE, psf, 0.01, **FIXED))
    assert "too far" in run("deblur", "in.tif", "c.npy", "--psf", "far.tif", status=1).output


@pytest.mark.filterwarnings("ignore:.*clipped")
@pytest.mark.parametrize("white", [255, 4095])
def test_clipped_highlights_are_unknown_unless_they_are_kept(run, white):
    _, image, psf = clipped_lights()
    image = image if white == 255 else np.where(image == 255, white, 16 * image.astype(np.uint16))
    tifffile.imwrite("in.tif", image), np.save("psf.npy", psf)
    said = run("deblur", "in.tif", "out.tif", "--psf", "psf.npy", *QUICK).output
    assert f"clipped at {white}, so they are taken as unknown" in said
    assert np.array_equal(
        tifffile.imread("out.tif"), gputv.deblur(image, psf, 0.01, missing=image == white, **FIXED)
    )
    assert (
        "clipped"
        not in run("deblur", "in.tif", "kept.tif", "--psf", "psf.npy", "--keep-clipped", *QUICK).output
    )
    assert np.array_equal(tifffile.imread("kept.tif"), gputv.deblur(image, psf, 0.01, **FIXED))

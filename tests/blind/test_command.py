"""The command, with no PSF or with a microscope's."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import gputv

from .pictures import blurred, gain, likeness, path, photograph

QUICK = ("--tol", 0, "--max-iter", 15)
STACK = np.random.default_rng(0).poisson(200, (2, 6, 20, 22)).astype(np.uint16)


def as_bytes(image):
    return np.rint(255 * image.clip(0, 1)).astype(np.uint8)


def test_a_shaken_jpeg_that_is_stored_on_its_side(run):
    sharp = photograph("coffee", colour=True)
    shaken, exif = as_bytes(blurred(sharp, path())), Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(shaken)).save("in.jpg", quality=92, exif=exif)
    said = run(
        "deblur", "in.jpg", "out.png", "--save-psf", "psf.png", "--report", "report.png", *QUICK
    ).output
    assert "was estimated" in said
    assert gain(np.rot90(np.asarray(Image.open("out.png")), -1) / 255, shaken / 255, sharp) > 3
    assert likeness(np.asarray(Image.open("psf.png"), float), path()) > 0.8
    assert Path("report.png").stat().st_size > 10_000


@pytest.mark.parametrize("name", ["psf.npy", "psf.tif"])
def test_a_saved_psf_gives_the_result_again(run, name):
    np.save("in.npy", blurred(photograph(side=128), path()))
    run("deblur", "in.npy", "first.npy", "--save-psf", name, "--weight", 1e-3, *QUICK)
    run("deblur", "in.npy", "again.npy", "--psf", name, "--weight", 1e-3, *QUICK)
    np.testing.assert_allclose(np.load("again.npy"), np.load("first.npy"), atol=1e-4)


def write_stack(name="in.ome.tif", objective='LensNA="1.2" Immersion="Water"', **stated):
    sizes = {"PhysicalSizeZ": 0.4, "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    tifffile.imwrite(name, STACK, metadata={"axes": "CZYX", **sizes, **stated})
    instrument = (
        f'<Instrument ID="Instrument:0"><Objective ID="Objective:0" {objective}/></Instrument><Image '
    )
    tifffile.tiffcomment(name, tifffile.tiffcomment(name).replace("<Image ", instrument).encode())


def middle(psf, shape):
    cut = psf[
        tuple(slice(n // 2 - m // 2, n // 2 + m // 2 + 1) for n, m in zip(psf.shape, shape, strict=True))
    ]
    return cut / cut.sum()


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("widefield", (1.2, [460, 620], 1.33)),
        ("widefield:1.0", (1.0, [460, 620], 1.33)),
        ("Widefield: 1.4, 450/520, oil", (1.4, [450, 520], 1.518)),
        ("confocal:,,1.4", (1.2, [460, 620], 1.4)),
    ],
)
def test_optics_come_from_the_text_and_then_from_the_file(run, text, wanted):
    write_stack(Channel={"EmissionWavelength": [0.46, 620], "EmissionWavelengthUnit": ["um", "nm"]})
    run(
        "deblur", "in.ome.tif", "out.tif", "--psf", text, "--save-psf", "psf.npy", "--tol", 0, "--max-iter", 2
    )
    saved, (na, wavelengths, index) = np.load("psf.npy"), wanted
    kind = gputv.psf.confocal if "confocal" in text else gputv.psf.widefield
    both = kind(na, wavelengths, (0.4, 0.2, 0.2), index)
    for channel in range(2):
        assert np.allclose(saved[..., channel], middle(both[..., channel], saved.shape[:-1]))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--psf", "widefield"), "states no emission wavelength"),
        (("--psf", "widefield:1.2,450/500/600,1.33"), "3 wavelengths for 2 channels"),
        (("--psf", "widefield:1,2,455,1,33"), "decimals with a point"),
        (("--psf", "widefield:1.2,blue"), "'blue' is not a number"),
        (("--psf", "widefield:1.4,455"), "index is higher"),
        (("--psf", "widefield:1.2,455", "--save-psf", "psf.jpg"), ".tif, .npy or .png"),
        (("--psf", "widefield:1.2,455", "--save-psf", "out.tif"), "a name other than"),
        ((), "give --psf"),
    ],
)
def test_mistakes(run, options, words):
    write_stack()
    assert words in run("deblur", "in.ome.tif", "out.tif", *options, status=1).output
    assert not Path("out.tif").exists()


def test_a_stack_with_no_voxel_size_is_refused(run):
    np.save("in.npy", STACK[0])
    assert (
        "states no voxel size"
        in run("deblur", "in.npy", "out.npy", "--psf", "widefield:1.2,455,1.33", status=1).output
    )


def test_a_wide_highlight_stays_white(run):
    glow = 1.5 * np.exp(-((np.hypot(*(np.indices((128, 128)) - 64)) / 20) ** 2))
    image = as_bytes(blurred(0.8 * photograph(side=128) + glow, gputv.psf.disk(3)))
    Image.fromarray(image).save("in.png")
    assert "hardly trusted" in run("deblur", "in.png", "out.png", "--psf", "disk:3", "--weight", 0.2).output
    assert np.asarray(Image.open("out.png"))[58:70, 58:70].min() > 250


def test_a_film_with_a_sharp_frame(run):
    sharp = photograph(side=96)
    frames = as_bytes(np.array([blurred(sharp, path(11)), sharp]))
    tifffile.imwrite("in.tif", frames, imagej=True, metadata={"axes": "TYX"})
    run("deblur", "in.tif", "out.tif", "--save-psf", "psf.tif", *QUICK)
    assert np.array_equal(tifffile.imread("out.tif")[1], frames[1])
    assert [psf.max() == 1 for psf in tifffile.imread("psf.tif")] == [False, True]

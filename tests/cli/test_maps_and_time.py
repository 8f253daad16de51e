"""Maps from files, the time axis, and complex files."""

import numpy as np
import pytest
import tifffile
from PIL import Image

import gputv

from ..samples import holes, scene

IMAGE = scene((20, 24))
LEVELS = (255 * scene((20, 24), seed=1).clip(0, 1)).astype(np.uint8)
LEVELS[5:10] = 0


@pytest.mark.parametrize("keyword", ["weight_map", "confidence"])
@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("map.npy", lambda name: np.save(name, LEVELS / 255)),
        ("map.tif", lambda name: tifffile.imwrite(name, (LEVELS / 255).astype(">f8"))),
        ("map.tif", lambda name: tifffile.imwrite(name, 255 - LEVELS, photometric="miniswhite")),
        ("map.png", lambda name: Image.fromarray(LEVELS).save(name)),
        ("map.png", lambda name: Image.fromarray(LEVELS.astype(np.uint16) * 257).save(name)),
        ("map.png", lambda name: Image.fromarray(LEVELS).convert("RGBA").save(name)),
        ("map.png", lambda name: Image.fromarray(LEVELS).convert("P").save(name)),
    ],
)
def test_a_map_means_the_same_however_it_is_saved(run, keyword, name, save):
    np.save("in.npy", IMAGE)
    save(name)
    run("denoise", "in.npy", "out.npy", "-w", 0.1, f"--{keyword.replace('_', '-')}", name)
    np.testing.assert_allclose(
        np.load("out.npy"), gputv.denoise(IMAGE, 0.1, **{keyword: LEVELS / 255}), atol=1e-6
    )


def test_only_a_picture_is_scaled_and_that_is_said(run):
    np.save("in.npy", IMAGE)
    Image.fromarray(LEVELS).save("levels.png")
    Image.fromarray(marks := holes(IMAGE.shape).astype(np.uint8)).save("marks.png")
    np.save("counts.npy", 1 + 2 * marks)
    assert (
        "white, 255, is taken as 1" in run("denoise", "in.npy", "a.npy", "--weight-map", "levels.png").output
    )
    for name, values in (("marks.png", marks), ("counts.npy", 1 + 2 * marks)):
        assert "white" not in run("denoise", "in.npy", "b.npy", "--overwrite", "--weight-map", name).output
        assert np.array_equal(np.load("b.npy"), gputv.denoise(IMAGE, weight_map=values))


@pytest.mark.usefixtures("native_budgets")
def test_a_flat_map_covers_every_slice_of_a_file_that_streams(run):
    np.save("in.npy", volume := scene((9, 60, 70)))
    np.save("map.npy", weights := scene((60, 70), seed=1))
    np.save("trust.npy", trust := scene((9, 60, 70), seed=2))
    maps = ("--weight-map", "map.npy", "--confidence", "trust.npy")
    run("denoise", "in.npy", "out.npy", "-w", 0.1, *maps, "--memory", "1MB", "--tol", 0, "--max-iter", 4)
    wanted = gputv.denoise(volume, 0.1, weight_map=weights + 0 * volume, confidence=trust, tol=0, max_iter=4)
    np.testing.assert_allclose(np.load("out.npy"), wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("values", "message"),
    [(-IMAGE, "non-negative"), (IMAGE.T, "has shape (24, 20)"), (None, "--confidence map.npy")],
)
def test_a_bad_map_file_writes_nothing(run, tmp_path, values, message):
    np.save("in.npy", IMAGE)
    if values is not None:
        np.save("map.npy", values)
    assert message in run("denoise", "in.npy", "out.npy", "--confidence", "map.npy", status=1).output
    assert not (tmp_path / "out.npy").exists()


@pytest.fixture
def movie(run):
    pixels = scene((4, 5, 2, 10, 12)).astype(np.float32)
    tifffile.imwrite(
        "in.tif", pixels, imagej=True, metadata={"axes": "TZCYX", "spacing": 3.0, "finterval": 0.5}
    )
    return pixels


@pytest.mark.parametrize(
    "flags", [("--time-step", 2), ("--spacing", "2,3,1,1"), ("--time-step", 2, "--spacing", "3,1,1")]
)
def test_time_is_coupled_with_its_own_step(run, movie, flags):
    run("denoise", "in.tif", "out.tif", "-w", 0.1, *flags)
    wanted = gputv.denoise(movie, 0.1, channel_axis=2, channels="separate", spacing=(2, 3, 1, 1))
    with tifffile.TiffFile("out.tif") as file:
        assert (file.series[0].axes, file.imagej_metadata["finterval"]) == ("TZCYX", 0.5)
        assert np.array_equal(file.asarray(), wanted)


@pytest.mark.parametrize(
    ("flags", "spacing", "widths"),
    [
        (("--time-step", 2), (2, 3, 1, 1), (0.2, 0.6, 0.6)),
        (("--spacing", "2,inf,1,1"), (2, np.inf, 1, 1), (0.6, 0.6)),
    ],
)
def test_a_psf_reaches_neither_along_time_nor_an_axis_left_out(run, movie, flags, spacing, widths):
    run(
        "deblur",
        "in.tif",
        "out.tif",
        "-w",
        0.05,
        "--psf",
        "gaussian:0.6",
        "--tol",
        0,
        "--max-iter",
        3,
        *flags,
    )
    psf = gputv.psf.gaussian(widths)[(None,) * (4 - len(widths))]
    wanted = gputv.deblur(
        movie, psf, 0.05, channel_axis=2, channels="separate", spacing=spacing, tol=0, max_iter=3
    )
    np.testing.assert_allclose(tifffile.imread("out.tif"), wanted, atol=1e-6)


def test_a_time_step_needs_a_time_axis(run):
    np.save("in.npy", frames := scene((5, 10, 12)))
    assert "name one T with --axes" in run("denoise", "in.npy", "out.npy", "--time-step", 2, status=1).output
    assert "positive" in run("denoise", "in.npy", "out.npy", "--time-step", 0, status=2).output
    run("denoise", "in.npy", "out.npy", "-w", 0.1, "--time-step", 2, "--axes", "TYX")
    assert np.array_equal(np.load("out.npy"), gputv.denoise(frames, 0.1, spacing=(2, 1, 1)))


@pytest.mark.parametrize("name", ["in.npy", "in.tif"])
def test_a_complex_file(run, name):
    image = (scene((40, 44)) * np.exp(3j * scene((40, 44), seed=1))).astype(np.complex64)
    (np.save if name == "in.npy" else tifffile.imwrite)(name, image)
    run("denoise", name, "out.tif", "--report", "report.png")
    assert np.array_equal(tifffile.imread("out.tif"), gputv.denoise(image))
    assert "PNG cannot hold complex64 values" in run("denoise", name, "out.png", status=1).output
    assert "must be complex" in run("denoise", name, "real.npy", "--dtype", "float32", status=1).output

"""The command cleans a photograph and a page alike, and says what it guessed or lost."""

import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

import gputv
from gputv._cli.failures import for_command

from ..api.test_notes import COLOURS, filtered, rms
from ..noise import kinds
from ..noise.scenes.tools import printed


def test_a_photograph_and_a_page(run, rng):
    page = 224 - 190 * printed(rng, 20)
    for clean, noisy, share in [
        (COLOURS, kinds.demosaiced(COLOURS, rng), 0.5),
        (page, rng.normal(page, 12), 0.8),
    ]:
        Image.fromarray(noisy.clip(0, 255).round().astype(np.uint8)).save("in.png")
        run("denoise", "in.png", "out.png", "--overwrite")
        assert rms(np.asarray(Image.open("out.png")) - clean) < share * rms(noisy - clean)


def test_it_prints_the_notes_that_python_gets(run, rng):
    frame = np.stack([rng.random((64, 64)) < 0.1, np.zeros((64, 64)), rng.random((64, 64)) < 0.1], -1)
    Image.fromarray(frame := frame.astype(np.uint8)).save("in.png")
    with pytest.warns(UserWarning, match="dtype"):
        notes = gputv.denoise(frame, full_output=True).notes
    lines = run("denoise", "in.png", "out.png").stderr.splitlines()
    assert len(notes) == 2
    assert {line.partition("in.png: ")[2] for line in lines} == set(map(for_command, notes))
    (line,) = run("denoise", "in.png", "quiet.png", "--quiet").stderr.splitlines()
    assert line.startswith("warning")
    assert line.endswith("--dtype float32")


@pytest.mark.parametrize("name", ["in.fits", "in.tif"])
def test_a_mosaic(run, name, rng):
    clean = 100 + 20 * filtered(COLOURS)
    noisy = rng.normal(clean, 100).astype(np.uint16)
    fits.writeto("in.fits", noisy, fits.Header({"BAYERPAT": "RGGB"}))
    tifffile.imwrite("in.tif", noisy)
    assert "planes" in run("denoise", name, "out.npy").stderr
    assert rms(np.load("out.npy") - clean) < 60
    assert "planes" not in run("denoise", name, "whole.npy", "--no-mosaic").stderr


def test_a_header_makes_a_mosaic_at_any_weight(run, rng):
    fits.writeto("in.fits", noisy := rng.normal(100, 10, (40, 40)), fits.Header({"BAYERPAT": "GRBG"}))
    run("denoise", "in.fits", "out.npy", "--weight", 5)
    np.testing.assert_allclose(np.load("out.npy")[::2, 1::2], gputv.denoise(noisy[::2, 1::2], 5))


@pytest.mark.parametrize("options", [[], ["--weight", 20]])
@pytest.mark.parametrize("channels", [1, 3])
def test_hidden_pixels_have_no_effect(run, channels, options, rng):
    shown = np.hypot(*(np.indices(COLOURS.shape[:2]) - 48)) < 35
    colours, results = rng.normal(COLOURS[..., :channels], 8).clip(0, 255), []
    for under in (0, 255):
        image = np.dstack([np.where(shown[..., None], colours, under), 255 * shown]).astype(np.uint8)
        Image.fromarray(image).save("in.png")
        run("denoise", "in.png", "out.png", "--overwrite", *options)
        results.append(np.asarray(Image.open("out.png")))
        assert np.array_equal(results[-1][~shown], image[~shown])
    assert np.array_equal(results[0][shown], results[1][shown])


def test_a_diffusion_series(run, tmp_path, rng):
    nibabel.save(nibabel.Nifti1Image(rng.random((8, 8, 6, 3), np.float32), np.eye(4)), "dwi.nii")
    assert "anisotropy" not in run("denoise", "dwi.nii", "plain.nii").stderr
    (tmp_path / "dwi.bval").write_text("0 1000 1000\n")
    assert "anisotropy" in run("denoise", "dwi.nii", "out.nii").stderr
    assert (tmp_path / "out.bval").exists()

"""The optional real data."""

import numpy as np
import pytest
from scipy import signal

import gputv

from ..samples import shared
from .pictures import gain


@pytest.mark.parametrize("pair", ["im1_k2", "im2_k4"])
def test_real_shake(pair):
    shaken, sharp = (
        np.asarray(gputv.io.read(shared(f"blind/{name}.png")))
        for name in (f"{pair}_shaken", f"{pair[:3]}_sharp")
    )
    assert gain(gputv.deblur(shaken) / 255, shaken / 255, sharp / 255, 7) > 4  # at whole shifts


def test_a_widefield_nucleus_comes_near_its_confocal_twin(run):
    run("deblur", shared("real/nucleus_widefield.tif"), "out.tif", "--psf", "widefield:1.2,455,1.33")
    found, twin = (
        np.asarray(gputv.io.read(path), float) for path in ("out.tif", shared("real/nucleus_confocal.tif"))
    )
    assert found.min() > 600
    products = signal.correlate(found - found.mean(), twin - twin.mean())
    assert products.max() / found.size / found.std() / twin.std() > 0.9


def test_a_galaxy_with_one_of_its_stars_as_the_psf():
    image = np.asarray(gputv.io.read(shared("real/m51.fits")), np.float32)
    row, column = np.unravel_index(image.argmax(), image.shape)
    psf = gputv.psf.prepare(image[row - 10 : row + 11, column - 10 : column + 11])
    found = gputv.deblur(image, psf, full_output=True)
    assert found.converged
    assert found.iterations < 500
    assert found.image.min() > 30


def test_a_scanners_padding_takes_few_iterations():
    declared = gputv.io.read(shared("formats/instruments/ge_ct_padding"))
    padded, plain = (
        gputv.denoise(image, 20, full_output=True)
        for image in (declared, declared.replace(unknown=gputv.io.Unknown()))
    )
    assert padded.iterations <= 2 * plain.iterations

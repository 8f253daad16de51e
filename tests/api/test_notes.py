"""A result that loses something on its way out says so, and what is not scene is set apart."""

import pickle
import warnings

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import gputv

from ..noise import kinds
from ..noise.scenes.tools import points
from ..samples import shared

COLOURS = kinds.landscape((96, 100))[..., None] * [1.0, 0.7, 0.35]


def rms(difference, axis=None):
    return np.sqrt(np.mean(difference.astype(float) ** 2, axis=axis))


def quietly(verb, *arguments, **options):
    with warnings.catch_warnings(action="error"):
        return verb(*arguments, full_output=True, **options)


def filtered(colours):
    """Through a Bayer filter."""
    return np.take_along_axis(colours, (np.indices(colours.shape[:2]) % 2).sum(axis=0)[..., None], 2)[..., 0]


@pytest.mark.parametrize("options", [{}, {"memory": "300KB"}], ids=str)
def test_rounding_to_zeros_and_ones(backend, options, rng):
    frame = (rng.random((96, 96)) < kinds.landscape((96, 96)) / 2000).astype(np.uint8)
    with pytest.warns(UserWarning, match="rounding it to uint8.*dtype='float32'") as caught:
        found = gputv.denoise(frame, backend=backend, full_output=True, **options)
    assert str(caught[0].message) in found.notes
    assert caught[0].filename == __file__
    assert quietly(gputv.denoise, frame, dtype="float32").image.sum() == pytest.approx(frame.sum(), rel=0.01)


@pytest.mark.parametrize("options", [{}, {"memory": "600KB"}, {"batch_axis": 0}], ids=str)
def test_saturated_spots(backend, options, rng):
    psf = gputv.psf.gaussian(1.5)
    spots = ndimage.convolve(points(rng, 4, 0.5, 1, (48, 48)), psf)
    image = np.rint(100 + 40_000 * spots / spots.max()).astype(np.uint16)
    image = image[None] if "batch_axis" in options else image
    settings = {"weight": 20, "tol": 0, "max_iter": 60, "backend": backend, **options}
    with pytest.warns(UserWarning, match="saturated to uint16.*dtype='float32'"):
        gputv.deblur(image, psf, **settings)
    assert quietly(gputv.deblur, image, psf, dtype="float32", **settings).image.max() > 65535


@pytest.mark.parametrize("memory", [None, "300KB"])
def test_light_that_the_poisson_term_loses(backend, memory, rng):
    counts = rng.poisson(points(rng, 20, 1.5, 50, (64, 64))).astype(float)
    with pytest.warns(UserWarning, match="noise='gaussian' keeps") as caught:
        found = gputv.denoise(counts, 0.5, noise="poisson", backend=backend, memory=memory)
    assert f"lost {1 - found.sum() / counts.sum():.0%}" in str(caught[0].message)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_an_ordinary_photograph_has_no_notes(dtype, rng):
    noisy = (COLOURS + rng.normal(0, 6, COLOURS.shape)).clip(0, 255).astype(dtype)
    assert quietly(gputv.denoise, noisy).notes == ()
    assert quietly(gputv.denoise, noisy[..., 0], 5).notes == ()


def test_every_warning_is_a_note_that_survives_pickling(rng):
    with pytest.warns(gputv.ConvergenceWarning) as caught:
        found = gputv.denoise(rng.random((20, 20)), 1.0, max_iter=2, full_output=True)
    assert pickle.loads(pickle.dumps(found.notes)) == (str(caught[0].message),)


@pytest.mark.parametrize("options", [{}, {"bounds": (-999, 999)}, {"memory": "500KB"}], ids=str)
@pytest.mark.parametrize("levels", [(0.5, 0.5, 20), (20, 20, 2), (0, 8, 8)], ids=str)
def test_no_channel_takes_on_the_noise_of_another(backend, levels, options, rng):
    clean = COLOURS * np.sign(levels)
    noisy = clean + levels * rng.standard_normal(clean.shape)
    found = quietly(gputv.denoise, noisy, backend=backend, **options)
    assert found.channels == "separate"
    assert (rms(found.image - noisy, (0, 1)) <= 1.1 * np.array(levels)).all()
    assert "on its own" in found.notes[0]


def test_a_chosen_basis_is_obeyed_with_a_warning(rng):
    noisy = COLOURS + [1, 1, 20] * rng.standard_normal(COLOURS.shape)
    with pytest.warns(UserWarning, match="channels='separate'"):
        assert gputv.denoise(noisy, channels="decorrelated", full_output=True).channels == "decorrelated"


def test_the_thirteen_bands_of_a_satellite():
    bands = tifffile.imread(shared("real/sentinel2_13_bands.tif"))
    with warnings.catch_warnings(action="ignore"):
        found = gputv.denoise(bands, channel_axis=0, full_output=True)
    assert bands[10].min() <= found.image[10].min() <= found.image[10].max() <= bands[10].max()
    assert (rms(found.image - bands.astype(float), (1, 2)) <= 1.2 * found.sigma + 0.5).all()


@pytest.mark.parametrize("shape", [(96, 100), (95, 99)])
def test_a_mosaic_keeps_its_colour(backend, shape, rng):
    clean = filtered(COLOURS)[: shape[0], : shape[1]]
    noisy, out = clean + rng.normal(0, 6, shape), np.empty(shape)
    found = quietly(gputv.denoise, noisy, backend=backend, out=out)
    assert found.image is out
    assert "mosaic=False" in found.notes[0]
    assert rms(out - clean) < 3.5
    np.testing.assert_allclose(out[::2, ::2], gputv.denoise(noisy[::2, ::2], backend=backend))
    np.testing.assert_allclose(gputv.denoise(noisy, found.weight, backend=backend), out)
    assert np.ndim(gputv.denoise(noisy, mosaic=False, full_output=True).weight) == 0


def test_a_mosaic_with_a_mask_and_a_batch(rng):
    noisy, missing = filtered(COLOURS) + rng.normal(0, 6, (3, 96, 100)), rng.random((96, 100)) < 0.1
    found = gputv.denoise(np.where(missing, np.nan, noisy), 5, missing=missing, batch_axis=0, mosaic=True)
    assert np.array_equal(
        found[2, 1::2, ::2], gputv.denoise(noisy[2, 1::2, ::2], 5, missing=missing[1::2, ::2])
    )


def test_a_mosaic_that_cannot_be_split():
    psf, settings = gputv.psf.gaussian(1), {"tol": 0, "max_iter": 1}
    with pytest.warns(UserWarning, match="demosaic it first"):
        gputv.deblur(filtered(COLOURS), psf, **settings)
    with pytest.raises(ValueError, match="a blur reaches"):
        gputv.deblur(filtered(COLOURS), psf, mosaic=True, **settings)


def test_hidden_pixels_have_no_effect(backend, rng):
    shown = np.hypot(*(np.indices((48, 50)) - 24)) < 18
    colours = (COLOURS[:48, :50] + rng.normal(0, 8, (48, 50, 3))).clip(0, 255)
    cut_outs = [
        np.dstack([np.where(shown[..., None], colours, under), 255 * shown]).astype(np.uint8)
        for under in (0, 200)
    ]
    black, grey = (quietly(gputv.denoise, image, backend=backend) for image in cut_outs)
    assert np.array_equal(black.image[shown], grey.image[shown])
    assert np.array_equal(black.image[~shown], cut_outs[0][~shown])
    assert rms(black.image[shown, :3] - COLOURS[:48, :50][shown]) < 4
    assert black.weight.shape == (4,)


def test_colours_on_the_first_axis():
    planes = np.moveaxis(COLOURS, -1, 0)
    with pytest.warns(UserWarning, match="channel_axis=0"):
        gputv.denoise(planes, 1.0)
    for axis in (0, None):
        assert quietly(gputv.denoise, planes, 1.0, channel_axis=axis).notes == ()

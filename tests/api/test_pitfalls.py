"""Faults that users of other TV tools reported. Each right answer is a closed form."""

import numpy as np
import pytest
from scipy import ndimage

import gputv

from ..samples import STEP, holes, scene

TIGHT = {"tol": 1e-8}


def plateaus(low):
    return np.where(STEP, 1 - low, low)


@pytest.mark.parametrize("model", ["tv", "tv-anisotropic"])
def test_a_step_loses_weight_over_width(backend, model):
    np.testing.assert_allclose(
        gputv.denoise(STEP, 0.4, model=model, backend=backend, **TIGHT), plateaus(0.1), atol=1e-4
    )


def test_the_automatic_weight_follows_the_scale():
    small, large = (gputv.denoise(scale * scene((48, 48)), full_output=True) for scale in (1, 255))
    np.testing.assert_allclose(large.image, 255 * small.image, atol=0.01)
    assert large.iterations == small.iterations


def test_integers_keep_their_units(backend):
    found = gputv.denoise((4000 * STEP).astype(np.uint16), 1600, backend=backend, tol=1e-5)
    assert found.dtype == np.uint16
    np.testing.assert_allclose(found, 4000 * plateaus(0.1), atol=1)


@pytest.mark.parametrize("axis", [0, 1, 2, -1])
@pytest.mark.parametrize("channels", ["coupled", "separate"])
def test_channels_do_not_leak(axis, channels):
    found = np.moveaxis(
        gputv.denoise(
            np.stack([STEP, 0 * STEP, 0 * STEP], axis), 0.4, channel_axis=axis, channels=channels, **TIGHT
        ),
        axis,
        0,
    )
    assert not found[1:].any()
    np.testing.assert_allclose(found[0], plateaus(0.1), atol=1e-4)


def test_spacing():
    np.testing.assert_allclose(gputv.denoise(STEP, 0.4, spacing=(1, 2), **TIGHT), plateaus(0.05), atol=1e-4)


def test_deblurring_does_not_ring_at_the_border(backend):
    box, ramp = np.ones((5, 5)), np.tile(np.linspace(0, 1, 28), (20, 1))
    np.testing.assert_allclose(gputv.deblur(np.full((16, 16), 0.5), box, 0.01, backend=backend), 0.5)
    blurred = ndimage.uniform_filter(ramp, 5)[2:-2, 2:-2]
    np.testing.assert_allclose(
        gputv.deblur(blurred, box, 0.001, backend=backend), ramp[2:-2, 2:-2], atol=0.05
    )


def test_poisson_deblurring_of_zeros(backend):
    block = np.pad(np.full((4, 4), 100.0), 8)
    found = gputv.deblur(block, np.ones((3, 3)), 0.05, noise="poisson", backend=backend)
    assert found.min() >= 0
    assert found.sum() == pytest.approx(block.sum(), rel=0.1)
    assert not gputv.deblur(0 * block, np.ones((3, 3)), 0.05, noise="poisson", backend=backend).any()


def test_a_hot_pixel(backend):
    image = np.full((9, 9), 1000, np.uint16)
    image[4, 4] = 60000
    assert (gputv.denoise(image, 1, noise="impulse", backend=backend) == 1000).all()


def test_rare_hot_pixels_on_a_faint_image():
    faint = 1000 + 300 * scene((200, 200), 0.03)
    image = np.where(holes(faint.shape, 2e-4), 60000, faint).astype(np.uint16)
    found = gputv.denoise(image, noise="impulse", full_output=True)
    assert found.image.max() < 1400
    assert found.iterations < 2000


def test_fresh_buffers_do_not_matter(backend, monkeypatch):
    image = scene((5, 7, 9))
    first = gputv.denoise(image, 0.1, model="tgv", backend="numpy")
    monkeypatch.setattr(
        np,
        "empty",
        lambda shape, dtype=float, real=np.zeros: (
            real(shape, dtype) + (np.nan if np.dtype(dtype).kind == "f" else False)
        ),
    )
    np.testing.assert_allclose(gputv.denoise(image, 0.1, model="tgv", backend=backend), first, atol=1e-10)


def test_out(backend):
    image, buffer = STEP.copy(), np.full_like(STEP, np.nan)
    assert gputv.denoise(image, 0.4, out=buffer, backend=backend, **TIGHT) is buffer
    assert gputv.denoise(image, 0.4, out=image, backend=backend, **TIGHT) is image
    np.testing.assert_allclose([buffer, image], [plateaus(0.1)] * 2, atol=1e-4)


@pytest.mark.parametrize("shape", [(64,), (64, 1), (1, 64), (1, 64, 1), (1, 1, 1, 64, 1)])
def test_long_plateaus_along_any_axis(shape):
    signal = np.repeat([0.0, 1.0], 32).reshape(shape)
    np.testing.assert_allclose(gputv.denoise(signal, 4), 0.125 + 0.75 * signal, atol=0.01)


def test_each_item_of_a_batch_gets_what_it_would_alone(backend):
    found = gputv.denoise(
        np.stack([STEP, STEP], 1), [0.4, 0.8], batch_axis=1, backend=backend, full_output=True
    )
    assert found.weight.tolist() == [0.4, 0.8]
    for item, weight in enumerate((0.4, 0.8)):
        assert np.array_equal(found.image[:, item], gputv.denoise(STEP, weight, backend=backend))


@pytest.mark.parametrize("boundary", ["free", "periodic"])
@pytest.mark.parametrize("shape", [(3, 3), (4, 4), (4, 5)])
def test_a_point_psf_does_not_shift(shape, boundary):
    psf, image = np.zeros(shape), scene((10, 11)).astype(np.float32)
    psf[shape[0] // 2, shape[1] // 2] = 1
    np.testing.assert_allclose(gputv.deblur(image, psf, 1e-6, boundary=boundary), image, atol=1e-4)


def test_a_nan_is_an_error_until_it_is_masked(backend):
    image = np.full((6, 6), 0.5)
    image[2, 3] = np.nan
    with pytest.raises(ValueError, match="NaN.*missing="):
        gputv.denoise(image, 0.1, backend=backend)
    for found in (
        gputv.denoise(image, 0.1, missing=np.isnan(image), backend=backend),
        gputv.inpaint(image, np.isnan(image)),
        gputv.denoise(np.ma.masked_invalid(image)),
    ):
        assert (found == 0.5).all()

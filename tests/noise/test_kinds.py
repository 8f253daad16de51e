"""The default call on each kind of noise. The truth gives the noise's level and the best weight."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import gputv

from ..samples import holes
from . import kinds


def decibels(image, truth):
    return 10 * np.log10(255**2 / np.mean((image - truth) ** 2))


def loss(found, noisy, clean, **options):
    """Against the best multiple of the chosen weight."""
    options |= {"channels": "decorrelated"} if np.ndim(found.weight) else {}
    others = [
        gputv.denoise(noisy, found.weight * factor, **options) for factor in (0.35, 0.6, 0.8, 1.3, 2, 4)
    ]
    return max(decibels(other, clean) for other in others) - decibels(found.image, clean)


@pytest.mark.parametrize(
    ("kind", "shape"),
    [
        *[
            (kind, (256, 256))
            for kind in ("smoothed", "resampled", "jpeg", "back_projected", "speckled", "photons", "streaked")
        ],
        ("smoothed", (30_000,)),
        ("photons", (30_000,)),
        ("smoothed", (48, 56, 64)),
        ("photons", (48, 56, 64)),
        ("smoothed", (700, 800)),
    ],
)
def test_the_level_is_found_and_the_weight_is_near_the_best(kind, shape):
    clean = kinds.landscape(shape)
    noisy = getattr(kinds, kind)(clean, np.random.default_rng(10)).astype(np.float32)
    found = gputv.denoise(noisy, full_output=True)
    assert found.sigma == gputv.estimate_noise(noisy) == pytest.approx(np.std(noisy - clean), rel=0.15)
    assert decibels(found.image, clean) > decibels(noisy, clean) + 4
    # On flat regions the error is very sensitive to the weight, and most of all for speckle.
    assert loss(found, noisy, clean) < (3 if kind == "speckled" else 1.2)


def test_demosaiced_colour(rng):
    clean = kinds.landscape((256, 256))[..., None] * [1.0, 0.85, 0.6]
    noisy = kinds.demosaiced(clean, rng).astype(np.float32)
    np.testing.assert_allclose(gputv.estimate_noise(noisy), (noisy - clean).std(axis=(0, 1)), rtol=0.15)
    found = gputv.denoise(noisy, full_output=True)
    assert decibels(found.image, clean) > decibels(noisy, clean) + 7
    assert loss(found, noisy, clean) < 0.7


def test_every_back_end_chooses_the_same_weight(backend, rng):
    noisy = kinds.smoothed(kinds.landscape((72, 80)), rng)
    weights = [gputv.denoise(noisy, backend=b, tol=0.1, full_output=True).weight for b in (backend, "numpy")]
    assert weights[0] == pytest.approx(weights[1], rel=1e-6)


def test_tiles_choose_what_memory_does(rng):
    noisy = kinds.demosaiced(kinds.landscape((150, 160))[..., None] * [1.0, 0.9, 0.6], rng)
    whole, tiled = (gputv.denoise(noisy, memory=m, tol=0.1, full_output=True) for m in (None, "1MB"))
    assert np.array_equal([whole.weight, whole.sigma], [tiled.weight, tiled.sigma])


@pytest.mark.parametrize("kind", ["smoothed", "photons"])
@pytest.mark.parametrize("mask", ["scattered", "blotches"])
def test_masked_pixels_do_not_count(kind, mask, rng):
    clean = kinds.landscape((256, 256))
    noisy = getattr(kinds, kind)(clean, rng)
    missing = holes(clean.shape, 0.15)
    if mask == "blotches":
        missing = ndimage.binary_dilation(holes(clean.shape, 0.0004), iterations=12)
    level = gputv.estimate_noise(np.where(missing, np.nan, noisy), missing=missing)
    assert level == pytest.approx(np.std(noisy - clean), rel=0.15)


@pytest.mark.parametrize("sigma", [5, 15, 25])
@pytest.mark.parametrize("seed", [0, 1])
def test_texture_is_not_taken_for_noise(sigma, seed):
    clean = kinds.foliage((256, 256), seed)
    noisy = clean + sigma * np.random.default_rng(9).standard_normal(clean.shape)
    found = gputv.denoise(noisy, full_output=True)
    assert found.sigma == pytest.approx(sigma, rel=0.2)
    assert loss(found, noisy, clean) < 0.15


def _drawing():
    y, x = np.indices((200, 240))
    strokes = (np.sin(x / 3 + np.sin(y / 7)) > 0.8) | (np.hypot(y - 90, x - 100) % 17 < 2)
    return np.where(strokes, 20, np.where(x > 150, 255, 200)).astype(np.uint8)


@pytest.mark.parametrize(
    "clean", [kinds.foliage((256, 256)), kinds.landscape((256, 256)).round(), _drawing()]
)
def test_a_clean_picture_comes_back_nearly_unchanged(clean):
    assert np.std(gputv.denoise(clean) - clean.astype(float)) < 1.5


@pytest.mark.parametrize("sigma", [0.5, 5])
@pytest.mark.parametrize("period", [13, 25])
def test_edges_that_are_all_alike_are_not_taken_for_noise(sigma, period, rng):
    squares = 200.0 * ((np.indices((200, 200)) // period).sum(axis=0) % 2)
    assert gputv.estimate_noise(squares + sigma * rng.standard_normal((200, 200))) == pytest.approx(
        sigma, rel=0.25
    )


def test_deblurring_allows_for_correlated_noise(rng):
    clean, psf = kinds.landscape((160, 160)), gputv.psf.motion(9, 30)
    blurred = kinds.smoothed(ndimage.convolve(clean, psf), rng).astype(np.float32)
    found = gputv.deblur(blurred, psf, tol=0.02, full_output=True)
    others = [gputv.deblur(blurred, psf, found.weight * factor, tol=0.02) for factor in (0.3, 2, 4)]
    assert found.sigma == pytest.approx(12, rel=0.15)
    assert decibels(found.image, clean) > max(decibels(other, clean) for other in others) - 1.5


def test_blur_with_impulses_and_no_other_noise(rng):
    clean, psf = (kinds.landscape((110, 110)) + kinds.foliage((110, 110))) / 2, gputv.psf.motion(9, 30)
    draw = rng.random(clean.shape)
    blurred = np.where(draw < 0.1, 255 * (draw < 0.05), ndimage.convolve(clean, psf)).astype(np.float32)
    options = {"noise": "impulse", "tol": 0, "max_iter": 500}
    found = gputv.deblur(blurred, psf, full_output=True, **options)
    others = [gputv.deblur(blurred, psf, found.weight * factor, **options) for factor in (0.4, 0.65, 1.5)]
    assert decibels(found.image, clean) > max(decibels(other, clean) for other in others) - 1


@pytest.mark.parametrize(("factor", "order"), [(2, 1), (2, 3), (3, 3)])
def test_a_scan_that_was_enlarged(factor, order, rng):
    small = kinds.landscape((110, 110))
    clean, noisy = (
        ndimage.zoom(a, factor, order=order) for a in (small, small + rng.normal(0, 10, small.shape))
    )
    assert loss(gputv.denoise(noisy, full_output=True), noisy, clean) < 1


def test_the_faint_texture_of_a_photograph_is_not_counted_as_noise(rng):
    """Its spectrum is as flat as that of noise, but it is stronger in some places than in others."""
    for photograph in (data.camera(), data.astronaut()[..., 1]):
        noisy = photograph + rng.normal(0, 5, photograph.shape)
        assert gputv.estimate_noise(noisy) == pytest.approx(5, rel=0.07)

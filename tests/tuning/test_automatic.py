import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import gputv

from ..samples import STEP, holes, psnr, scene, shared


@pytest.mark.parametrize("shape", [(4000,), (80, 90), (20, 24, 28), (5, 60, 60), (1200, 1100)])
def test_the_noise_level_in_any_dimension(shape, rng):
    assert gputv.estimate_noise(scene(shape, 0) + 0.05 * rng.standard_normal(shape)) == pytest.approx(
        0.05, rel=0.06
    )


def test_photon_noise_gets_its_overall_level(rng):
    rates = np.tile(np.linspace(2, 14, 200) ** 2, (200, 1))
    assert gputv.estimate_noise(rng.poisson(rates)) == pytest.approx(rates.mean() ** 0.5, rel=0.04)


def test_a_level_for_each_channel(rng):
    image = scene((70, 70), 0)[..., None] + [0.02, 0.05, 0.1] * rng.standard_normal((70, 70, 3))
    np.testing.assert_allclose(gputv.estimate_noise(image), [0.02, 0.05, 0.1], rtol=0.06)


def test_padding_clipping_and_holes_are_ignored(rng):
    noisy = scene((100, 100), 0) + 0.05 * rng.standard_normal((100, 100))
    missing = ndimage.binary_dilation(holes(noisy.shape, 0.003), iterations=2)
    assert gputv.estimate_noise(np.pad(noisy, 100, constant_values=-2)) == pytest.approx(0.05, rel=0.06)
    assert gputv.estimate_noise(noisy.clip(0, 0.75)) == pytest.approx(0.05, rel=0.06)
    assert gputv.estimate_noise(np.where(missing, np.nan, noisy), missing=missing) == pytest.approx(
        0.05, rel=0.06
    )


@pytest.mark.parametrize("shape", [(1, 1), (2,), (2, 2), (3, 9), (9,), (8, 8, 2)])
def test_tiny_images(shape, rng):
    image = rng.standard_normal(shape)
    assert 0 <= gputv.estimate_noise(image) < 3
    assert np.isfinite(gputv.denoise(image)).all()


def test_a_clean_image_comes_back():
    assert np.array_equal(gputv.denoise(STEP), STEP)
    np.testing.assert_allclose(gputv.denoise(scene((64, 64), 0)), scene((64, 64), 0), atol=1e-3)


def test_sigma_and_strength_guide_a_repeatable_choice(backend):
    image = scene((40, 40))
    plain = gputv.denoise(image, backend="numpy", full_output=True)
    assert plain.sigma == pytest.approx(0.1, rel=0.1)
    assert gputv.denoise(image, strength=2, backend=backend, full_output=True).weight == pytest.approx(
        2 * plain.weight
    )
    quiet = gputv.denoise(image, sigma=0.03, full_output=True)
    assert quiet.sigma == 0.03
    assert quiet.weight < plain.weight / 3


def _peppered(u, rng):
    draw = rng.random(u.shape)
    return np.where(draw < 0.2, draw < 0.1, u)


@pytest.mark.parametrize(
    ("degrade", "options", "loss"),
    [
        (lambda u, rng: u + 0.1 * rng.standard_normal(u.shape), {}, 0.2),
        (lambda u, rng: u + 0.05 * rng.standard_normal(u.shape), {"model": "tgv"}, 0.2),
        (lambda u, rng: rng.poisson(40 * u) / 40, {"noise": "poisson"}, 0.3),
        (_peppered, {"noise": "impulse"}, 0.7),
        (
            lambda u, rng: ndimage.gaussian_filter(u, 1.5) + 0.01 * rng.standard_normal(u.shape),
            {"psf": gputv.psf.gaussian(1.5)},
            0.5,
        ),
    ],
)
def test_the_automatic_weight_is_near_the_best(degrade, options, loss, rng):
    truth = np.asarray(Image.open(shared("images/peppers.png")))[30:190, 30:190] / 255
    unit = 40 if options.get("noise") == "poisson" else 1
    image = (unit * degrade(truth, rng)).astype(np.float32)
    found = gputv.solve(gputv.Problem(image, **options), full_output=True)
    others = [
        psnr(gputv.solve(gputv.Problem(image, found.weight * factor, **options)) / unit, truth)
        for factor in (0.5, 0.8, 1.25, 2)
    ]
    assert psnr(found.image / unit, truth) > max(others) - loss


def test_colour_is_decorrelated_by_default(rng):
    truth = scene((64, 64), 0)[..., None] * [1.0, 0.9, 0.8]
    image = truth + 0.1 * rng.standard_normal(truth.shape)
    found = gputv.denoise(image, full_output=True)
    assert found.weight.shape == (3,)
    assert psnr(found.image, truth) > psnr(gputv.denoise(image, channels="separate"), truth) + 1

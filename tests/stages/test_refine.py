"""``refine=True`` gives a better picture than its pilot, wherever that can be had."""

import numpy as np
import pytest

import gputv

from ..noise import scenes
from ..samples import ODD_PSF, holes, psnr
from .pictures import with_noise, woven


def gain(noisy, clean, *weight, **options):
    found = gputv.denoise(noisy, *weight, refine=True, full_output=True, **options)
    return psnr(found.image, clean) - psnr(found.pilot.image, clean)


def test_the_pilot_is_the_plain_call_and_has_the_proof():
    noisy = np.rint(255 * with_noise(woven((70, 90), 3))).clip(0, 255).astype(np.uint8)
    found, plain = (gputv.denoise(noisy, refine=asked, full_output=True) for asked in (True, False))
    assert (found.gap, found.rms_bound, plain.pilot, found.pilot.pilot) == (None,) * 4
    assert all(check.gap is None for check in found.history)
    assert np.array_equal(found.pilot.image, plain.image)
    assert (found.pilot.gap, found.pilot.rms_bound, found.converged) == (plain.gap, plain.rms_bound, True)
    assert np.array_equal(found.weight, plain.weight)
    assert found.image.dtype == np.uint8
    assert np.array_equal(found.image, gputv.denoise(noisy, refine=True))


@pytest.mark.parametrize(
    ("shape", "channels", "options"),
    [
        ((100, 120), 0, {}),
        ((100, 120), 0, {"model": "tgv"}),
        ((100, 120), 0, {"rule": "discrepancy"}),
        ((100, 120), 0, {"weight": 0.05}),
        ((100, 120), 0, {"weight": 0.05, "sigma": 0.08}),
        ((100, 120), 3, {}),
        ((100, 120), 3, {"weight": 0.08}),
        ((100, 120), 3, {"channels": "separate"}),
        ((100, 120), 3, {"bounds": (0, 1)}),
        ((100, 120), 2, {"channel_axis": -1}),
        ((100, 120), 4, {}),
        ((70, 80), 6, {"channel_axis": -1}),
        ((30, 40, 50), 0, {}),
        ((10, 60, 70), 0, {"spacing": (4, 1, 1)}),
        ((4, 60, 70), 0, {"spacing": (np.inf, 1, 1)}),
        ((5, 60, 70), 0, {"batch_axis": 0}),
        ((6, 12, 24, 40), 0, {}),
    ],
    ids=str,
)
def test_it_gains_on_texture(shape, channels, options):
    clean = woven(shape, channels)
    assert gain(with_noise(clean), clean, **options) > 1


@pytest.mark.parametrize("channels", [0, 3])
@pytest.mark.parametrize("noise", ["gaussian", "poisson", gputv.Poisson(2.0, 100.0)], ids=str)
def test_photon_noise(noise, channels, rng):
    clean = 60 * woven((100, 120), channels) ** 2
    assert gain(100 + 2 * rng.poisson(clean).astype(float), 100 + 2 * clean, noise=noise) > 1


def test_missing_pixels_are_not_read():
    clean, mask = woven((100, 120)), holes((100, 120), 0.2)
    mask[20:60, 10:50] = True
    found = [
        gputv.denoise(np.where(mask, x, with_noise(clean)), missing=mask, refine=True) for x in (np.nan, 9)
    ]
    assert np.array_equal(*found)
    plain = gputv.denoise(with_noise(clean), missing=mask)
    assert psnr(found[0][:, 60:], clean[:, 60:]) > psnr(plain[:, 60:], clean[:, 60:]) + 1
    assert np.abs(found[0] - plain)[36:44, 26:34].max() < 0.01


def test_bounds_hold():
    found = gputv.denoise(with_noise(woven((80, 90))), bounds=(0.3, 0.6), refine=True)
    assert (found.min(), found.max()) == pytest.approx((0.3, 0.6), abs=1e-7)


@pytest.mark.parametrize(("scale", "offset"), [(1e-40, 0), (1e40, 0), (1, 1e7), (-3, 5)])
@pytest.mark.parametrize("channels", [0, 3])
def test_no_unit_or_offset_matters(scale, offset, channels):
    noisy = with_noise(woven((80, 90), channels)).astype(float)
    moved = (gputv.denoise(scale * noisy + offset, refine=True) - offset) / scale
    assert np.std(moved - gputv.denoise(noisy, refine=True)) < 4e-3


def test_the_weights_that_it_chose_give_the_same_again():
    found = gputv.denoise(noisy := with_noise(woven((80, 90), 3)), refine=True, full_output=True)
    again = gputv.denoise(noisy, found.weight, channels=found.channels, refine=True)
    assert again == pytest.approx(found.image, abs=1e-6)


def test_items_of_a_batch_are_as_they_are_alone():
    items = np.stack([with_noise(woven((40, 50)), sigma, 1) for sigma in (0.02, 0.05, 0.1, 0.2, 0)], axis=1)
    alone = np.stack([gputv.denoise(items[:, index], refine=True) for index in range(5)], axis=1)
    assert gputv.denoise(items, batch_axis=1, refine=True) == pytest.approx(alone, abs=1e-5)


@pytest.mark.parametrize("channels", [0, 3])
@pytest.mark.parametrize(("name", "usual"), [("strength", 1), ("weight", 0.06)])
def test_more_strength_or_weight_smooths_more(name, usual, channels):
    noisy = with_noise(woven((80, 90), channels))
    removed = [
        np.std(gputv.denoise(noisy, **{name: usual * s}, refine=True) - noisy) for s in (0, 0.3, 1, 3, 30)
    ]
    assert removed[0] == 0
    assert np.all(np.diff(removed) > 0)


@pytest.mark.parametrize("shape", [(1,), (2, 2), (5, 3), (1, 300), (300,), (2, 200), (3, 3, 3, 3)])
def test_tiny_and_thin_images_come_to_no_harm(shape):
    clean = woven(shape)
    assert np.std(gputv.denoise(with_noise(clean), refine=True, channel_axis=None) - clean) < 0.11


@pytest.mark.parametrize("image", [np.full((40, 40), 7.0), np.tri(40), np.tri(40)[..., None] * np.ones(3)])
def test_an_image_with_no_noise_is_unchanged(image):
    assert np.array_equal(gputv.denoise(image, refine=True), gputv.denoise(image))


def test_a_grey_picture_in_colour_stays_grey():
    found = gputv.denoise(np.repeat(with_noise(woven((80, 90)))[..., None], 3, axis=-1), refine=True)
    assert np.ptp(found, axis=-1).max() < 1e-5


@pytest.mark.filterwarnings("ignore:values beyond")
@pytest.mark.parametrize("value", [1e4, -3e38])
@pytest.mark.parametrize("channels", [0, 3])
def test_a_far_value_stays_and_leaves_no_ripples(value, channels):
    noisy = with_noise(clean := woven((80, 90), channels))
    noisy[40, 20] = clean[40, 20] = value
    error = gputv.denoise(noisy, refine=True) - clean.astype(np.float32)
    assert abs(error[40, 20]).max() < 1
    error[40, 20] = 0
    assert abs(error[25:55, 5:35]).max() < 0.25


@pytest.mark.parametrize("sigma", [0.03, 0.2])
def test_a_flat_drawing_is_left_to_tv(sigma):
    clean = np.kron(np.random.default_rng(1).random((4, 4)), np.ones((61, 61)))
    assert gain(with_noise(clean, sigma), clean) > -0.3


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", scenes.KINDS)
def test_no_scene_that_looks_like_noise_loses_much(kind, native):
    gains = {name: gain(noisy, clean) for name, clean, noisy in scenes.cases(kind)}
    assert min(gains.values()) >= -0.3, gains


@pytest.mark.parametrize(("shape", "channels"), [((40, 52), 0), ((33, 36), 3), ((10, 17, 20), 0)])
def test_the_back_ends_agree(compiled, shape, channels):
    noisy = with_noise(woven(shape, channels))
    found, wanted = (gputv.denoise(noisy, refine=True, backend=name) for name in (compiled, "numpy"))
    assert found == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize("stage", ["refine", "debias"])
def test_an_array_stays_on_its_gpu(cupy, stage):
    noisy = np.rint(255 * with_noise(woven((33, 36), 3))).clip(0, 255).astype(np.uint8)
    found = gputv.denoise(cupy.asarray(noisy), full_output=True, **{stage: True})
    assert isinstance(found.image, cupy.ndarray)
    assert isinstance(found.pilot.image, cupy.ndarray)
    assert abs(found.image.get().astype(int) - gputv.denoise(noisy, **{stage: True})).max() <= 1


IMAGE = with_noise(woven((20, 24)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"psf": ODD_PSF}, "only a denoising"),
        ({"psf": "estimate"}, "only a denoising"),
        ({"terms": [gputv.Term(IMAGE)], "weight": 0.1}, "only a denoising"),
        ({"missing": holes(IMAGE.shape), "keep_known": True}, "known pixels"),
        ({"noise": "impulse"}, "Gaussian and photon"),
        ({"noise": "mixed"}, "Gaussian and photon"),
    ],
)
@pytest.mark.parametrize("stage", ["refine", "debias"])
def test_what_neither_stage_can_serve(stage, options, cause):
    with pytest.raises(gputv.UnsupportedError, match=f"{stage} .*{cause}"):
        gputv.solve(gputv.Problem(IMAGE, **options, **{stage: True}))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"image": IMAGE + 1j, "refine": True}, "real values"),
        ({"weight_map": np.ones(IMAGE.shape), "refine": True}, "weight map"),
        ({"confidence": np.ones(IMAGE.shape), "refine": True}, "confidence"),
        ({"model": "dgtv", "debias": True}, "one step"),
        ({"refine": "yes"}, "True or False"),
        ({"debias": 0.5}, "True or False"),
    ],
)
def test_other_refusals(options, cause):
    with pytest.raises(gputv.GputvError, match=cause):
        gputv.denoise(**{"image": IMAGE} | options)


def test_no_gradient_is_pretended(torch):
    image = torch.from_numpy(IMAGE)
    assert np.array_equal(gputv.torch.denoise(image, refine=True), gputv.denoise(IMAGE, refine=True))
    with pytest.raises(gputv.UnsupportedError, match="refine or debias"):
        gputv.torch.denoise(image.requires_grad_(), 0.1, refine=True)

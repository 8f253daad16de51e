"""PSFs as people measure them, and highlights as cameras clip them."""

import warnings

import numpy as np
import pytest
from scipy import ndimage

import gputv

from ..samples import bead, clipped_lights, scene, shared

PSF = gputv.psf.gaussian(1.5)
FIXED = {"tol": 0, "max_iter": 12}


def moments(psf):
    places = np.indices(psf.shape).reshape(psf.ndim, -1).T - np.array(psf.shape) // 2
    return psf.ravel() @ places, np.sqrt(psf.ravel() @ places**2)


@pytest.mark.parametrize(
    ("shape", "centre", "widths"),
    [
        ((41, 40), (23.4, 17.0), (1.5, 2.5)),
        ((21, 30, 32), (8.0, 16.7, 14.2), (2.0, 1.2, 1.2)),
        ((50,), (30.5,), (2.0,)),
    ],
)
@pytest.mark.parametrize("noise", [0, 3])
def test_prepare_finds_the_bead(shape, centre, widths, noise):
    measured = bead(shape, centre, widths, noise)
    measured[(1,) * len(shape)] += 1500  # a hot pixel, brighter than the bead's peak
    psf = gputv.psf.prepare(np.rint(measured).astype(np.uint16))
    mean, deviations = moments(psf)
    assert psf.sum() == pytest.approx(1)
    assert psf.min() >= 0
    assert psf.size < measured.size / 2
    np.testing.assert_allclose(mean, 0, atol=0.06)
    np.testing.assert_allclose(deviations, widths, rtol=0.05)


def test_prepare_leaves_out_other_beads_and_takes_channels():
    first, second = bead((40, 40), (12, 12), (1.2, 1.2)), bead((40, 40), (28, 25), (2, 2))
    psfs = gputv.psf.prepare(np.stack([first + 0.3 * (second - 100), second], -1), channel_axis=-1)
    for psf, width in zip(np.moveaxis(psfs, -1, 0), (1.2, 2), strict=True):
        np.testing.assert_allclose(moments(psf), [(0, 0), (width, width)], atol=0.03)


@pytest.mark.parametrize(
    ("measured", "message"),
    [
        (np.ones((9, 9)), "no bead"),
        (np.random.default_rng(0).normal(100, 3, (31, 31)), "no bead"),
        (2000 - bead((21, 21), (10, 10), (2, 2)), "no bead"),
        ([1, np.nan, 1], "finite"),
        (np.ma.masked_less([1, 5, 1], 2), "masked"),
        ([], "real numbers"),
        ("bead.tif", "file name"),
    ],
)
def test_what_prepare_refuses(measured, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gputv.psf.prepare(measured)


@pytest.mark.parametrize(
    ("measured", "message"),
    [
        (bead((25, 25), (12, 12), (1.5, 1.5), 2), "background"),
        (bead((25, 25), (15, 12), (1.5, 1.5)) - 100, "off centre"),
    ],
)
def test_a_wrong_psf_warns_and_prepare_mends_it(measured, message):
    sharp = scene((60, 60), 0)
    image = ndimage.convolve(sharp, PSF) + np.random.default_rng(0).normal(0, 0.002, sharp.shape)
    with pytest.warns(UserWarning, match=f"{message}.*psf.prepare") as caught:
        wrong = gputv.deblur(image, measured, 2e-4, tol=0.01)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        mended, right = (gputv.deblur(image, psf, 2e-4) for psf in (gputv.psf.prepare(measured), PSF))
    assert np.std(mended - sharp) < 1.3 * np.std(right - sharp) < np.std(wrong - sharp) / 2


def test_a_wide_psf_off_centre_and_an_inverted_one_warn():
    for psf, message in [
        (bead((33, 33), (16, 19), (4, 4)) - 100, r"\(0, 3\)"),
        (1 - PSF / PSF.max(), "invert"),
    ]:
        with pytest.warns(UserWarning, match=message):
            gputv.deblur(scene((8, 8)), psf, 0.1, tol=0, max_iter=1)


def sound_psfs():
    streak = np.zeros((21, 21))
    streak[10, 10:] = 1
    hook = ndimage.gaussian_filter(streak + streak.T * (np.arange(21) < 15)[:, None], 0.6)
    yield from (gputv.psf.gaussian(s, size=n) for s, n in [(2, 7), (4, 9), (1, 25), (2, 8), (10, 15)])
    yield from (
        gputv.psf.disk(6),
        gputv.psf.motion(15, 40),
        np.ones((9, 9)),
        streak,
        np.roll(hook, (2, -4), (0, 1)),
    )
    yield gputv.psf.disk(6) - np.pad(gputv.psf.disk(3), 3) * 0.24  # a mirror lens's ring


@pytest.mark.filterwarnings("error")
def test_sound_psfs_do_not_warn():
    for psf in sound_psfs():
        gputv.deblur(scene((8, 8)), psf, 0.1, tol=0, max_iter=1)


@pytest.mark.filterwarnings("error")
def test_real_shake_kernels_do_not_warn():
    for number in range(1, 5):
        gputv.deblur(scene((8, 8)), np.load(shared(f"psf/levin{number}.npy")), 0.1, tol=0, max_iter=1)


@pytest.mark.parametrize("weight", [None, 0.01])
def test_each_channel_gets_what_its_psf_would_alone(backend, weight, rng):
    stack, psfs = scene((6, 2, 12, 14)), rng.random((3, 2, 3, 4))
    found = gputv.deblur(stack, psfs, weight, channel_axis=1, backend=backend, **FIXED)
    for c in range(2):
        alone = gputv.deblur(stack[:, c], psfs[:, c], weight, backend=backend, **FIXED)
        np.testing.assert_allclose(found[:, c], alone, atol=1e-10)


def test_channel_psfs_of_different_sizes_in_a_batch_and_in_tiles():
    images, psfs = scene((2, 70, 80, 3)), np.zeros((33, 33, 3))
    for c in range(3):
        psfs[15 - c : 18 + c, 15:18, c] = 1
    settings = {"batch_axis": 0, "method": gputv.PDR(preconditioner="gauss-seidel"), "tol": 0, "max_iter": 4}
    alone = [gputv.deblur(images[..., c], np.ones((3 + 2 * c, 3)), 0.01, **settings) for c in range(3)]
    for memory in (None, "1MB"):
        found = gputv.deblur(images, psfs, 0.01, memory=memory, **settings)
        np.testing.assert_allclose(found, np.stack(alone, -1), atol=1e-10)


def test_mistakes_with_channel_psfs(rng):
    image, psfs = scene((9, 9, 3)), rng.random((3, 3, 3))
    with pytest.raises(ValueError, match="must be 'separate'"):
        gputv.deblur(image, psfs, 0.1, channels="coupled")
    with pytest.raises(ValueError, match="3 channels"):
        gputv.deblur(image, psfs[..., :2], 0.1)
    with pytest.raises(ValueError, match="channel 1 sums to zero"):
        gputv.deblur(image, psfs * [1, 0, 1], 0.1)
    same = gputv.deblur(image, psfs[..., [0, 0, 0]], 0.1, **FIXED)
    assert np.array_equal(same, gputv.deblur(image, psfs[..., 0], 0.1, **FIXED))


@pytest.mark.parametrize("shape", [(16, 20, 20), (15, 21, 20)])
def test_zeros_around_a_psf_cost_nothing(shape, rng):
    volume, psf, padded = scene((16, 20, 20)), rng.random((3, 5, 5)), np.zeros(shape)
    padded[
        tuple(slice(n // 2 - k // 2, n // 2 + k // 2 + 1) for n, k in zip(shape, psf.shape, strict=True))
    ] = psf
    small, large = (gputv.deblur(volume, kernel, 0.01, full_output=True, **FIXED) for kernel in (psf, padded))
    assert large._states[0].grid == small._states[0].grid
    np.testing.assert_allclose(large.image, small.image, atol=1e-10)


def test_clipped_highlights_warn_and_name_the_remedy():
    sharp, image, psf = clipped_lights()
    with pytest.warns(UserWarning, match="clipped at 255.*missing=image == 255"):
        rung = gputv.deblur(image, psf, 0.3, tol=0.01)
    with warnings.catch_warnings(action="error"):
        clean = gputv.deblur(image, psf, 0.3, missing=image == 255, tol=0.01)
    assert np.std(clean - sharp.clip(0, 255)) < np.std(rung - sharp.clip(0, 255)) / 2


@pytest.mark.filterwarnings("error")
def test_other_whites_are_not_clipping(rng):
    smooth = ndimage.gaussian_filter(rng.random((60, 60)), 3)
    stretched = np.rint(255 * (smooth - smooth.min()) / np.ptp(smooth)).astype(np.uint8)
    paper = np.where(smooth > np.median(smooth), 255, stretched).astype(np.uint8)
    salted = np.where(rng.random((60, 60)) < 0.02, 255, stretched // 2).astype(np.uint8)
    for image in (stretched, paper, salted):
        gputv.deblur(image, PSF, 1.0, tol=0, max_iter=1)

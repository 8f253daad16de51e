"""A flat region or a second exposure settles what the image alone cannot."""

import numpy as np
import pytest

import gputv

from . import kinds
from .test_kinds import loss

BOX = np.s_[8:72, 100:170]
CLEAN = kinds.foliage((320, 320))
CLEAN[BOX] = 120
NOISY, AGAIN = (kinds.smoothed(CLEAN, np.random.default_rng(seed), 0.9) for seed in (1, 2))
MASK = np.zeros(CLEAN.shape, bool)
MASK[BOX] = True
MASK[8:20, 100:120] = False


@pytest.mark.parametrize("evidence", [{"flat": BOX}, {"flat": MASK}, {"second": AGAIN}])
def test_correlated_noise_under_texture(evidence):
    found = gputv.denoise(NOISY, full_output=True, **evidence)
    assert found.sigma == gputv.estimate_noise(NOISY, **evidence) == pytest.approx(12, rel=0.1)
    assert loss(found, NOISY, CLEAN) < 0.1
    tiled = gputv.denoise(NOISY, memory="3MB", tol=0.1, full_output=True, **evidence)
    assert tiled.weight == found.weight


def test_texture_that_looks_like_noise_is_cleared_by_a_second_exposure(rng):
    sand = kinds.smoothed(np.full((200, 200), 100.0), rng)
    first, second = sand + 3 * rng.standard_normal((2, 200, 200))
    assert gputv.estimate_noise(first) > 10
    assert gputv.estimate_noise(first, second=second + 7) == pytest.approx(3, rel=0.05)


def test_colour_and_batches(rng):
    clean = np.stack([kinds.foliage((96, 96))[..., None] * [1, 0.9, 0.7]] * 2)
    first, second = clean + np.reshape([4, 9], (2, 1, 1, 1)) * rng.standard_normal((2, *clean.shape))
    found = gputv.denoise(first, batch_axis=0, second=second, full_output=True)
    np.testing.assert_allclose(found.sigma, [[4] * 3, [9] * 3], rtol=0.08)


def test_a_small_flat_region_gives_its_deviation():
    assert gputv.estimate_noise(NOISY, flat=np.s_[30:40, 110:120]) == pytest.approx(
        NOISY[30:40, 110:120].std()
    )


def test_a_given_sigma_keeps_the_spectrum(rng):
    clean = kinds.landscape((200, 200))
    noisy = kinds.smoothed(clean, rng)
    assert loss(gputv.denoise(noisy, sigma=12, full_output=True), noisy, clean) < 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flat": np.s_[400:500, :]}, "outside the image"),
        ({"flat": np.s_[:10]}, "each of the 2"),
        ({"flat": np.s_[:2, :2]}, "fewer than 16"),
        ({"flat": (10, 10, 50, 50)}, "slices such as"),
        ({"flat": ~np.ones_like(MASK)}, "marks no pixel"),
        ({"flat": BOX, "weight": 1}, "only guides"),
        ({"flat": BOX, "second": AGAIN}, "only one"),
        ({"flat": BOX, "noise": "impulse"}, "give sigma"),
        ({"second": AGAIN[1:]}, "second has shape"),
        ({"second": NOISY}, "another exposure"),
    ],
)
def test_bad_evidence(options, message):
    with pytest.raises(ValueError, match=message):
        gputv.denoise(NOISY, **options)

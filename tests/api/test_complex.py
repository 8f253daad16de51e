"""Complex images, whose real and imaginary parts are coupled channels."""

import numpy as np
import pytest

import gputv

from .. import conic
from ..samples import ODD_PSF, holes, psnr, scene


def wave(shape, noise=0.1):
    return scene(shape, noise) * np.exp(4j * scene(shape, noise / 2, seed=1))


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((20,), {}),
        ((6, 7), {}),
        ((6, 7), {"model": "tgv"}),
        ((6, 7), {"model": gputv.Huber(0.05), "missing": holes((6, 7))}),
        ((6, 7), {"noise": "impulse", "confidence": scene((6, 7)), "weight_map": scene((6, 7), seed=2)}),
        ((6, 7), {"psf": ODD_PSF}),
        ((4, 5, 3), {"channel_axis": -1}),
    ],
)
def test_they_meet_the_conic_solver_with_a_proof(shape, options):
    found = conic.check(wave(shape), 0.5 if "noise" in options else 0.1, 1e-5, **options)
    assert (found.image.dtype, found.gap is None) == (np.complex128, False)


@pytest.mark.parametrize("dtype", ["c8", "c16", ">c8", np.clongdouble])
def test_the_result_is_that_of_two_channels_in_the_same_dtype(backend, dtype):
    image = (wave((9, 10)) + 50 + 50j).astype(dtype)
    found = gputv.denoise(image, 0.1, backend=backend)
    parts = gputv.denoise(np.stack([image.real, image.imag]), 0.1, channel_axis=0, backend="numpy")
    assert found.dtype == image.dtype
    np.testing.assert_allclose(found, parts[0] + 1j * parts[1], atol=1e-4)


def test_a_device_array_stays_there(cupy):
    image = wave((9, 10)).astype(np.complex64)
    found = gputv.denoise(cupy.asarray(image), 0.1, backend="cuda")
    np.testing.assert_allclose(found.get(), gputv.denoise(image, 0.1, backend="numpy"), atol=1e-5)


def test_a_global_phase_only_turns_the_result():
    image, turn = wave((12, 13)), np.exp(0.7j)
    turned, plain = (gputv.denoise(factor * image, 0.1, tol=1e-10) for factor in (turn, 1))
    np.testing.assert_allclose(turned, turn * plain, atol=1e-4)


def test_separate_channels_and_items_each_keep_their_pair():
    stack, mask = wave((5, 2, 8, 9)), holes((2, 8, 9))
    for missing in (None, mask):
        found = gputv.denoise(stack, 0.1, batch_axis=0, channel_axis=1, channels="separate", missing=missing)
        alone = gputv.denoise(stack[3, 1], 0.1, missing=None if missing is None else mask[1])
        np.testing.assert_allclose(found[3, 1], alone, atol=1e-12)
    known = gputv.inpaint(stack[0], mask, channel_axis=0)
    assert np.array_equal(known[~mask], stack[0][~mask])


def test_a_large_image_is_converted_in_bands():
    image = wave((800, 700)).astype(np.complex64)
    parts = gputv.denoise(np.stack([image.real, image.imag]), 0.1, channel_axis=0, tol=0, max_iter=2)
    assert np.array_equal(gputv.denoise(image, 0.1, tol=0, max_iter=2), parts[0] + 1j * parts[1])


def test_the_automatic_weight(rng):
    clean = wave((96, 96), 0)
    noisy = clean + 0.1 * (rng.standard_normal(clean.shape) + 1j * rng.standard_normal(clean.shape))
    assert gputv.estimate_noise(noisy) == pytest.approx(0.1, rel=0.07)
    best = max(psnr(abs(gputv.denoise(noisy, weight) - clean), 0) for weight in (0.1, 0.15, 0.22, 0.33))
    assert psnr(abs(gputv.denoise(noisy) - clean), 0) > best - 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "poisson"}, "complex"),
        ({"bounds": (0, 1)}, "no order"),
        ({"dtype": "float32"}, "must be complex"),
        ({"out": np.zeros((6, 7, 3))}, "must be complex"),
        ({"channels": "decorrelated"}, "real values"),
    ],
)
def test_what_they_cannot_take(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gputv.denoise(wave((6, 7, 3)), 0.1, **options)


def test_a_fault_in_the_imaginary_part_shows():
    image = wave((6, 7))
    image.imag[2, 3] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        gputv.denoise(image, 0.1)
    assert np.isfinite(gputv.denoise(image, 0.1, missing=~np.isfinite(image))).all()

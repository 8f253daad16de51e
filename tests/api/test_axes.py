"""Four spatial axes, axes that are left out, and several batch axes."""

import numpy as np
import pytest

import gputv

from .. import conic
from ..samples import ODD_PSF, holes, psnr, scene

FOUR = (3, 4, 2, 5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": "tv-anisotropic", "spacing": (2, 1, 3, 1)},
        {"model": gputv.Huber(0.05), "spacing": (1, 2, 1, 1.5)},
        {"model": gputv.Huber(0.05), "method": "newton"},
        {"model": "tgv"},
        {"noise": "impulse", "missing": holes(FOUR)},
        {"noise": "poisson", "weight_map": scene(FOUR, seed=1), "confidence": scene(FOUR, seed=2)},
        {"psf": ODD_PSF.reshape(1, 3, 1, 3)},
    ],
)
def test_four_axes_meet_the_conic_solver_with_a_proof(options):
    assert conic.check(scene(FOUR), 0.2 if "noise" in options else 0.05, 1e-5, **options).gap is not None


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((4, 5, 7, 70), {}),
        (
            (6, 5, 3, 37, 2),
            {"channel_axis": -1, "model": "huber", "noise": "impulse", "spacing": (1, 2, 3, 4)},
        ),
        ((5, 3, 4, 5, 6), {"batch_axis": 0}),
        ((3, 4, 5, 6), {"model": "tgv"}),
    ],
)
def test_the_back_ends_agree_on_four_axes(compiled, shape, options):
    plain, found = (
        gputv.denoise(scene(shape), 0.2, backend=name, tol=0, max_iter=5, full_output=True, **options)
        for name in ("numpy", compiled)
    )
    np.testing.assert_allclose(found.image, plain.image, atol=1e-12)
    assert (found.energy, found.gap) == pytest.approx((plain.energy, plain.gap), rel=1e-8)


def test_threads_share_four_axes_without_seams(native, threads):
    image = scene((3, 40, 90, 700)).astype(np.float32)
    results = []
    for count in (1, 3):
        threads(count)
        results.append(gputv.denoise(image, 0.1, tol=0, max_iter=2))
    assert np.array_equal(*results)
    corner = gputv.denoise(image[:, :20, :20, -20:], 0.1, tol=0, max_iter=2, backend="numpy")
    assert abs(results[0][:, :9, :9, -9:] - corner[:, :9, :9, -9:]).max() < 0.03


def test_the_automatic_weight_for_four_axes():
    clean = scene((12, 14, 30, 32), 0)
    noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    found = gputv.denoise(noisy, full_output=True)
    best = max(psnr(gputv.denoise(noisy, weight), clean) for weight in (0.04, 0.06, 0.09, 0.13))
    assert found.sigma == pytest.approx(0.1, rel=0.05)
    assert psnr(found.image, clean) > best - 0.3


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("options", [{}, {"model": "tgv"}, {"noise": "impulse"}, {"psf": ODD_PSF}])
def test_an_infinite_step_gives_the_slices_own_minimisers(axis, options):
    image, spacing = np.moveaxis(scene((7, 5, 6)), 0, axis), np.insert([1.0, 2.0], axis, np.inf)
    least = sum(
        conic.minimum(part, 0.3, spacing=(1, 2), **options)[1] for part in np.moveaxis(image, axis, 0)
    )
    if "psf" in options:
        options = {"psf": np.expand_dims(ODD_PSF, axis)}
    problem = gputv.Problem(image, 0.3, spacing=spacing, **options)
    found = gputv.solve(problem, tol=5e-6, full_output=True)
    assert found.gap <= 1e-5 * least
    assert found.energy == pytest.approx(least, rel=1e-5)
    conic.assert_bounds(found, least)


def test_the_back_ends_agree_on_an_infinite_step(compiled):
    problem = gputv.Problem(scene((7, 9, 10)), 0.1, spacing=(1, np.inf, 1), psf=ODD_PSF[:, None])
    plain, found = (
        gputv.solve(problem, backend=name, tol=0, max_iter=4, full_output=True)
        for name in ("numpy", compiled)
    )
    np.testing.assert_allclose(found.image, plain.image, atol=1e-11)
    assert found.gap == pytest.approx(plain.gap, rel=1e-6)


def test_slices_that_are_left_apart_share_one_automatic_weight():
    rng = np.random.default_rng(0)
    clean = np.stack([np.kron(rng.random((4, 4)), np.ones((16, 16))) for _ in range(20)])
    noisy = clean + rng.normal(0, 0.1, clean.shape)
    found, each = (
        gputv.denoise(noisy, full_output=True, **o) for o in ({"spacing": (np.inf, 1, 1)}, {"batch_axis": 0})
    )
    assert found.sigma == pytest.approx(0.1, rel=0.05)
    assert found.weight == pytest.approx(np.median(each.weight), rel=0.25)


@pytest.mark.parametrize(("shape", "spacing"), [((1, 9), (1, np.inf)), ((9, 1), (np.inf, 1))])
def test_with_no_differences_left_the_image_stays(shape, spacing):
    found = gputv.denoise(scene(shape), 0.3, spacing=spacing, full_output=True)
    assert found.converged
    np.testing.assert_allclose(found.image, scene(shape), atol=1e-12)


@pytest.mark.parametrize(("batch_axis", "memory"), [((0, 2), None), ((-2, 0), "300KB"), ([0, 2], "30KB")])
def test_each_item_of_two_batch_axes_gets_what_it_would_alone(batch_axis, memory):
    stack, weights = scene((5, 9, 3, 10)), np.random.default_rng(0).uniform(0.05, 0.2, (5, 3))
    found = gputv.denoise(stack, weights, batch_axis=batch_axis, memory=memory, full_output=True)
    assert np.array_equal(found.weight, weights)
    for i, j in np.ndindex(5, 3):
        np.testing.assert_allclose(
            found.image[i, :, j], gputv.denoise(stack[i, :, j], weights[i, j]), atol=1e-12
        )


def test_masks_and_automatic_weights_follow_the_batch_axes():
    stack, mask = scene((2, 30, 32, 3)), holes((2, 30, 32, 3), 0.1)
    found = gputv.denoise(stack, missing=mask, batch_axis=(0, 3), full_output=True)
    alone = gputv.denoise(stack[1, ..., 2], missing=mask[1, ..., 2], full_output=True)
    assert (found.weight.shape, found.weight[1, 2]) == ((2, 3), alone.weight)
    assert np.array_equal(found.image[1, ..., 2], alone.image)
    assert np.array_equal(gputv.denoise(stack, 0.1, batch_axis=()), gputv.denoise(stack, 0.1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "5 spatial axes, and at most 4"),
        ({"batch_axis": (0, -5)}, "names an axis twice"),
        ({"batch_axis": (0, 7)}, "only 5 axes"),
        ({"batch_axis": (0, None)}, "axis number"),
        ({"batch_axis": (0, 1), "channel_axis": 1}, "both axis 1"),
        ({"batch_axis": (0, 1), "weight": [0.1] * 4}, r"shape \(2, 2\)"),
        ({"batch_axis": (0, 1), "spacing": np.inf}, "every axis"),
        ({"batch_axis": (0, 1), "spacing": (-np.inf, 1, 1)}, "spacing must be finite"),
        (
            {"batch_axis": (0, 1), "spacing": (np.inf, 1, 1), "psf": np.ones((2, 1, 1))},
            "extends along axis 2",
        ),
    ],
)
def test_bad_axes(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gputv.solve(gputv.Problem(scene((2,) * 5), **{"weight": 0.1} | options))

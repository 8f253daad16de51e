import numpy as np
import pytest

import gputv

from .. import conic
from ..samples import holes, scene

FOUR = [("tv", "gaussian", 0.1), ("tv", "impulse", 0.6), ("tgv", "gaussian", 0.1), ("tgv", "impulse", 0.6)]


@pytest.mark.parametrize(("model", "noise", "weight"), FOUR)
def test_the_four_models_reach_the_least_energy(backend, model, noise, weight):
    found = conic.check(scene((7, 9)), weight, 1e-6, backend=backend, model=model, noise=noise)
    assert found.backend == backend
    assert (found.rms_bound is None) == (noise == "impulse")


@pytest.mark.parametrize("shape", [(32, 3), (33, 3), (3, 64), (3, 65)])
@pytest.mark.parametrize(("model", "noise", "weight"), FOUR)
def test_cuda_reaches_it_at_and_across_tile_edges(cupy, model, noise, weight, shape):
    conic.check(scene(shape), weight, 1e-6, tol=1e-6, backend="cuda", model=model, noise=noise)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("model", "noise", "weight"), [*FOUR, ("tv", "poisson", 0.2), ("tgv", "poisson", 0.2)]
)
def test_every_gap_bounds_the_error(backend, model, noise, weight, dtype):
    image = scene((9, 7), seed=3).astype(dtype)
    least = conic.minimum(image, weight, model=model, noise=noise)[1]
    for count in (1, 2, 5, 20, 300):
        found = gputv.denoise(
            image, weight, model=model, noise=noise, tol=0, max_iter=count, backend=backend, full_output=True
        )
        assert found.iterations == count
        assert found.gap is not None
        conic.assert_bounds(found, least)
    assert found.gap < 0.01 * least


def test_the_energy_is_that_of_the_image_returned(backend):
    image = scene((9, 7)).astype(np.float32) + 1000
    found = gputv.denoise(image, 0.1, backend=backend, full_output=True)
    u = found.image.astype(float).ravel()
    value = (
        0.1 * np.hypot(*[d @ u for d in conic.differences(image.shape)]).sum()
        + ((u - image.ravel()) ** 2).sum() / 2
    )
    assert found.energy == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("model", ["tv", "tgv"])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((17,), {}),
        ((3, 4, 5), {"spacing": (2.5, 1, 1)}),
        ((6, 5), {"spacing": (0.5, 2)}),
        ((5, 4, 3), {"channel_axis": -1}),
        ((3, 3, 4, 2), {"channel_axis": -1}),
    ],
)
def test_signals_volumes_spacing_and_channels(backend, model, shape, options):
    conic.check(scene(shape), 0.1, 1e-5, backend=backend, model=model, **options)


def test_a_given_gradient_field(backend, rng):
    conic.check(
        scene((6, 7)), 0.1, 1e-6, backend=backend, model=gputv.TV(0.1 * rng.standard_normal((2, 6, 7)))
    )


def test_inpainting_without_a_weight_is_the_limit_of_small_weights():
    image, missing = scene((8, 9)), holes((8, 9))
    least = conic.minimum(image, 0.01, noise="impulse", missing=missing)[1]
    found = gputv.inpaint(image, missing, tol=1e-6, full_output=True)
    assert np.array_equal(found.image[~missing], image[~missing])
    assert found.energy == pytest.approx(100 * least, rel=1e-5)
    conic.assert_bounds(found, 100 * least)


@pytest.mark.parametrize(("model", "noise", "weight"), FOUR)
@pytest.mark.parametrize(("scale", "offset"), [(255, 0), (1e-6, 0), (1, -3), (1e12, 5e13)])
def test_scale_and_shift_change_nothing(model, noise, weight, scale, offset):
    image = scene((21, 19))
    plain = gputv.denoise(image, weight, model=model, noise=noise, full_output=True)
    moved = gputv.denoise(
        scale * image + offset,
        weight * scale ** (noise == "gaussian"),
        model=model,
        noise=noise,
        full_output=True,
    )
    assert moved.iterations == plain.iterations
    np.testing.assert_allclose((moved.image - offset) / scale, plain.image, atol=1e-9)


@pytest.mark.parametrize("model", ["tv", "tgv"])
@pytest.mark.parametrize("weight", [30, 1e3, 1e12])
def test_a_huge_weight_gives_the_mean(model, weight):
    image = scene((12, 11)).astype(np.float32)
    np.testing.assert_allclose(gputv.denoise(image, weight, model=model), image.mean(), atol=1e-2)


def test_an_offset_that_float32_cannot_resolve_ends_promptly():
    with pytest.warns(gputv.ConvergenceWarning, match="precision"):
        found = gputv.denoise((scene((40, 40)) + 1e5).astype(np.float32), 0.1, model="tgv", full_output=True)
    assert found.iterations < 1000


def test_a_huge_weight_gives_the_median_for_impulses():
    image = scene((11, 11))
    np.testing.assert_allclose(gputv.denoise(image, 1e9, noise="impulse"), np.median(image))


@pytest.mark.parametrize(("model", "noise", "weight"), FOUR)
def test_an_unreachable_tolerance_ends_promptly(model, noise, weight):
    with pytest.warns(gputv.ConvergenceWarning, match="precision"):
        found = gputv.denoise(
            scene((24, 24)).astype(np.float32), weight, model=model, noise=noise, tol=1e-12, full_output=True
        )
    assert not found.converged
    assert found.iterations < 5000

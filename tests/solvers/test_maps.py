"""``weight_map`` and ``confidence``, against the conic solver and against problems that they reduce to."""

import dask.array
import numpy as np
import pytest
import zarr

import gputv
from gputv._solvers import starting

from .. import conic
from ..samples import EVEN_PSF, ODD_PSF, STEP, holes, scene

SHAPE = (7, 8)
IMAGE = scene(SHAPE)


def uneven(shape=SHAPE, seed=2):
    return 3 ** np.random.default_rng(seed).uniform(-1, 1, shape)


def protecting(shape=SHAPE):
    return uneven(shape) * ~holes(shape)


MODELS = ["tv", "tv-anisotropic", "tgv", gputv.Huber(0.05), gputv.Huber(0.05, mu=0.3)]
NOISES = ["gaussian", "impulse", "poisson", gputv.Mixed(0.5, 2.0)]


@pytest.mark.parametrize("noise", NOISES, ids=str)
@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("weights", [uneven, protecting])
def test_both_maps_meet_the_conic_solver_with_a_proof(native, model, noise, weights):
    options = {"model": model, "noise": noise, "weight_map": weights(), "confidence": uneven(seed=3)}
    assert conic.check(IMAGE, 0.1 if noise == "gaussian" else 0.4, 1e-5, **options).gap is not None


@pytest.mark.parametrize("spacing", [(1, 1, 1), (3, 1, 1), (np.inf, 1, 2)])
def test_tgv_is_proven_around_zeros_in_a_volume(spacing):
    options = {"model": "tgv", "weight_map": protecting((4, 4, 5)), "spacing": spacing}
    assert conic.check(scene((4, 4, 5)), 0.1, 1e-5, **options).gap is not None


@pytest.mark.parametrize("iterations", [1, 2, 5, 20])
def test_an_early_gap_around_zeros_is_a_bound(iterations):
    options = {"model": "tgv", "weight_map": protecting(), "spacing": (2, 1)}
    found = gputv.denoise(IMAGE, 0.3, tol=0, max_iter=iterations, full_output=True, **options)
    assert 0 < found.energy - conic.minimum(IMAGE, 0.3, **options)[1] <= found.gap


@pytest.mark.parametrize(
    "options",
    [
        {"psf": ODD_PSF},
        {"psf": EVEN_PSF, "boundary": "periodic", "model": "tv-anisotropic"},
        {"psf": ODD_PSF, "noise": "poisson"},
        {"psf": ODD_PSF, "noise": "impulse", "bounds": (0.35, 0.8)},
        {"psf": ODD_PSF, "model": gputv.Huber(0.05), "confidence": protecting()},
        {"missing": holes(SHAPE, 0.1), "confidence": protecting()[::-1]},
        {"terms": [gputv.Term(scene(SHAPE, seed=5), "impulse", confidence=uneven(seed=6))]},
    ],
)
def test_blur_masks_and_further_terms(options):
    maps = {"weight_map": uneven(), "confidence": uneven(seed=3)}
    assert conic.check(IMAGE, 0.1, 1e-5, **maps | options).gap is not None


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("chambolle-pock", {}),
        ("chambolle-pock", {"psf": ODD_PSF, "weight_map": uneven()}),
        ("dr-pcg", {"model": "tgv"}),
        ("newton", {"model": gputv.Huber(0.05)}),
        ("newton", {"model": gputv.Huber(0.01, 3)}),
        (gputv.Subspace(1), {}),
        (gputv.PDR(preconditioner="exact"), {}),
    ],
)
def test_the_other_methods(method, options):
    maps = {"weight_map": protecting(), "confidence": uneven(seed=3)}
    conic.check(
        IMAGE,
        0.1,
        3e-5 if options.get("model") == gputv.Huber(0.01, 3) else 1e-5,
        method=method,
        **maps | options,
    )


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((21, 70), {"model": gputv.Huber(0.05)}),
        ((21, 70, 3), {"model": "tgv", "noise": "impulse"}),
        ((21, 70), {"psf": ODD_PSF, "noise": "poisson", "weight_map": uneven((21, 70))}),
    ],
)
def test_the_back_ends_agree(compiled, shape, options):
    maps = {"weight_map": protecting(shape[:2]), "confidence": uneven(shape, 3)}
    problem = gputv.Problem(scene(shape), 0.3, **maps | options)
    plain, found = (
        gputv.solve(problem, backend=name, tol=0, max_iter=6, full_output=True)
        for name in ("numpy", compiled)
    )
    np.testing.assert_allclose(found.image, plain.image, atol=1e-11)
    assert (found.energy, found.gap) == pytest.approx((plain.energy, plain.gap), rel=1e-7)


@pytest.mark.parametrize("factor", [1e-20, 1e-4, 1e5, 1e20])
def test_equal_factors_only_scale_the_energy(factor):
    image, even = scene((40, 50)).astype(np.float32), np.full((40, 50), factor)
    plain = gputv.denoise(image, 0.1, full_output=True)
    found = gputv.denoise(image, 0.1, weight_map=even, confidence=even, full_output=True)
    assert found.energy == pytest.approx(factor * plain.energy, rel=1e-3)
    assert found.iterations <= 1.5 * plain.iterations
    assert abs(found.image - plain.image).max() < 0.01


@pytest.mark.parametrize("options", [{}, {"model": "tgv"}, {"noise": "poisson"}])
def test_a_protected_region_stays_exactly_and_the_rest_is_smoothed(options):
    image, weights = scene((40, 50)).astype(np.float32), np.ones((40, 50), bool)
    weights[10:25, 15:35] = False
    change = abs(gputv.denoise(image, 0.3, weight_map=weights, **options) - image)
    assert change[11:25, 16:35].max() == 0 < 0.05 < change[weights].mean()


def test_a_map_that_is_zero_wherever_the_image_varies_leaves_it():
    for weights in (np.zeros(STEP.shape), np.diff(STEP, append=1) == 0):
        found = gputv.denoise(STEP, 0.3, weight_map=weights, full_output=True)
        assert (found.energy, found.gap, found.iterations) == (0, 0, 0)
        assert np.array_equal(found.image, STEP)


def test_a_confidence_of_zero_is_missing():
    unknown = holes(SHAPE)
    damaged = np.where(unknown, np.nan, IMAGE)
    wanted = gputv.denoise(damaged, 0.1, missing=unknown)
    np.testing.assert_allclose(gputv.denoise(damaged, 0.1, confidence=~unknown), wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("weight", "options"),
    [(0, {"confidence": protecting()}), (0.5, {"model": "tgv", "noise": "impulse", "bounds": (None, 0.8)})],
)
def test_an_infinite_limit_meets_no_zero_beyond_the_image(native, weight, options):
    problem = gputv.Problem(IMAGE, weight, **{"confidence": uneven()} | options)
    plain, found = (
        gputv.solve(problem, backend=name, tol=0, max_iter=9, full_output=True) for name in ("numpy", native)
    )
    np.testing.assert_allclose(found.image, plain.image, atol=1e-12)
    assert found.gap == pytest.approx(plain.gap)


def test_a_strong_weight_starts_from_a_coarser_grid_with_its_maps(monkeypatch):
    shape, coarse, prolong = (12, 14), [], starting.prolong
    monkeypatch.setattr(
        starting, "prolong", lambda solver, below: coarse.append(below.energy) or prolong(solver, below)
    )
    weights, trust = uneven(shape), uneven(shape, 3)
    conic.check(scene(shape), 1.0, 1e-5, weight_map=weights, confidence=trust)
    for found, given in ((coarse[-1].regulariser.weight_map, weights), (coarse[-1].direct.confidence, trust)):
        np.testing.assert_allclose(found.field[0, 0], given.reshape(6, 2, 7, 2).mean(axis=(1, 3)))


def test_maps_do_not_move_the_automatic_weight():
    image = scene((60, 70))
    maps = {"weight_map": 5 * uneven(image.shape), "confidence": uneven(image.shape, 3)}
    found = gputv.denoise(image, full_output=True, **maps)
    assert found.weight == gputv.denoise(image, full_output=True).weight
    assert np.array_equal(found.image, gputv.denoise(image, found.weight, **maps))
    matched, plain = (gputv.denoise(image, rule="discrepancy", full_output=True, **m) for m in (maps, {}))
    assert matched.weight == pytest.approx(plain.weight, rel=0.15)


def test_items_and_channels_may_have_their_own():
    stack, weights, trust = scene((5, *SHAPE, 2)), uneven((5, *SHAPE, 2)), uneven((5, *SHAPE), 3)
    found = gputv.denoise(stack, 0.1, batch_axis=0, channel_axis=-1, weight_map=weights, confidence=trust)
    alone = gputv.denoise(stack[3, ..., 1], 0.1, weight_map=weights[3, ..., 1], confidence=trust[3])
    np.testing.assert_allclose(found[3, ..., 1], alone, atol=1e-12)


def test_a_confidence_for_each_coupled_channel():
    conic.check(scene((5, 6, 2)), 0.1, 1e-5, channel_axis=-1, confidence=uneven((5, 6, 2)))


@pytest.mark.parametrize("lazy", [dask.array.from_array, zarr.array])
def test_lazy_maps(lazy):
    maps = {"weight_map": uneven(), "confidence": protecting(), "missing": holes(SHAPE, 0.1)[::-1]}
    found = gputv.denoise(IMAGE, 0.1, **{name: lazy(array) for name, array in maps.items()})
    assert np.array_equal(found, gputv.denoise(IMAGE, 0.1, **maps))
    with pytest.raises(ValueError, match="NaN"):
        gputv.denoise(IMAGE, 0.1, confidence=lazy(np.where(holes(SHAPE), np.nan, 1)))


@pytest.mark.parametrize("name", ["weight_map", "confidence"])
@pytest.mark.parametrize(
    ("value", "message"),
    [
        (uneven() - 1, "must be non-negative"),
        (np.where(holes(SHAPE), np.nan, 1), "NaN"),
        (np.where(holes(SHAPE), np.inf, 1), "infinite"),
        (np.where(holes(SHAPE), -np.inf, 1), "infinite"),
        (uneven().T, r"has shape \(8, 7\), but this image needs \(7, 8\)"),
        (np.ones(8), "has shape"),
        (2.0, "single number"),
        (uneven() * 1j, "complex"),
        (uneven() * 1e200, "rescale"),
        (np.ma.array(uneven(), mask=holes(SHAPE)), "masked"),
        ("map.png", "file name"),
    ],
)
def test_a_bad_map_is_named(name, value, message):
    with pytest.raises((ValueError, TypeError), match=f"^{name} .*{message}"):
        gputv.denoise(IMAGE, 0.1, **{name: value})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence": np.zeros(SHAPE)}, "zero at every pixel"),
        ({"weight_map": uneven((*SHAPE, 3)), "channels": "coupled"}, "must be 'separate'"),
        ({"confidence": uneven((*SHAPE, 3)), "channels": "decorrelated"}, "one mask and confidence"),
        ({"weight_map": uneven(), "model": "ctgv"}, "takes no weight_map"),
    ],
)
def test_what_does_not_go_with_a_map(options, message):
    with pytest.raises(ValueError, match=message):
        gputv.denoise(scene((*SHAPE, 3)), 0.1, **options)


@pytest.mark.parametrize(("reach", "most"), [(3, 2.0), (30, 5.0)])
def test_steps_follow_a_map(native, reach, most):
    image = scene((192, 200)).astype(np.float32)
    ramp = np.broadcast_to(np.geomspace(1 / reach, reach, 200), image.shape)
    even, mapped = (gputv.denoise(image, 0.1, weight_map=m, full_output=True) for m in (None, ramp))
    assert mapped.converged
    assert mapped.iterations <= most * even.iterations

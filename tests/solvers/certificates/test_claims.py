"""What a `Solution` says is true of the image that it holds."""

import warnings

import cvxpy as cp
import dask.array
import numpy as np
import pytest

import gputv
from gputv._api.running import budget

from ... import conic
from ...samples import holes


def random(shape):
    return np.random.default_rng(0).random(shape)


@pytest.mark.parametrize("options", [{}, {"missing": holes((12, 12))}])
def test_newton_stops_on_the_energy(options):
    found = conic.check(random((12, 12)), 30, 1e-3, tol=1e-3, model=gputv.Huber(2e-3, 3), **options)
    assert (found.gap is None) == bool(options)
    default = gputv.denoise(random((12, 12)), 100, model=gputv.Huber(r=3), full_output=True)
    assert default.energy == pytest.approx(6.444, rel=2e-3)


@pytest.mark.parametrize("method", ["pdr", "chambolle-pock", "dr-pcg"])
@pytest.mark.parametrize("h", [1e-3, 1, 1e3])
def test_the_unit_of_length_changes_nothing(method, h):
    ramp, missing = np.linspace(0, 1, 12), np.arange(12) % 4 != 0
    _, least = conic.minimum(ramp, 0.1, model="tgv", missing=missing)
    options = {"model": gputv.TGV(2 * h), "spacing": h, "method": method, "full_output": True}
    assert gputv.denoise(ramp, 0.1 * h, missing=missing, **options).energy == pytest.approx(least, rel=3e-3)


@pytest.mark.parametrize("method", ["pdr", "chambolle-pock"])
def test_a_budget_is_no_part_of_the_energy(method):
    f, D = random((8, 8)), conic.differences((8, 8))
    u, w = cp.Variable((64, 1)), [cp.Variable((64, 1)) for _ in D]
    energy = cp.sum_squares(u - f.reshape(-1, 1)) / 2 + 0.1 * conic.mixed_norm(conic.strain(D, w))
    least = conic.solved(energy, [conic.mixed_norm([d @ u - v for d, v in zip(D, w, strict=True)]) <= 5])
    found = gputv.denoise(f, 0.1, model=gputv.CTGV(budget=5), method=method, tol=1e-5, full_output=True)
    assert found.energy == pytest.approx(least, rel=2e-5)
    conic.assert_bounds(found, least)


@pytest.mark.parametrize(
    ("weight", "options"),
    [
        (40, {}),
        (40, {"method": "newton"}),
        (40, {"method": "chambolle-pock"}),
        (0.1, {}),
        (1e9, {"model": "tv"}),
    ],
    ids=str,
)
def test_the_energy_is_that_of_the_rounded_image(backend, weight, options):
    f = (np.linspace(0, 1, 400) + 1e4).astype("f4")
    with warnings.catch_warnings(action="ignore", category=gputv.ConvergenceWarning):
        options = {"model": gputv.Huber(0.01), "max_iter": 300, **options}
        found = gputv.denoise(f, weight, backend=backend, full_output=True, **options)
    u, steps = found.image.astype(float), abs(np.diff(found.image.astype(float)))
    variation = np.where(steps < 0.01, steps**2 / 0.02, steps - 0.005).sum()
    assert found.energy == pytest.approx(((u - f) ** 2).sum() / 2 + weight * variation, rel=1e-5)
    least = 400 * f.astype(float).var() / 2
    if weight < 1e9:
        least = conic.minimum(f.astype(float) - 1e4, weight, model=gputv.Huber(0.01))[1]
    conic.assert_bounds(found, least)
    assert found.converged == (found.gap <= 1e-3 * found.energy)


@pytest.mark.parametrize("level", [2.0, 1.0, 0.5, -1.0])
@pytest.mark.parametrize("psf", [[-1.0, 3, -1], [1.0, 2, 1]])
def test_flat_data_at_the_edges_of_its_closed_form(level, psf):
    psf, f = np.array(psf) / sum(psf), np.full(3, level)
    found = gputv.deblur(f, psf, 0.01, bounds=(0, 1), tol=1e-6, full_output=True)
    assert found.energy == pytest.approx(
        conic.minimum(f, 0.01, psf=psf, bounds=(0, 1))[1], rel=1e-5, abs=1e-8
    )
    assert (found.iterations == 0) == (0 <= level <= 1 or psf.min() >= 0)


@pytest.mark.parametrize("mean", [6e4, 1e6])
def test_large_counts(backend, mean, rng):
    counts = rng.poisson(mean, (12, 12)).astype(np.uint16 if mean < 65000 else np.uint32)
    found = gputv.denoise(counts, 0.1, noise="poisson", backend=backend, full_output=True)
    # The weight flattens these counts, and the mean is the best constant.
    least = float(np.sum(counts * np.log(counts / counts.mean())))
    assert found.converged
    assert least - 1e-7 <= found.energy <= least + found.gap + 1e-7  # that sum has its own rounding


def test_what_float32_cannot_finish_goes_on_in_float64(backend):
    f, seen = random((12, 12)).astype("f4"), []
    found = gputv.denoise(
        f, 0.1, tol=1e-9, dtype=float, backend=backend, callback=seen.append, full_output=True
    )
    assert found.converged
    assert seen == found.history
    assert found.energy == pytest.approx(conic.minimum(f, 0.1)[1], rel=1e-8)


def test_tiles_go_on_in_float64_too():
    f = random((12, 12)).astype("f4")
    found = gputv.denoise(dask.array.from_array(f), 0.1, tol=1e-8, dtype=float, full_output=True)
    assert found.converged
    assert found.energy == pytest.approx(conic.minimum(f, 0.1)[1], rel=2e-8)


def test_weight_0_with_a_mask_leaves_hubers_quadratic_term():
    conic.check(random((8, 8)), 0, 1e-4, model=gputv.Huber(0.1, mu=1), missing=holes((8, 8)))


def test_the_discrepancy_rule_with_hubers_quadratic_term():
    f, model = random((24, 24)), gputv.Huber(mu=1)
    found = gputv.denoise(f, model=model, rule="discrepancy", sigma=0.26, full_output=True)
    again = gputv.denoise(f, found.weight, model=model)
    assert [np.std(found.image - f), np.std(again - f)] == pytest.approx([0.26, 0.26], rel=0.01)


def test_the_gap_of_two_stages_is_the_second_ones():
    f, D = random((7, 7)), conic.differences((7, 7))
    w = [cp.Variable((49, 1)) for _ in D]
    rest = [d @ f.reshape(-1, 1) - v for d, v in zip(D, w, strict=True)]
    conic.solved(conic.mixed_norm(rest) + conic.mixed_norm(conic.strain(D, w)))
    least = conic.minimum(f, 0.1, model=gputv.TV([v.value for v in w]))[1]
    assert gputv.denoise(f, 0.1, model="dgtgv", tol=1e-7, full_output=True).energy == pytest.approx(
        least, rel=1e-4
    )


@pytest.mark.parametrize("memory", [None, "60KB"])
@pytest.mark.parametrize("weight", [0, 1])
@pytest.mark.parametrize("dtype", ["u1", "i4", "f2", "f4"])
@pytest.mark.usefixtures("native_budgets")
def test_the_result_is_within_the_bounds_after_rounding(dtype, weight, memory):
    image = (255 * random((40, 40))).astype(dtype)
    found = gputv.denoise(image, weight, bounds=(10.4, 200.6), memory=memory, tol=0, max_iter=5).astype(float)
    assert 10.4 <= found.min() <= 11
    assert 200 <= found.max() <= 200.6


def test_bounds_that_hold_no_integer():
    with pytest.raises(ValueError, match="no uint8 value"):
        gputv.denoise(np.arange(9, dtype="u1"), 1, bounds=(1.2, 1.8))


def test_the_gap_covers_a_bound_that_float32_cannot_hold(monkeypatch):
    """A flat image below the bound rises to it exactly. In tiles it is iterated, with no closed form."""
    monkeypatch.setattr(budget, "tile_budget", lambda *_, **__: 1 << 20)
    image, bound = np.full((5, 6), 1.5, np.float32), 1.5 + 10000.6 * 2.0**-23
    found = gputv.denoise(image, 1e-6, bounds=(bound, 2), full_output=True)
    assert found.gap >= found.energy - image.size * (bound - 1.5) ** 2 / 2 > 5e-5 * found.energy


def test_a_budget_under_a_huge_weight():
    image, model = random((8, 8)), gputv.CTGV(budget=0.5)
    with warnings.catch_warnings(action="ignore"):
        found = gputv.denoise(image, 1e6, model=model, max_iter=2000, full_output=True)
    assert not found.converged or found.energy <= 2.78
    assert found.energy - conic.minimum(image, 1e6, model=model)[1] <= found.gap


@pytest.mark.parametrize("memory", [None, "300KB"])
def test_clipping_alone(backend, memory):
    image, bounds = 1e8 * random((100, 100)), (2e6, 9.8e7)
    options = {"noise": "impulse", "bounds": bounds, "backend": backend, "memory": memory}
    found = gputv.denoise(image, 0, full_output=True, **options)
    assert np.array_equal(found.image, image.clip(*bounds))
    assert found.energy == pytest.approx(abs(image.clip(*bounds) - image).sum(), rel=1e-12)
    assert found.gap < 1e-12 * found.energy


def test_colours_far_from_zero(backend):
    image = (1e6 + 10 * random((7, 2))).astype(np.float32)
    options = {"channel_axis": -1, "channels": "decorrelated"}
    least = conic.minimum(image - 1e6, 3, **options)[1]
    with pytest.warns(gputv.ConvergenceWarning, match="float64"):
        found = gputv.denoise(image, 3, backend=backend, full_output=True, **options)
    assert found.energy == pytest.approx(least, abs=1e-4) == pytest.approx(59.1805, abs=1e-4)
    assert conic.minimum(image - 1e6, 3, fixed=found.image - 1e6, **options)[1] - least <= found.gap
    assert gputv.denoise(image, 3, dtype=float, backend=backend, full_output=True, **options).gap < 1e-6


def test_the_ergodic_mean_keeps_known_pixels(backend):
    image, missing = random((8, 8)), holes((8, 8))
    settings = {"method": gputv.PDR(ergodic=True), "tol": 0.02, "backend": backend}
    found = gputv.inpaint(image, missing, full_output=True, **settings)
    assert np.array_equal(found.image[~missing], image[~missing])
    assert 0 <= found.energy - conic.minimum(image, 1.0, missing=missing, keep_known=True)[1] <= found.gap


@pytest.mark.parametrize("noise", ["gaussian", "poisson", "impulse"])
@pytest.mark.parametrize("sigma", [None, 0.1])
@pytest.mark.parametrize("psf", [None, np.ones((3, 3)) / 9])
def test_zeros_with_a_gradient_field(psf, sigma, noise):
    options = {
        "model": gputv.TV(gradient=random((2, 6, 6))),
        "psf": psf,
        "boundary": "periodic",
        "noise": noise,
    }
    with warnings.catch_warnings(action="ignore"):
        found = gputv.solve(gputv.Problem(np.zeros((6, 6)), sigma=sigma, **options), full_output=True)
    least = found.weight and conic.minimum(np.zeros((6, 6)), found.weight, **options)[1]
    assert found.energy == pytest.approx(least, rel=3e-3, abs=1e-8)


@pytest.mark.parametrize("boundary", ["free", "periodic"])
def test_a_step_too_short_to_move_the_energy(boundary):
    options = {"model": "tgv", "psf": np.ones((2, 2)) / 4, "boundary": boundary}
    problem, method = (
        gputv.Problem(random((6, 7)), 2.0, **options),
        gputv.ChambollePock(variables="difference"),
    )
    with pytest.warns(gputv.ConvergenceWarning):
        found = gputv.solve(problem, method=method, tol=0.01, max_iter=100, full_output=True)
    assert found.energy > 2 * conic.minimum(random((6, 7)), 2.0, **options)[1]

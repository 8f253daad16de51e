import cvxpy as cp
import numpy as np
import pytest

import gputv

from ... import conic
from ...samples import EVEN_PSF, ODD_PSF, holes, scene

IMAGE = scene((7, 8))
SIGMA = 0.08
RADIUS = SIGMA * np.sqrt(IMAGE.size)


@pytest.mark.parametrize(
    "method",
    ["chambolle-pock", gputv.ChambollePock(0.05, accelerated=False), "dr-pcg", gputv.DRPCG(cg_steps=1)],
    ids=str,
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": "tgv"},
        {"noise": "impulse", "missing": holes((7, 8))},
        {"psf": EVEN_PSF, "bounds": (0.4, 0.8)},
    ],
)
def test_first_order_methods(method, options):
    conic.check(IMAGE, 0.1, 1e-4, method=method, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "chambolle-pock", "model": "tgv", "rule": "discrepancy"},
        {"method": "dr-pcg", "weight": 0.03, "psf": ODD_PSF},
        {"method": "newton", "weight": 0.03, "psf": ODD_PSF, "model": gputv.Huber(0.01)},
        {"method": "newton", "weight": 0.1, "model": gputv.Huber(0.01, 2.5)},
        {"method": "subspace", "weight": 0.1, "psf": ODD_PSF, "noise": "mixed"},
        {"method": gputv.PDR(preconditioner="ssor", ergodic=True), "weight": 0.1, "model": "tgv"},
        {"method": gputv.PDR(preconditioner="exact"), "weight": 0.1},
        {"method": gputv.PDR(preconditioner="gauss-seidel"), "weight": 0.1, "psf": ODD_PSF},
        {"psf": ODD_PSF, "rule": "discrepancy"},
        {"model": "dgtv"},
        {"model": "dgtgv"},
        {"model": gputv.CTGV(0.5)},
        {"model": "huber"},
    ],
)
def test_every_method_runs_on_every_back_end(compiled, options):
    method, options = options.get("method", "auto"), {k: v for k, v in options.items() if k != "method"}
    plain, found = (
        gputv.solve(gputv.Problem(IMAGE, **options), method=method, backend=name, tol=0, max_iter=3)
        for name in ("numpy", compiled)
    )
    np.testing.assert_allclose(found, plain, atol=1e-8)
    assert abs(found - IMAGE).max() > 0.01


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({}, "auto"),
        ({"psf": ODD_PSF}, "auto"),
        ({"missing": holes((7, 8)), "bounds": (0.3, 0.9)}, "auto"),
        ({"model": "tgv"}, "auto"),
        ({"model": "tgv"}, "chambolle-pock"),
        ({"model": "tgv"}, "dr-pcg"),
        ({"model": "tgv"}, gputv.ChambollePock(variables="difference")),
        ({"model": "tgv"}, gputv.DRPCG(variables="difference")),
    ],
)
def test_the_discrepancy_rule_solves_the_constrained_problem(options, method):
    problem = gputv.Problem(IMAGE, sigma=SIGMA, rule="discrepancy", **options)
    found = gputv.solve(problem, method=method, tol=1e-5, max_iter=50_000, full_output=True)
    known = IMAGE.size - options.get("missing", np.zeros(1)).sum()
    wanted, least = conic.minimum(IMAGE, found.weight, radius=SIGMA * np.sqrt(known), **options)
    assert found.energy == pytest.approx(least, rel=5e-5)
    assert found.gap >= found.energy - least * (1 + 1e-8)
    if "missing" not in options:
        np.testing.assert_allclose(found.image, wanted, atol=2e-3)
        np.testing.assert_allclose(
            gputv.solve(gputv.Problem(IMAGE, found.weight, **options), tol=1e-6), wanted, atol=2e-3
        )


def test_the_papers_modified_gap_is_a_bound_but_a_looser_one(backend):
    theirs = conic.check(IMAGE, 0.1, 1e-4, method=gputv.PDR(modified_gap=True), model="tgv", backend=backend)
    assert (
        gputv.denoise(IMAGE, 0.1, model="tgv", tol=0, max_iter=theirs.iterations, full_output=True).gap
        < theirs.gap
    )


def test_a_slack_constraint_gives_the_mean():
    np.testing.assert_allclose(gputv.denoise(IMAGE, sigma=5.0, rule="discrepancy"), IMAGE.mean())


@pytest.mark.parametrize("model", [gputv.DGTV(0.7), gputv.DGTGV(), gputv.CTGV(0.5)], ids=str)
def test_the_two_stage_models(model):
    D, f = conic.differences(IMAGE.shape), IMAGE.reshape(-1, 1)
    u, w = cp.Variable(f.shape), [cp.Variable(f.shape) for _ in D]
    alpha0 = conic.mixed_norm(conic.strain(D, w))

    def distance(image):
        return conic.mixed_norm([d @ image - v for d, v in zip(D, w, strict=True)])

    if isinstance(model, gputv.CTGV):
        budget = model.share * conic.minimum(IMAGE, 1.0, radius=RADIUS)[1]
        conic.solved(alpha0, [distance(u) <= budget, cp.norm(u - f) <= RADIUS])
        wanted = u.value.reshape(IMAGE.shape)
    else:
        if isinstance(model, gputv.DGTV):
            conic.solved(alpha0, [distance(f) <= model.share * np.hypot(*[d @ f for d in D]).sum()])
        else:
            conic.solved(distance(f) + model.ratio * alpha0)
        wanted = conic.minimum(IMAGE, 1.0, model=gputv.TV([v.value for v in w]), radius=RADIUS)[0]
    np.testing.assert_allclose(gputv.denoise(IMAGE, model=model, sigma=SIGMA, tol=1e-6), wanted, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"psf": EVEN_PSF}, {"missing": holes((7, 8))}])
@pytest.mark.parametrize(
    "model",
    [gputv.Huber(0.01), gputv.Huber(0.01, mu=0.3), gputv.Huber(0.002, 2.5), gputv.Huber(0.002, 2.5, 0.1)],
    ids=str,
)
def test_huber_by_newton_and_by_pdr(model, options):
    assert conic.check(IMAGE, 0.1, 1e-6, tol=1e-7, method="newton", model=model, **options).iterations < 25
    if model.r == 2:
        assert conic.check(IMAGE, 0.1, 1e-6, method="pdr", model=model, **options).gap is not None


@pytest.mark.parametrize("r", [2, 3])
@pytest.mark.parametrize(("shape", "axis"), [((3, 4, 4), None), ((4, 5, 2), -1)])
def test_newton_on_volumes_and_channels(shape, axis, r):
    conic.check(
        scene(shape), 0.1, 1e-6, tol=1e-7, method="newton", model=gputv.Huber(0.002, r), channel_axis=axis
    )


def test_newton_is_superlinear():
    found = gputv.denoise(
        scene((96, 96), 0.2), 0.35, model=gputv.Huber(1e-3), method=gputv.Newton(1e-8), full_output=True
    )
    residuals = np.array([check.residual for check in found.history])
    rates = residuals[1:] / residuals[:-1]
    assert np.count_nonzero(residuals > 1e-6) < 16
    assert rates[-1] < 0.02 < rates[-5]


@pytest.mark.parametrize(
    "method",
    [gputv.Subspace(1), gputv.Subspace(4, "stripes"), gputv.Subspace(6), gputv.Subspace(4, parallel=True)],
    ids=str,
)
@pytest.mark.parametrize("options", [{}, {"psf": EVEN_PSF}, {"psf": ODD_PSF, "boundary": "periodic"}])
def test_subspace_correction_never_raises_the_energy(method, options):
    image, options = scene((12, 13)), {"noise": gputv.Mixed(0.5, 0.8), **options}
    found = gputv.solve(
        gputv.Problem(image, 0.3, **options), method=method, tol=0, max_iter=10, full_output=True
    )
    energies, least = (
        np.array([check.energy for check in found.history]),
        conic.minimum(image, 0.3, **options)[1],
    )
    assert len(energies) == 10
    assert (np.diff(energies) <= 1e-12).all()
    assert least * (1 - 1e-8) <= energies[-1] < 1.05 * least
    assert all(check.residual >= 0 for check in found.history)
    conic.assert_bounds(found, least)


def test_subspace_correction_admits_a_stall():
    with pytest.warns(gputv.ConvergenceWarning, match="stalled"):
        found = gputv.denoise(scene((8, 8)), 0.5, method="subspace", full_output=True)
    assert not found.converged
    assert found.energy > 1.001 * conic.minimum(scene((8, 8)), 0.5)[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newton"}, "huber"),
        ({"method": "newton", "model": "huber", "noise": "impulse"}, "Gaussian"),
        ({"method": "pdr", "model": gputv.Huber(0.1, 3)}, "newton"),
        ({"method": "subspace", "model": "tgv"}, "subspace"),
        ({"method": gputv.ChambollePock(accelerated=True), "noise": "impulse"}, "strongly convex"),
        ({"method": gputv.PDR(preconditioner="exact"), "model": "tgv"}, "Exact"),
    ],
)
def test_a_method_that_does_not_fit_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gputv.denoise(IMAGE, 0.1, **options)

import cvxpy as cp
import numpy as np
import pytest

import gputv
from gputv.preconditioners import Exact, System

from ... import conic
from ...samples import scene

RNG = np.random.default_rng(0)
K, ROOT, F, G = (
    RNG.standard_normal((7, 5)),
    RNG.standard_normal((3, 5)),
    RNG.standard_normal(5),
    RNG.standard_normal(7),
)
Q = ROOT.T @ ROOT


def problem(**options):
    """Its primal is ``<Qx/2 + f, x> + sum huber(Kx - g)``, with Huber's function turning at 0.3."""
    return gputv.SaddleProblem(
        lambda x: K @ x,
        lambda y: K.T @ y,
        np.linalg.norm(K, 2),
        np.zeros(5),
        np.zeros(7),
        dual_resolvent=lambda y, step: y.clip(-1, 1),
        quadratic=lambda x: Q @ x,
        quadratic_norm=np.linalg.norm(Q, 2),
        linear=F,
        dual_quadratic=0.3,
        dual_linear=G,
        **options,
    )


def exact_system(shift, step):
    T = shift * np.eye(5) + Q + step * K.T @ K
    return System(lambda x: T @ x, np.linalg.norm(T, 2), lambda r: np.linalg.solve(T, r))


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("pdr", {}),
        (gputv.PDR(2.0, relaxation=1.6, preconditioner=Exact()), {"system": exact_system}),
        ("pdr", {"dual_scaling": 1.5}),
        ("chambolle-pock", {}),
        ("dr-pcg", {}),
    ],
)
def test_linear_quadratic_terms_on_both_sides(method, options, bounded):
    x = cp.Variable(5)
    conic.solved(
        cp.sum_squares(ROOT @ x) / 2 + F @ x + cp.sum(cp.huber(K @ x - G, 0.3)) / 0.6,
        [cp.abs(x) <= 0.2] * bounded,
    )
    own = problem(primal_resolvent=(lambda x, step: x.clip(-0.2, 0.2)) if bounded else None, **options)
    found = gputv.solve(own, method=method, tol=1e-9, full_output=True)
    np.testing.assert_allclose(found.image, x.value, atol=1e-6)
    np.testing.assert_allclose(found.dual, np.clip((K @ x.value - G) / 0.3, -1, 1), atol=1e-5)


def test_a_problem_on_the_device(cupy):
    f = cupy.asarray(np.array([-2.0, 0.5, 3.0]))
    own = gputv.SaddleProblem(
        lambda x: x,
        lambda y: y,
        1.0,
        f,
        f * 0,
        dual_resolvent=lambda y, step: cupy.clip(y, -1, 1),
        quadratic=lambda x: x,
        quadratic_norm=1.0,
        linear=-f,
    )
    np.testing.assert_allclose(gputv.solve(own, tol=1e-8).get(), [-1, 0, 2], atol=1e-6)


def test_a_wrong_adjoint_or_norm_is_refused():
    with pytest.raises(ValueError, match="not the adjoint"):
        gputv.solve(gputv.SaddleProblem(lambda x: K @ x, lambda y: -K.T @ y, 9.0, np.zeros(5), np.zeros(7)))
    with pytest.raises(ValueError, match="at least"):
        gputv.solve(gputv.SaddleProblem(lambda x: K @ x, lambda y: K.T @ y, 0.1, np.zeros(5), np.zeros(7)))


def test_both_forms_of_impulse_denoising_agree():
    """Bredies and Sun give the data term a resolvent (PDR), or a dual variable (PDRQ)."""
    image, weight, step = scene((5, 6)), 0.6, 4.0
    f, D = image.ravel(), np.vstack(conic.differences(image.shape))
    stacked = np.vstack([D, np.eye(30)])

    def project(y, step):
        p = y[:60].reshape(2, 30)
        return np.r_[(p / np.maximum(np.hypot(*p) / weight, 1)).ravel(), (y[60:] - step * f).clip(-1, 1)]

    def system(shift, step):
        T = step * stacked.T @ stacked
        return System(lambda x: T @ x, 9 * step, lambda r: np.linalg.solve(T, r))

    own = gputv.SaddleProblem(
        lambda x: stacked @ x,
        lambda y: stacked.T @ y,
        3.0,
        f,
        np.r_[np.zeros(60), -step * f],
        dual_resolvent=project,
        system=system,
    )
    method = gputv.PDR(step, step, preconditioner="exact")
    built_in = gputv.denoise(image, weight, noise="impulse", method=method, tol=0, max_iter=400)
    np.testing.assert_allclose(
        gputv.solve(own, method=method, tol=0, max_iter=400), built_in.ravel(), atol=1e-4
    )
    np.testing.assert_allclose(built_in, conic.minimum(image, weight, noise="impulse")[0], atol=1e-2)


def test_the_ergodic_gap_is_within_its_proven_bound():
    """With M = T, ``gap <= sup |y - step K x - ȳ0|² / (2 step k)`` over a box that holds the solution."""
    image, weight, step = scene((8, 9)), 0.1, 2.0
    edges = sum(np.abs(d).sum() / 2 for d in conic.differences(image.shape))
    # The gap's supremum is at x = f + div y, whose values lie within 4 weights of the data.
    constant = (weight * np.sqrt(image.size) + step * (np.ptp(image) + 8 * weight) * np.sqrt(edges)) ** 2 / (
        2 * step
    )
    method = gputv.PDR(step, preconditioner="exact", ergodic=True)
    history = gputv.denoise(
        image, weight, method=method, tol=0, max_iter=1000, callback=lambda check: None, full_output=True
    ).history
    products = np.array([check.iterations * check.gap for check in history])
    assert products.max() <= constant
    assert products[-1] <= 2 * products[len(products) // 2]

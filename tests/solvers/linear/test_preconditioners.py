"""Feasibility, ``M - T >= 0``, with dense matrices."""

import numpy as np
import pytest
from scipy import ndimage, signal

import gputv
from gputv import preconditioners as pc
from gputv._backends.base import Backend
from gputv._backends.grid import Grid
from gputv._backends.selection import select
from gputv._backends.stages.data import Loss
from gputv._backends.stages.linear import right_hand_side
from gputv._problems.convolution import Convolution
from gputv._problems.energy import DataTerm, Energy
from gputv._problems.regularisers import GeneralisedVariation, TotalVariation
from gputv._problems.summary import Summary
from gputv._solvers.linear import torus as torus_module
from gputv._solvers.linear.incremental import grid_system
from gputv._solvers.linear.red_black import sweeps
from gputv._solvers.linear.spectral import SplitSpectral
from gputv._solvers.steps.schedule import Steps

from ... import conic
from ...samples import EVEN_PSF, scene

GRIDS = [
    Grid(shape, 1, spacing, order)
    for shape, spacing in [((4, 5), (1.0, 0.7)), ((1, 6), (1.0, 1.0)), ((3, 2, 3), (2.0, 1.0, 1.0))]
    for order in (1, 2)
]
STEPS = Steps(0.6, 3.0, 7.0, 1.0, 1.0, 1.0, 2, (0.4,))
FAMILY = [
    pc.Richardson(),
    pc.Jacobi(),
    pc.GaussSeidel(),
    pc.SSOR(0.6),
    pc.SSOR(1.7),
    pc.Repeated(pc.Jacobi(), 3),
    pc.Symmetrised(pc.Jacobi(1.1), pc.Jacobi(1.1)),
    pc.Split(pc.GaussSeidel()),
]


def regulariser_matrix(grid):
    """``K* diag(step1, step2) K``, from the reference's differences."""
    D, zero = conic.differences(grid.shape, grid.spacing), np.zeros((grid.size, grid.size))
    if grid.order == 1:
        return STEPS.step1 * sum(d.T @ d for d in D)
    w = [
        np.hstack([zero, *[np.eye(grid.size) * (a == b) for b in range(grid.axes)]]) for a in range(grid.axes)
    ]
    first = [np.hstack([d, *[zero] * grid.axes]) - v for d, v in zip(D, w, strict=True)]
    return STEPS.step1 * sum(k.T @ k for k in first) + STEPS.step2 * sum(e.T @ e for e in conic.strain(D, w))


def denoising_matrix(grid):
    T = regulariser_matrix(grid)
    T[: grid.size, : grid.size] += STEPS.pointwise * np.eye(grid.size)
    return T


def assert_feasible(inverse, T):
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-12)
    assert np.linalg.eigvalsh(inverse).min() > 0
    assert np.linalg.eigvalsh(np.linalg.inv(inverse) - T).min() > -1e-9


@pytest.mark.parametrize("grid", GRIDS, ids=str)
def test_the_adjoint(grid, rng):
    x, y = (rng.standard_normal(grid.field_shape(kind)) for kind in ("primal", "dual"))
    assert np.vdot(grid.operator(x), y) == pytest.approx(np.vdot(x, grid.adjoint(y)))
    product = conic.matrix(
        lambda x: grid.adjoint(grid.stepped(grid.operator(x), STEPS.step1, STEPS.step2)), x.shape
    )
    np.testing.assert_allclose(product, regulariser_matrix(grid), atol=1e-12)


@pytest.mark.parametrize("preconditioner", FAMILY, ids=str)
@pytest.mark.parametrize("grid", GRIDS, ids=str)
def test_the_family_is_feasible(grid, preconditioner):
    system = grid_system(Backend().workspace(grid, np.dtype(float)), *STEPS[:3])
    assert_feasible(conic.matrix(preconditioner(system), grid.field_shape("primal")), denoising_matrix(grid))


def test_exact_is_exact():
    system = grid_system(Backend().workspace(GRIDS[0], np.dtype(float)), *STEPS[:3])
    inverse = conic.matrix(pc.Exact()(system), GRIDS[0].field_shape("primal"))
    np.testing.assert_allclose(inverse @ denoising_matrix(GRIDS[0]), np.eye(20), atol=1e-12)


def trial_matrix(work, linear_stages):
    """The map from ``x`` to the trial point with zero data and dual, which is ``I - M⁻¹ T``."""

    def trial(x):
        work["primal"], work["trial"], work["dual"] = (
            x.copy(),
            x.copy(),
            np.zeros(work.grid.field_shape("dual")),
        )
        work.submit(linear_stages())
        return work["trial"]

    return conic.matrix(trial, work.grid.field_shape("primal"))


@pytest.mark.parametrize("grid", GRIDS, ids=str)
@pytest.mark.parametrize("omegas", [(), (1.4, 1.4), (1.95, 1.95)])
def test_the_fused_sweeps_are_feasible(grid, omegas):
    steps = STEPS._replace(omegas=omegas)
    work, T = Backend().workspace(grid, np.dtype(float)), denoising_matrix(grid)
    work.fill("data", 0.0)
    operation = right_hand_side("data", "primal", "dual", "rhs")
    assert_feasible(
        (np.eye(len(T)) - trial_matrix(work, lambda: sweeps(operation, steps))) @ np.linalg.inv(T), T
    )


def fft_step(shape, psf, order=1, periodic=False, sweeps=1, backend=None):
    """``M⁻¹`` of the FFT preconditioner, and ``T``."""
    steps, spacing = STEPS._replace(sweeps=sweeps), (1.0, 0.7, 1.3)[: len(shape)]
    term = DataTerm(
        np.zeros((1, 1, *shape)), Loss(l2=1), Summary(0, 1, False, 0, 1, 1), Convolution(psf, periodic)
    )
    energy = Energy((term,), GeneralisedVariation(1.0, 2.0) if order == 2 else TotalVariation(1.0), spacing)
    grid, work = energy.grid, (backend or Backend()).workspace(energy.grid, np.dtype(float))
    blur = conic.matrix(
        lambda u: ndimage.convolve(u, psf, mode="wrap") if periodic else signal.convolve(u, psf, "valid"),
        grid.shape,
    )
    T = regulariser_matrix(grid)
    T[: grid.size, : grid.size] += STEPS.composite[0] * blur.T @ blur

    def linear_stages():
        linear = SplitSpectral(energy, work, anchored=False)
        linear.resume(
            [STEPS.composite[0] * (blur @ work["primal"][0].ravel()).reshape(term.data.shape)], steps
        )
        return linear.stages(steps, False)

    return (np.eye(len(T)) - trial_matrix(work, linear_stages)) @ np.linalg.inv(T), T


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("order", [1, 2])
def test_the_fft_preconditioner_is_feasible(order, periodic):
    assert_feasible(*fft_step((6, 4), EVEN_PSF, order, periodic))


@pytest.mark.parametrize("sweeps", [1, 2])
@pytest.mark.parametrize(("shape", "sizes"), [((7, 9), (4, 3)), ((8, 5), (1, 5)), ((3, 4, 5), (2, 3, 2))])
def test_it_stays_feasible_for_any_padding(shape, sizes, sweeps, native, rng):
    psf = rng.uniform(-0.2, 1, sizes)
    assert_feasible(*fft_step(shape, psf / psf.sum(), sweeps=sweeps, backend=select(native)))


def test_the_padding_takes_the_margins_as_unobserved(monkeypatch):
    """With a light regulariser, a margin that is taken as observed hardly moves."""
    monkeypatch.setitem(globals(), "STEPS", STEPS._replace(step1=4e-4))

    def slowest():
        inverse, T = fft_step((10, 10), np.ones((5, 5)) / 25, sweeps=4)
        return np.linalg.eigvals(inverse @ T).real.min()

    solved = slowest()
    monkeypatch.setattr(torus_module, "solves_padding", lambda energy: False)
    assert solved > 3 * slowest()


@pytest.mark.parametrize("preconditioner", [*FAMILY, pc.Exact()], ids=str)
def test_each_reaches_the_same_minimiser(preconditioner):
    conic.check(scene((6, 7)), 0.1, 1e-6, method=gputv.PDR(step=3, preconditioner=preconditioner))


@pytest.mark.parametrize("model", ["tv", "tgv"])
def test_the_fused_sweeps_are_the_familys_gauss_seidel(model):
    forms = ["gauss-seidel", pc.SSOR(1.0)]
    fused, plain = (
        gputv.denoise(
            scene((9, 8)),
            0.1,
            model=model,
            method=gputv.PDR(3, sweeps=3, preconditioner=p),
            tol=0,
            max_iter=5,
        )
        for p in forms
    )
    np.testing.assert_allclose(fused, plain, atol=1e-12)

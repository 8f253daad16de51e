"""The solver layer takes an operator whose data have another shape, and that does not keep constants."""

import cvxpy as cp
import numpy as np
import pytest

import gputv
from gputv._backends.arrays import to_host
from gputv._backends.selection import select
from gputv._backends.stages.data import Loss
from gputv._problems.convolution import Convolution
from gputv._problems.energy import DataTerm, Energy
from gputv._problems.operators import IDENTITY, Domain, Operator
from gputv._problems.regularisers import GeneralisedVariation, TotalVariation
from gputv._problems.summary import summarise
from gputv._solvers.driver import Stopping
from gputv._solvers.methods import as_method
from gputv._solvers.minimise import minimise
from gputv._solvers.planning import plan

from .. import conic
from ..samples import EVEN_PSF, scene

SHAPE = (5, 6)
MATRIX = np.random.default_rng(0).normal(0.1, 0.2, (42, 30))


class Dense(Operator):
    norm = np.linalg.norm(MATRIX, 2)

    def domain(self, data_shape, spacing):
        return Domain.bare(SHAPE, spacing)

    def on(self, domain, dtype, backend):
        return Applied(backend.adopt(MATRIX.astype(dtype)))


class Applied:
    def __init__(self, matrix):
        self.matrix = matrix

    def forward(self, u):
        return (self.matrix * u.ravel()).sum(axis=1).reshape(1, 1, 1, -1)

    def adjoint(self, v):
        return (self.matrix.T * v.ravel()).sum(axis=1).reshape(1, 1, *SHAPE)


def energy_of(data, regulariser, backend):
    field = data.reshape(1, 1, 1, -1)
    term = DataTerm(
        backend.adopt(field), Loss(l2=1.0), summarise(field, data.min(), data.max(), False), Dense()
    )
    return Energy((term,), regulariser, (1.0, 1.0))


@pytest.mark.parametrize("method", ["auto", "chambolle-pock"])
@pytest.mark.parametrize(
    ("data", "model"),
    [(MATRIX @ scene(SHAPE).ravel(), "tv"), (MATRIX @ scene(SHAPE).ravel(), "tgv"), (np.full(42, 2.0), "tv")],
)
def test_it_reaches_the_least_energy(backend, method, data, model):
    chosen, regulariser = (
        select(backend),
        TotalVariation(0.05) if model == "tv" else GeneralisedVariation(0.05, 0.1),
    )
    found = minimise(energy_of(data, regulariser, chosen), chosen, as_method(method), Stopping(1e-5, 20_000))
    u = cp.Variable((30, 1))
    smoothness = conic._regulariser(u, conic.differences(SHAPE), model, 0.05, 1, [])
    least = conic.solved(cp.sum_squares(MATRIX @ u - data[:, None]) / 2 + smoothness)
    assert found.run.ending == "converged"
    assert found.run.history[-1].energy == pytest.approx(least, rel=1e-4)
    np.testing.assert_allclose(to_host(found.image)[0, 0], u.value.reshape(SHAPE), atol=5e-3)


@pytest.mark.parametrize(("method", "tiled"), [("pdr", False), ("subspace", False), ("auto", True)])
def test_what_needs_a_local_operator_refuses(method, tiled):
    energy = energy_of(np.arange(42.0), TotalVariation(0.05), select("numpy"))
    assert isinstance(plan(energy, as_method(method), tiled=tiled).refusal, gputv.UnsupportedError)


@pytest.mark.parametrize("operator", [IDENTITY, Convolution(EVEN_PSF, False), Convolution(EVEN_PSF, True)])
def test_an_operator_is_as_it_declares(operator):
    domain = operator.domain(SHAPE, (1.0, 1.0))
    linear, seen = operator.on(domain, np.dtype(float), select("numpy")), operator.range(SHAPE, domain)
    forward = conic.matrix(lambda u: linear.forward(u)[seen.shown], (1, 1, *domain.shape))
    adjoint = conic.matrix(lambda v: linear.adjoint(np.nan_to_num(seen.embedded(v))), (1, 1, *SHAPE))
    np.testing.assert_allclose(adjoint, forward.T, atol=1e-14)
    assert np.linalg.norm(forward, 2) <= operator.norm + 1e-12
    assert operator.keeps_constants == np.allclose(forward.sum(axis=1), 1)
    assert operator.keeps_signs == (forward.min() > -1e-14)

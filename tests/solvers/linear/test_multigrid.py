import numpy as np
import pytest

import gputv
from gputv._backends.grid import Grid
from gputv._solvers.linear import multigrid as module
from gputv._solvers.linear.multigrid import jacobi, multigrid

from ... import conic
from ...samples import scene

SHAPES = [((9, 11), (1.0, 0.6)), ((1, 37), (1.0, 1.0)), ((23, 1), (2.0, 1.0)), ((5, 4, 7), (2.0, 1.0, 1.0))]


def system(shape, spacing, rng):
    """Tensors of rank one with jumps of a thousand, some pixels without mass, and the dense matrix."""
    direction = rng.standard_normal((len(shape), 1, *shape)) * rng.choice([1, 30], shape)
    mass = (rng.random((1, 1, *shape)) < 0.7).astype(float)
    along = sum(
        v.reshape(-1, 1) * d for v, d in zip(direction, conic.differences(shape, spacing), strict=True)
    )
    smooth = sum(d.T @ d for d in conic.differences(shape, spacing))
    matrix = np.diag(mass.ravel()) + along.T @ along + 0.1 * smooth
    return (
        Grid(shape, 1, spacing, 1),
        mass,
        lambda a, b: direction[a] * direction[b] + 0.1 * (a == b),
    ), matrix


@pytest.mark.parametrize(("shape", "spacing"), SHAPES)
def test_a_small_network_is_the_operator(shape, spacing, rng):
    parts, matrix = system(shape, spacing, rng)
    inverse = conic.matrix(multigrid(*parts), (1, 1, *shape))
    np.testing.assert_allclose(inverse @ matrix, np.eye(len(matrix)), atol=1e-6)
    np.testing.assert_allclose(jacobi(*parts)(1).ravel(), 1 / np.diag(matrix), rtol=1e-6)


@pytest.mark.parametrize(("shape", "spacing"), SHAPES)
def test_a_cycle_is_symmetric_and_better_than_the_diagonal(shape, spacing, rng, monkeypatch):
    monkeypatch.setattr(module, "_DIRECT", 4)
    parts, matrix = system(shape, spacing, rng)
    inverse = conic.matrix(multigrid(*parts), (1, 1, *shape))
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-9)
    cycled, plain = (np.linalg.eigvals(m).real for m in (inverse @ matrix, matrix / np.diag(matrix)))
    assert cycled.min() > 0
    assert cycled.max() / cycled.min() < plain.max() / plain.min() / 5


@pytest.mark.parametrize("shape", [(33, 29), (21, 19, 3), (9, 8, 11)])
def test_newton_agrees_with_douglas_rachford(backend, shape):
    problem = gputv.Problem(scene(shape), 0.3, model=gputv.Huber(1e-3))
    wanted = gputv.solve(problem, tol=1e-8, full_output=True)
    found = gputv.solve(problem, method="newton", tol=1e-8, backend=backend, full_output=True)
    assert found.iterations < 25
    assert found.energy == pytest.approx(wanted.energy, rel=3e-8)

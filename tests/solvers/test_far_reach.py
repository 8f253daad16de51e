"""Strong weights and wide holes, which start from coarser grids."""

import numpy as np
import pytest
import skimage.data

import gputv
from gputv._solvers.methods.pdr import iteration

from .. import conic
from ..samples import scene


def disc(shape, radius):
    return sum((i - n / 2) ** 2 for i, n in zip(np.indices(shape), shape, strict=True)) < radius**2


@pytest.mark.parametrize("model", ["tv", "tgv", gputv.Huber(0.02)])
@pytest.mark.parametrize(
    ("shape", "spacing"), [((13, 11), None), ((5, 4, 5), (2.5, 1, 1)), ((3, 30), (1, 0.5))]
)
def test_a_strong_weight_reaches_the_least_energy(backend, model, shape, spacing):
    conic.check(scene(shape), 1.2, 1e-3, backend=backend, model=model, spacing=spacing)


@pytest.mark.parametrize("model", ["tv", "tgv"])
def test_a_coarse_start_saves_iterations(native, model):
    problem = gputv.Problem(scene((201, 187)), 5, model=model)
    cold = gputv.solve(problem, method=gputv.PDR(relaxation=1.74), full_output=True)
    found = gputv.solve(problem, full_output=True)
    assert found.iterations < cold.iterations / 2
    assert abs(found.energy - cold.energy) <= max(found.gap, cold.gap)


@pytest.mark.parametrize("model", ["tv", "tgv"])
def test_a_wide_hole_is_finished(native, model):
    image, hole = skimage.data.camera()[::2, ::2].astype(np.float32), np.zeros((256, 256), bool)
    hole[90:154, 70:134] = True
    settled = gputv.inpaint(image, hole, model=model, tol=0, max_iter=6000)
    assert np.sqrt(np.mean((gputv.inpaint(image, hole, model=model) - settled)[hole] ** 2)) < 3


def test_without_a_coarse_start_the_hole_still_decides(native):
    image, hole = skimage.data.camera()[::4, ::4].astype(np.float32), disc((128, 128), 12)
    found = gputv.inpaint(image, hole, method=gputv.PDR(relaxation=1.74))
    assert np.sqrt(np.mean((found - gputv.inpaint(image, hole, tol=0, max_iter=4000))[hole] ** 2)) < 3


@pytest.mark.parametrize("shape", [(150, 131), (30, 33, 31)])
def test_a_hole_in_a_plane_is_filled_with_the_plane(native, shape):
    plane = np.tensordot([0.7, -0.4, 0.2][: len(shape)], np.indices(shape), 1).astype(np.float32)
    hole = disc(shape, shape[0] / 4)
    assert abs(gputv.inpaint(np.where(hole, 0, plane), hole, model="tgv") - plane).max() < 0.1


@pytest.mark.parametrize("model", ["tv", "tgv"])
def test_the_back_ends_start_alike(compiled, model):
    image, hole = scene((37, 41, 3)), disc((37, 41), 9)
    plain, found = (
        gputv.inpaint(image, hole, model=model, tol=0, max_iter=4, backend=name)
        for name in ("numpy", compiled)
    )
    np.testing.assert_allclose(found, plain, atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"model": "tgv", "missing": disc((90, 80), 2)}, {"memory": "300KB"}])
def test_glances_keep_a_callback_lively_and_change_nothing(monkeypatch, options):
    image, seen = scene((90, 80)), []
    quiet = gputv.denoise(image, 0.2, tol=1e-4, full_output=True, **options)
    monkeypatch.setattr(iteration, "_BETWEEN_CALLBACKS", 1)
    watched = gputv.denoise(image, 0.2, tol=1e-4, callback=seen.append, full_output=True, **options)
    assert [check.iterations for check in watched.history] == [check.iterations for check in quiet.history]
    assert np.array_equal(watched.image, quiet.image)
    assert set(seen) > set(watched.history)

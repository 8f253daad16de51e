"""The deblurring proof: soon, within its memory, and exact in its equation."""

import gc
import tracemalloc

import numpy as np
import pytest
from scipy import signal

import gputv
from gputv._backends.arrays import to_host
from gputv._backends.grid import Grid
from gputv._backends.selection import select
from gputv._problems import convolution
from gputv._solvers.linear.cosine import cancel_divergence

from ... import conic
from ...samples import ODD_PSF, scene


def blurred(shape, psf, sigma=0.005):
    sharp = scene(tuple(n + k - 1 for n, k in zip(shape, psf.shape, strict=True)), 0.05)
    noise = np.random.default_rng(1).normal(0, sigma, shape)
    return (signal.fftconvolve(sharp, psf, "valid") + noise).astype(np.float32)


@pytest.mark.parametrize("shape", [(7, 11), (1, 13), (34, 8), (7, 3, 14)])
def test_the_divergence_is_cancelled_at_any_size(backend, shape, rng):
    chosen, grid = select(backend), Grid(shape, 2, (1.0, 0.5, 2.0)[: len(shape)], 1)
    dual_p = rng.standard_normal(grid.field_shape("vector"))
    moved = chosen.adopt(dual_p.copy())
    cancel_divergence(grid, moved, chosen.adopt(grid.divergence(dual_p)[None]), chosen)
    assert abs(grid.divergence(to_host(moved))).max() < 1e-12


@pytest.mark.parametrize("psf", [gputv.psf.motion(13, 30), gputv.psf.disk(4), gputv.psf.gaussian(1.5)])
def test_the_proof_comes_soon_after_the_accuracy(psf):
    image = blurred((96, 100), psf)
    found = gputv.deblur(image, psf, 3e-4, full_output=True)
    least = gputv.deblur(image, psf, 3e-4, tol=1e-5, dtype=float, full_output=True).energy
    early = gputv.deblur(image, psf, 3e-4, tol=0, max_iter=found.iterations // 4, full_output=True)
    assert found.energy - least <= found.gap <= 1e-3 * found.energy
    assert early.energy > 1.001 * least
    assert found.iterations < 90


@pytest.mark.parametrize("options", [{}, {"noise": "poisson"}, {"bounds": (0.3, 0.6)}], ids=str)
def test_without_room_for_the_frame(monkeypatch, options):
    monkeypatch.setattr(convolution, "padding_size", lambda energy: None)
    conic.check(scene((8, 9)), 0.02, 1e-4, psf=ODD_PSF, **options)


def test_the_arrays_that_a_solve_allocates_and_leaves(native):
    psf = gputv.psf.motion(17, 30)
    image = blurred((1000, 1000), psf)
    gputv.deblur(image[:40, :40], psf, 1e-3, tol=0, max_iter=1)  # for the imports
    gc.disable()
    tracemalloc.start()
    try:
        gputv.deblur(image, psf, 1e-3, tol=0, max_iter=3, backend=native)
        left, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert peak < 24 * image.nbytes
    assert left < 0.5 * image.nbytes


def test_a_whole_call_peaks_at_sixteen_arrays(native):
    psf = gputv.psf.motion(17, 30)
    image = blurred((2048, 2048), psf, 0.01)
    tracemalloc.start()
    gputv.deblur(image, psf, 5e-4, backend=native, tol=0, max_iter=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 16 * image.nbytes

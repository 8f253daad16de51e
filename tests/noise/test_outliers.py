"""A few extreme values must not change what happens to the rest."""

import numpy as np
import pytest
from scipy import ndimage

import gputv

from ..conic import check
from ..samples import holes, scene

IMAGE = scene((96, 96), 0.05).astype(np.float32)
FAR = np.s_[50:, 50:]


def spiked(value, side=1, image=IMAGE):
    result = image.copy()
    result[10 : 10 + side, 10 : 10 + side] = value
    return result


@pytest.mark.parametrize(("value", "side"), [(30, 1), (1e4, 1), (1e6, 1), (-9999, 3), (65535, 18)])
def test_the_automatic_weight_stays(value, side):
    plain, found = (gputv.denoise(image, full_output=True) for image in (IMAGE, spiked(value, side)))
    assert (found.weight, found.sigma) == pytest.approx(
        (plain.weight, plain.sigma), rel=0.06 if side < 10 else 0.15
    )
    assert np.std((found.image - plain.image)[FAR]) < 0.002


@pytest.mark.parametrize("value", [1e4, 1e6])
@pytest.mark.parametrize(
    "options",
    [
        {"weight": 0.05},
        {"weight": 0.05, "memory": "200KB"},
        {"weight": 0.05, "model": "tgv"},
        {"weight": 0.05, "method": "chambolle-pock"},
        {"weight": 0.1, "noise": "poisson"},
        {"weight": 0.8, "noise": "impulse"},
        {"weight": 0.05, "missing": holes(IMAGE.shape)},
        {"weight": 0.05, "missing": holes(IMAGE.shape), "model": "tgv"},
    ],
    ids=lambda options: "-".join(options),
)
def test_distant_pixels_are_solved_as_without_it(value, options):
    plain, found = (gputv.denoise(image, **options) for image in (IMAGE, spiked(value, 2)))
    assert np.std((found - plain)[FAR]) < 0.002


@pytest.mark.parametrize("options", [{}, {"model": "tgv"}, {"noise": "impulse"}])
def test_the_gap_stays_true(backend, options):
    check(spiked(500, image=scene((13, 12))), 0.4, 1e-4, backend=backend, **options)


def test_an_outlier_that_is_barely_removed_arrives():
    check(spiked(500, image=scene((13, 12))), 0.3, 1e-5, noise="impulse")


@pytest.mark.parametrize("memory", [None, "200KB"])
@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("sentinel", [np.finfo("f4").min, 9.97e36, 1e20])
@pytest.mark.usefixtures("native_budgets")
def test_a_sentinel_beyond_any_precision_comes_back_as_it_was(sentinel, colour, memory):
    image = np.stack([IMAGE, IMAGE.T, IMAGE[::-1]], axis=-1) if colour else IMAGE
    with pytest.warns(UserWarning, match="taken as unknown"):
        found = gputv.denoise(marked := spiked(sentinel, 2, image), memory=memory)
    assert np.array_equal(found[10:12, 10:12], marked[10:12, 10:12])
    assert np.std((found - gputv.denoise(image))[FAR]) < 0.003
    assert np.count_nonzero(abs(found) > 2) == np.count_nonzero(abs(marked) > 2)


@pytest.mark.usefixtures("native_budgets")
def test_a_run_with_outliers_resumes(monkeypatch, tmp_path):
    from ..tiles.test_resuming import interrupted

    problem, settings = (
        gputv.Problem(spiked(1e4, 1, IMAGE[:40, :40]), 0.2, noise="poisson"),
        {"memory": "30KB", "tol": 0, "max_iter": 20},
    )
    interrupted(monkeypatch, problem, 1, checkpoint=tmp_path, **settings)
    assert '"version": 2' in (tmp_path / "solve-0" / "checkpoint.json").read_text()
    assert np.array_equal(
        gputv.solve(problem, checkpoint=tmp_path, **settings), gputv.solve(problem, **settings)
    )


def test_the_weight_for_deblurring_stays(rng):
    psf = gputv.psf.gaussian(1)
    blurred = ndimage.convolve(scene((96, 96), 0), psf) + 0.02 * rng.standard_normal((96, 96))
    plain, found = (
        gputv.deblur(image, psf, tol=0, max_iter=1, full_output=True)
        for image in (blurred, spiked(1e4, 1, blurred))
    )
    assert found.weight == pytest.approx(plain.weight, rel=0.06)

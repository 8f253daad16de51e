"""Every data term, regulariser and operator, through the one engine."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import gputv

from .. import conic
from ..samples import EVEN_PSF, ODD_PSF, holes, psnr, scene, shared

SHAPE = (7, 8)
NOISES = [("gaussian", 0.03), ("impulse", 0.3), ("poisson", 0.05), (gputv.Mixed(0.5, 2.0), 0.3)]
MODELS = ["tv", "tv-anisotropic", "tgv", gputv.Huber(0.02)]
OPERATORS = {
    "identity": {},
    "mask": {"missing": holes(SHAPE)},
    "bounds": {"bounds": (0.4, 0.8)},
    "free": {"psf": EVEN_PSF},
    "periodic": {"psf": ODD_PSF, "boundary": "periodic"},
    "all": {"psf": EVEN_PSF, "missing": holes(SHAPE, 0.15), "bounds": (0.35, 0.85)},
}


@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize(("noise", "weight"), NOISES, ids=str)
def test_each_reaches_the_least_energy(noise, weight, model, operator):
    options = {"model": model, "noise": noise, **OPERATORS[operator]}
    tight = conic.check(scene(SHAPE), weight, 1e-5, **options)
    assert (tight.gap is None) == (model == "tgv" and operator not in ("identity", "bounds"))
    default = gputv.solve(gputv.Problem(scene(SHAPE), weight, **options), full_output=True)
    assert default.energy <= 1.002 * tight.energy


@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_the_compiled_back_ends_take_the_same_steps(compiled, model, operator):
    for noise, weight in NOISES:
        problem = gputv.Problem(scene(SHAPE), weight, model=model, noise=noise, **OPERATORS[operator])
        plain, found = (
            gputv.solve(problem, tol=0, max_iter=8, backend=name, full_output=True)
            for name in ("numpy", compiled)
        )
        np.testing.assert_allclose(found.image, plain.image, atol=1e-11)
        assert found.energy == pytest.approx(plain.energy, rel=1e-10)
        assert found.history[-1].error == pytest.approx(plain.history[-1].error, rel=1e-6)
        assert (found.gap is None) == (plain.gap is None)


@pytest.mark.parametrize(
    ("shape", "psf", "options"),
    [
        ((15,), EVEN_PSF[1] / EVEN_PSF[1].sum(), {}),
        ((3, 4, 5), EVEN_PSF.reshape(2, 2, 2), {"spacing": (2, 1, 1)}),
        ((5, 6, 2), ODD_PSF, {"channel_axis": -1}),
        ((1, 9), ODD_PSF, {}),
    ],
)
def test_blur_in_other_dimensions(backend, shape, psf, options):
    conic.check(scene(shape), 0.03, 1e-4, psf=psf, backend=backend, **options)


def test_padding_for_the_fft_does_not_change_the_minimiser():
    conic.check(scene((10, 10)), 0.02, 1e-6, psf=EVEN_PSF)  # the unknown is 11 x 13


@pytest.mark.parametrize("second", [None, ODD_PSF.T])
def test_terms_with_their_own_operators_and_data(backend, second):
    other = gputv.Term(scene(SHAPE, seed=5), gputv.Mixed(0, 3), second, holes(SHAPE))
    conic.check(scene(SHAPE), 0.3, 1e-4, backend=backend, noise="impulse", psf=ODD_PSF, terms=[other])


@pytest.mark.parametrize("count", [1, 3, 30])
@pytest.mark.parametrize(("noise", "weight"), NOISES, ids=str)
def test_deblurring_gaps_hold_early_and_in_float32(noise, weight, count):
    image = scene(SHAPE).astype(np.float32)
    found = gputv.deblur(image, EVEN_PSF, weight, noise=noise, tol=0, max_iter=count, full_output=True)
    conic.assert_bounds(found, conic.minimum(image, weight, noise=noise, psf=EVEN_PSF)[1])


def test_the_psf_makers():
    for psf in (
        gputv.psf.gaussian(1.5),
        gputv.psf.disk(3.2),
        gputv.psf.motion(9, 30),
        gputv.psf.gaussian(2, size=15),
    ):
        assert psf.sum() == pytest.approx(1)
        assert ndimage.center_of_mass(psf) == pytest.approx([n // 2 for n in psf.shape])
    assert gputv.psf.motion(5).tolist() == [[0.2] * 5]
    assert gputv.psf.motion(9, 45)[0, -1] > 0 == gputv.psf.motion(9, 45)[0, 0]
    assert (gputv.psf.gaussian(2, ndim=1) * (np.arange(17) - 8) ** 2).sum() == pytest.approx(4, rel=1e-3)
    assert 1 / gputv.psf.disk(10).max() == pytest.approx(np.pi * 100, rel=0.01)


def test_the_boat(rng):
    boat, psf = (
        np.asarray(Image.open(shared("images/boat.png")), np.float32) / 255,
        np.load(shared("psf/levin1.npy")),
    )
    inside = np.s_[130:386, 130:386]
    blurred = ndimage.convolve(boat, psf)[inside] + 0.01 * rng.standard_normal((256, 256), np.float32)
    assert psnr(gputv.deblur(blurred, psf, 0.001), boat[inside]) >= 29.3


@pytest.mark.parametrize(
    ("psf", "noise", "sigma", "share"),
    [
        (gputv.psf.motion(40, 10), "gaussian", 0.01, 0),
        (gputv.psf.motion(30, 10), "impulse", 0, 0.5),
        (gputv.psf.gaussian(2, size=15), "mixed", 0.1, 0.04),
    ],
)
def test_the_papers_restorations_with_default_settings(rng, psf, noise, sigma, share):
    truth = np.asarray(Image.open(shared("images/cameraman.png")), np.float32) / 255
    blurred, draw = ndimage.convolve(truth, psf), rng.random(truth.shape)
    image = np.where(
        draw < share, draw < share / 2, blurred + sigma * rng.standard_normal(truth.shape)
    ).astype(np.float32)
    restored = psnr(gputv.deblur(image, psf, noise=noise), truth)
    assert restored > psnr(image, truth) + 4
    # Under noise of 0.1 a Gaussian blur cannot be undone, so there it need only be as good as with no noise.
    assert restored - psnr(blurred, truth) > (-0.5 if noise == "mixed" else 4)

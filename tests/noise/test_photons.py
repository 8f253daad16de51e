import numpy as np
import pytest

import gputv

from ..conic import minimum
from . import kinds
from .scenes.tools import points


def camera(rates, rng, gain=2, offset=100, read_noise=3):
    return np.rint(offset + gain * rng.poisson(rates) + read_noise * rng.standard_normal(rates.shape))


@pytest.mark.parametrize("peak", [0.3, 3, 300])
def test_the_gain_is_estimated(peak, rng):
    rates = kinds.landscape((160, 160)) * peak / 220
    counts = rng.poisson(rates).astype(float)
    known = gputv.denoise(counts, noise=gputv.Poisson(1), full_output=True)
    assert known.sigma == pytest.approx(counts.mean() ** 0.5)
    assert np.std(known.image - rates) < np.std(counts - rates) / 2.5
    for gain in (0.01, 1, 20):
        found = gputv.denoise(gain * counts, noise="poisson", full_output=True)
        assert found.sigma == pytest.approx(gain * known.sigma, rel=0.06)
        assert np.std(found.image / gain - rates) < 1.1 * np.std(known.image - rates)


@pytest.mark.parametrize("gain", [2, None])
@pytest.mark.parametrize("options", [{}, {"memory": "600KB"}, {"psf": gputv.psf.gaussian(0.7)}], ids=str)
def test_raw_camera_values_keep_a_faint_background(gain, options, rng):
    rates = np.pad(np.full((30, 30), 20.0), 50, constant_values=0.3)
    raw, memory = camera(rates, rng).astype(np.uint16), options.get("memory")
    problem = gputv.Problem(raw, noise=gputv.Poisson(gain, 100, 3), psf=options.get("psf"))
    photons = (gputv.solve(problem, dtype=float, tol=0.01, memory=memory) - 100) / 2
    assert raw.min() < 95
    assert photons.min() >= 0
    assert photons[:40].mean() == pytest.approx(0.3, abs=0.07)
    assert photons[55:75, 55:75].mean() == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize(("noise", "origin"), [((2, 100, 3), 91), ((1, 100, 4), 84), ((None, 100, 0), 100)])
def test_the_documented_energy(backend, noise, origin, rng):
    raw = camera(np.tri(7, 8) * 9, rng)
    wanted, least = minimum(np.maximum(raw - origin, 0), 0.2, noise="poisson", bounds=(100 - origin, 1e3))
    found = gputv.denoise(raw, 0.2, noise=gputv.Poisson(*noise), tol=1e-7, backend=backend, full_output=True)
    assert found.energy == pytest.approx(least, rel=1e-6)
    np.testing.assert_allclose(found.image, wanted + origin, atol=0.02)


def test_mistakes():
    for arguments in ((0,), (1, np.nan), (1, 0, -1)):
        with pytest.raises(ValueError, match="must be"):
            gputv.Poisson(*arguments)
    with pytest.raises(ValueError, match=r"gputv\.Poisson"):
        gputv.denoise([1.0, -1.0], noise="poisson")
    with pytest.raises(ValueError, match="above the offset"):
        gputv.denoise([1.0, 2.0], noise=gputv.Poisson(offset=10), bounds=(0, 5))


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
@pytest.mark.parametrize("gain", [1, 7.5])
def test_a_twentieth_of_a_photon_in_each_pixel(noise, gain, rng):
    rates = kinds.landscape((192, 192)) / 2500
    frame = gain * rng.poisson(rates).astype(np.float32)
    found = gputv.denoise(frame, noise=noise, full_output=True)
    others = [gputv.denoise(frame, found.weight * factor, noise=noise, tol=0.01) for factor in (0.25, 0.6, 2)]
    assert np.std(found.image / gain - rates) < 1.25 * min(np.std(u / gain - rates) for u in others)
    assert found.image.sum() == pytest.approx(frame.sum(), rel=0.05)


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
@pytest.mark.parametrize("ground", [0, 5])
@pytest.mark.parametrize("peak", [3000 / (8 * np.pi), 3000])
def test_bright_spots_are_no_worse(noise, ground, peak, rng):
    rates = ground + points(rng, 30, 2, peak, (256, 256))
    counts = rng.poisson(rates).astype(np.float32)
    assert np.std(gputv.denoise(counts, noise=noise) - rates) < 1.01 * np.std(counts - rates)

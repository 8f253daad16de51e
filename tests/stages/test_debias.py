"""``debias=True`` gives objects back their contrast and their light."""

import numpy as np
import pytest

import gputv

from ..samples import STEP, holes, psnr, scene
from .pictures import spots, with_noise, woven


def test_a_step_gets_its_whole_height_back(backend):
    """One solve moves each half of 4 pixels by a quarter of the weight. The second step undoes just that."""
    found = gputv.denoise(STEP, 0.2, debias=True, tol=1e-9, backend=backend, full_output=True)
    assert found.pilot.image == pytest.approx(0.05 + 0.9 * STEP, abs=1e-4)
    assert found.image == pytest.approx(STEP, abs=1e-4)
    assert (found.gap, found.rms_bound, found.weight) == (None, None, 0.2)


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("noise", ["gaussian", "poisson", gputv.Poisson(2.0, 100.0)], ids=str)
@pytest.mark.parametrize("peak", [20, 50, 120])
def test_spots_keep_their_light(peak, noise, refine, rng):
    (clean, lit), (gain, offset) = spots(peak), (1, 0) if isinstance(noise, str) else (2, 100)
    counts = rng.poisson(clean)
    found = (
        gputv.denoise(offset + gain * 1.0 * counts, noise=noise, debias=True, refine=refine) - offset
    ) / gain
    assert (found - 20)[lit].sum() == pytest.approx((clean - 20)[lit].sum(), rel=0.1)
    assert found.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert found[~lit].std() < 0.35 * counts[~lit].std()


@pytest.mark.parametrize("rate", [0.05, 0.5, 3])
@pytest.mark.parametrize("weight", [None, 1.0])
def test_few_photons_keep_their_sum(rate, weight, rng):
    counts = rng.poisson(rate * 2 * woven((128, 128))).astype(np.float32)
    found = gputv.denoise(counts, weight, noise="poisson", debias=True, full_output=True)
    assert found.image.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert found.image.min() >= 0
    assert not any("of the light" in note for note in found.notes)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": "tgv"},
        {"model": "huber"},
        {"weight": [0.1, 0.2, 0.3], "channels": "decorrelated"},
        {"rule": "discrepancy"},
        {"bounds": (0, 0.8)},
        {"missing": holes((40, 50), 0.1)},
        {"weight_map": np.tile(np.linspace(0.5, 2, 50), (40, 1))},
        {"confidence": np.tile(np.linspace(0.5, 2, 50), (40, 1))},
        {"batch_axis": 2},
    ],
    ids=lambda options: " ".join(options),
)
def test_it_is_two_solves_with_the_same_options(options):
    noisy = scene((40, 50, 3))
    found = gputv.denoise(noisy, debias=True, full_output=True, **options)
    same = options | {"weight": 3 * np.array(found.weight), "channels": found.channels, "rule": None}
    wanted = gputv.denoise(2 * noisy - gputv.denoise(noisy, **same), **same)
    assert found.image == pytest.approx(wanted, abs=5e-3 if "model" in options else 1e-9)


def test_a_complex_step():
    found = gputv.denoise((0.6 + 0.8j) * STEP.astype(np.complex64), 0.2, debias=True, tol=1e-5)
    assert found.dtype == np.complex64
    assert found == pytest.approx((0.6 + 0.8j) * STEP, abs=5e-3)


def test_it_costs_a_photograph_little():
    noisy = with_noise(clean := woven((128, 128)))
    assert psnr(gputv.denoise(noisy, debias=True), clean) > psnr(gputv.denoise(noisy), clean) - 0.5


def test_a_stage_that_falls_short_is_reported():
    noisy = with_noise(woven((64, 64)))
    most = gputv.denoise(noisy, 0.04, full_output=True).iterations
    with pytest.warns(gputv.ConvergenceWarning):
        found = gputv.denoise(noisy, 0.04, debias=True, max_iter=most, full_output=True)
    assert found.pilot.converged
    assert not found.converged


def test_a_result_that_is_nearly_all_zero_has_no_sentinels():
    found = gputv.denoise(with_noise(woven((90, 100))) > 0.5, debias=True, full_output=True)
    assert not any("beyond" in note for note in found.notes)

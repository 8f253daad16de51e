"""PSFs and pictures that do not quite fit each other."""

import json
import warnings

import numpy as np
import pytest
from scipy import ndimage

import gputv
from gputv.psf import disk, gaussian, motion

from .pictures import blurred, gain, path, photograph

SHARP = photograph(side=256)


@pytest.mark.parametrize("noise", [0.002, 0.01])
@pytest.mark.parametrize(
    ("true", "given"),
    [(motion(15, 30), motion(17, 30)), (motion(21, 80), motion(21, 85)), (disk(4), gaussian(2.2))],
    ids=["long", "turned", "gaussian"],
)
def test_a_near_guess_never_ends_below_the_input(true, given, noise):
    image = blurred(SHARP, true, noise)
    assert gain(gputv.deblur(image, given), image, SHARP, 0) > 0.5


def test_a_poor_psf_is_named_and_so_is_the_remedy():
    notes = gputv.deblur(blurred(SHARP, path(21)), motion(17, 30), tol=0, max_iter=1, full_output=True).notes
    assert any("fits the image poorly" in note and "without psf" in note for note in notes)


@pytest.mark.parametrize("psf", [motion(17, 30), disk(4), gaussian(2), path()], ids=range(4))
@pytest.mark.parametrize("name", ["camera", "page", "gravel"])
def test_an_exact_psf_keeps_its_weight(monkeypatch, name, psf):
    image, how = blurred(photograph(name, 180), psf, 0.003), {"tol": 0, "max_iter": 1, "full_output": True}
    weight = gputv.deblur(image, psf, **how).weight
    monkeypatch.setattr("gputv._tuning.deblurring._blocks", lambda *_: None)
    assert 1 <= weight / gputv.deblur(image, psf, **how).weight < 1.3


def stars(seed, psf):
    rng, sky = np.random.default_rng(seed), np.full((48, 48), 300.0)
    sky[tuple(rng.integers(3, 45, (2, 8)))] += np.geomspace(1e3, 4e5, 8)
    return sky, rng.poisson(ndimage.convolve(sky, psf, mode="nearest")).astype(np.float32)


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
@pytest.mark.parametrize("seed", range(3))
def test_stars_finish_quickly_and_have_no_dark_rings(seed, noise):
    sky, image = stars(seed, psf := gaussian(1.5))
    found = gputv.deblur(image, psf, noise=noise, full_output=True)
    assert found.converged
    assert found.iterations < 2000
    assert 220 < found.floor <= found.image.min() + 1e-3
    assert found.image.sum() == pytest.approx(sky.sum(), rel=0.03)
    assert np.std(found.image - sky) < 0.6 * np.std(image - sky)
    assert found.gap is None
    assert any("settles" in note for note in found.notes)


def test_a_smaller_tol_gets_the_proof_and_bounds_overrule_the_floor(backend):
    image = stars(0, psf := gaussian(1.5))[1]
    how = {"backend": backend, "full_output": True}
    if backend != "cuda":  # which is emulated
        assert gputv.deblur(image, psf, tol=9e-4, **how).gap is not None
    assert gputv.deblur(image, psf, tol=0.5, **how).image.min() > 220
    free = gputv.deblur(image, psf, bounds=(None, None), tol=0, max_iter=20, **how)
    assert (free.floor, free.image.min() < 0) == (None, True)


def test_each_colour_of_a_star_field_has_its_own_floor():
    image = np.stack([stars(0, gaussian(1.5))[1] + sky for sky in (0, 500, 2000)], axis=-1)
    found = gputv.deblur(image, gaussian(1.5), tol=0.1, full_output=True)
    np.testing.assert_allclose(found.floor, [250, 750, 2250], atol=30)
    assert (found.image.min(axis=(0, 1)) >= found.floor - 1e-3).all()


def test_a_run_in_tiles_resumes_with_its_floor(tmp_path):
    def stop(check):
        if check.iterations >= 4:
            raise KeyboardInterrupt

    image, how = stars(0, psf := gaussian(1.0))[1], {"memory": "250KB", "tol": 0, "max_iter": 12}
    with pytest.raises(KeyboardInterrupt):
        gputv.deblur(image, psf, checkpoint=tmp_path, callback=stop, **how)
    assert json.loads((tmp_path / "solve-0" / "checkpoint.json").read_text())["floor"] > 220
    resumed = gputv.deblur(image, psf, checkpoint=tmp_path, **how)
    np.testing.assert_allclose(resumed, gputv.deblur(image, psf, **how), rtol=1e-4)
    assert resumed.min() > 220


def test_a_widefield_stack_is_quick_and_stays_above_its_background(rng):
    psf, sharp = gputv.psf.widefield(1.2, 455, 0.4, 1.33, shape=(15, 21, 21)), np.full((16, 32, 32), 640.0)
    sharp[6:10, 10:20, 12:22] += 8000
    image = rng.poisson(ndimage.convolve(sharp, psf, mode="nearest")).astype(np.float32)
    found = gputv.deblur(image, psf, full_output=True)
    assert found.iterations < 150
    assert found.image.min() > 550
    assert np.std(found.image - sharp) < 0.5 * np.std(image - sharp)


@pytest.mark.parametrize("weight", [None, 5.0])
@pytest.mark.parametrize("kind", ["corner", "column"])
def test_zeros_that_pad_are_unknown_and_stay(backend, kind, weight):
    image, (rows, columns) = 500 + 2000 * blurred(SHARP[60:100, 60:108], gaussian(1.2)), np.indices((40, 48))
    zeros, how = rows + columns < 12 if kind == "corner" else columns == 47, {"tol": 0, "max_iter": 15}
    found = gputv.deblur(
        np.where(zeros, 0, image), gaussian(1.2), weight, backend=backend, full_output=True, **how
    )
    assert any("taken as padding" in note for note in found.notes)
    assert not found.image[zeros].any()
    masked = gputv.deblur(image, gaussian(1.2), weight, missing=zeros, **how)
    np.testing.assert_allclose(found.image[~zeros], masked[~zeros], atol=0.5)


def test_padding_stays_in_tiles_too():
    image = 500 + 2000 * blurred(SHARP[60:120, 60:130], gaussian(1.0))
    image[:, 60:] = 0
    found = gputv.deblur(image, gaussian(1.0), 5.0, memory="250KB", tol=0, max_iter=10)
    assert not found[:, 60:].any()
    assert found[:, :60].min() > 300


def test_other_zeros_are_not_padding(rng):
    soft = blurred(SHARP[:100, :100], gaussian(2))
    shadows, photons = np.rint(255 * (soft - 0.3).clip(0)), rng.poisson(3 * soft**3)
    for image in (shadows, photons, np.tri(40), blurred(np.tri(40), gaussian(2), 0).round(3)):
        notes = gputv.deblur(image, gaussian(2), 0.01, tol=0, max_iter=1, full_output=True).notes
        assert not any("padding" in note for note in notes)


@pytest.mark.parametrize(
    "psf", [gaussian(2), gaussian(1.5, size=12), np.pad(disk(3), 5), np.pad(motion(9, 40), 6)], ids=range(4)
)
def test_a_psf_with_its_peak_in_the_corners_is_shifted(psf):
    how = {"tol": 0, "max_iter": 5, "full_output": True}
    wrapped, plain = (
        gputv.deblur(SHARP[:50, :60], each, 0.01, **how) for each in (np.fft.ifftshift(psf), psf)
    )
    assert any("corners" in note for note in wrapped.notes)
    np.testing.assert_allclose(wrapped.image, plain.image, atol=1e-5)


@pytest.mark.parametrize(
    "psf", [motion(11, 135), np.eye(9), np.ones((7, 7)), np.pad([[1.0]], [(0, 8)] * 2)], ids=range(4)
)
def test_other_psfs_stay_where_they_are(psf):
    with warnings.catch_warnings(action="ignore"):
        found = gputv.deblur(SHARP[:30, :30], psf, 0.01, tol=0, max_iter=1, full_output=True)
    assert np.allclose(found.psf, psf / psf.sum())


def test_dark_spots_beside_bright_ones_get_no_floor():
    image = np.tile(stars(0, psf := gaussian(1.5))[1], (4, 4))
    image[92:101, 92:101] -= 3e5 * psf[2:-2, 2:-2]
    assert gputv.deblur(image, psf, tol=0, max_iter=1, full_output=True).floor is None


def test_an_object_on_a_dark_ground_has_a_floor_and_a_proof():
    found = gputv.deblur(
        blurred(np.pad(np.ones((24, 30)), 12), gaussian(1.5), 0.01), gaussian(1.5), full_output=True
    )
    assert -0.05 < found.floor < 0
    assert found.gap <= 1e-3 * found.energy

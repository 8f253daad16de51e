"""Deblurring with no PSF."""

import json

import numpy as np
import pytest
import xarray
from skimage import data

import gputv
import gputv.xarray
from gputv._solvers.blind import search
from gputv._solvers.blind.alternation import _gradient, _gradient_adjoint
from gputv.io import Image, Unknown

from .. import conic
from .pictures import blurred, gain, likeness, path, photograph

SHARP, PATH = photograph(), path()
SHAKEN = blurred(SHARP, PATH)
SMALL = SHAKEN[40:136, 30:126]
QUICK = {"tol": 0, "max_iter": 20}


@pytest.fixture(scope="module")
def found():
    return gputv.deblur(SHAKEN, full_output=True)


def test_shake_is_found_the_right_way_round(found):
    assert likeness(found.psf, PATH) > 0.9 > likeness(found.psf[::-1, ::-1], PATH)
    assert (found.psf.min(), found.psf.sum()) == (0, pytest.approx(1))
    assert gain(found.image, SHAKEN, SHARP) > 5
    assert found.converged
    assert any("was estimated" in note for note in found.notes)


def test_the_psf_and_the_weight_give_the_result_again(found):
    assert np.allclose(gputv.psf.estimate(SHAKEN), found.psf)
    np.testing.assert_allclose(gputv.deblur(SHAKEN, found.psf, found.weight), found.image, atol=1e-4)


def test_the_gap_is_for_the_psf_that_was_found():
    image = blurred(photograph("astronaut", 40, False).round(), gputv.psf.motion(5, 20), 0.003).astype(float)
    solution = gputv.deblur(image, weight=0.002, keep_clipped=True, full_output=True)
    assert solution.psf.size > 1
    conic.assert_bounds(solution, conic.minimum(image, 0.002, psf=solution.psf, boundary="free")[1])


def test_every_back_end_finds_the_same(backend):
    image = SMALL[24:88, 16:88]
    own, plain = (gputv.deblur(image, backend=name, full_output=True, **QUICK) for name in (backend, "numpy"))
    assert np.array_equal(own.psf, plain.psf)
    assert own.psf.size > 1
    np.testing.assert_allclose(own.image, plain.image, atol=2e-3)


def test_the_gradient_has_its_adjoint(rng):
    u, edges = rng.random((5, 7)), rng.random((2, 5, 7))
    gradient = _gradient(u, np.empty_like(edges))
    assert np.allclose(gradient, [np.roll(u, -1, axis) - u for axis in (0, 1)])
    assert np.vdot(gradient, edges) == pytest.approx(np.vdot(u, _gradient_adjoint(edges)))


@pytest.mark.parametrize(
    ("name", "psf", "noise", "least"),
    [
        ("astronaut", gputv.psf.disk(4), 0.003, 4),
        ("coins", gputv.psf.motion(19, 70), 0.01, 4),
        ("camera", path(27), 0.02, 2),
        ("gravel", gputv.psf.disk(3), 0.003, 4),  # it has no long edges
    ],
)
def test_kinds_of_blur(name, psf, noise, least):
    image = blurred(sharp := photograph(name), psf, noise)
    assert gain(gputv.deblur(image, **QUICK), image, sharp) > least


def test_colour_with_clipped_lights():
    bright = 1.4 * photograph("astronaut", colour=True)
    image, sharp = np.rint(255 * blurred(bright, PATH).clip(0, 1)).astype(np.uint8), bright.clip(0, 1)
    solution = gputv.deblur(image, full_output=True, **QUICK)
    assert gain(solution.image / 255, image / 255, sharp) > 3
    assert solution.image[(image == 255) & (sharp == 1)].mean() > 250
    assert any("clipped at 255" in note for note in solution.notes)


@pytest.mark.parametrize("name", ["camera", "astronaut", "coffee", "page", "grass", "hubble_deep_field"])
def test_a_sharp_picture_comes_back_as_it_is(name):
    image = getattr(data, name)()[:180, -200:]
    solution = gputv.deblur(image, full_output=True)
    assert np.array_equal(solution.image, image)
    assert solution.psf.shape == (1, 1)
    assert any("no blur was" in note for note in solution.notes)


ROWS, COLUMNS = np.indices((64, 72))
ODD = {
    "constant": np.full((64, 72), 3.0),
    "noise": np.random.default_rng(0).normal(size=(64, 72)),
    "ramp": ROWS + 0.5 * COLUMNS,
    "fringes": np.sin(0.4 * COLUMNS + 0.1 * ROWS),
    "checkerboard": (ROWS // 8 + COLUMNS // 8) % 2 == 0,
    "one pixel": ((ROWS == 20) & (COLUMNS == 30)) * 1e6,
    "tiny": SHAKEN[:20, :150],
}


@pytest.mark.parametrize("name", ODD)
def test_what_is_no_blurred_picture_is_left_alone(name):
    solution = gputv.deblur(ODD[name], full_output=True)
    assert np.array_equal(solution.image, ODD[name])
    assert any("no blur was" in note for note in solution.notes)


def test_a_rejected_estimate_gives_way_to_another_start_and_then_to_the_input(monkeypatch):
    tried = []
    monkeypatch.setattr("gputv._solvers.blind.shaping._ALIKE", 2.0)
    monkeypatch.setattr(search.PsfJudge, "doubts", lambda _, psf, verdict: tried.append(psf) or True)
    solution = gputv.deblur(SMALL, full_output=True)
    assert len(tried) == 2
    assert np.array_equal(solution.image, SMALL)
    assert any("no PSF was found" in note for note in solution.notes)


def test_scale_and_offset_do_not_matter(found):
    assert likeness(gputv.psf.estimate(1e-12 * SHAKEN.astype(float) - 3e-9), found.psf) > 0.97


def test_a_size_is_kept_to():
    assert 5 <= max(gputv.psf.estimate(SHAKEN, size=9).shape) <= 9


def test_unknown_pixels_have_no_say():
    gone = np.zeros(SHAKEN.shape, bool)
    gone[100:130, 20:70] = gone[::17, ::13] = True
    psf = gputv.psf.estimate(np.where(gone, np.nan, SHAKEN), missing=gone)
    assert likeness(psf, PATH) > 0.85
    assert np.array_equal(
        gputv.psf.estimate(Image(np.where(gone, -9, SHAKEN), "YX", unknown=Unknown(-9))), psf
    )


def test_a_large_picture_is_searched_where_it_has_edges(monkeypatch):
    monkeypatch.setattr("gputv._api.blind._SIDE", 200)
    sharp = np.pad(SHARP, [(330, 20), (30, 400)], "constant", constant_values=0.6)
    assert likeness(gputv.psf.estimate(blurred(sharp, PATH)), PATH) > 0.85


def test_a_wide_blur_is_enlarged_from_a_coarser_scale(monkeypatch):
    monkeypatch.setattr(search, "_WIDEST", 25)
    assert likeness(gputv.psf.estimate(blurred(photograph(side=320), path(31))), path(31)) > 0.75


def test_each_item_has_its_own_psf():
    stack = np.stack([SMALL, SMALL.T, SHARP[40:136, 30:126]], axis=1)
    solution = gputv.deblur(stack, batch_axis=1, full_output=True, **QUICK)
    assert np.array_equal(solution.image[:, 1], gputv.deblur(SMALL.T, **QUICK))
    assert np.array_equal(solution.image[:, 2], stack[:, 2])
    assert likeness(solution.psf[0], solution.psf[1].T) > 0.9
    assert solution.psf[2].max() == 1


def test_axes_of_length_one_and_named_ones():
    plain = gputv.deblur(SMALL, **QUICK)
    np.testing.assert_allclose(gputv.deblur(SMALL[None], **QUICK)[0], plain, atol=1e-5)
    np.testing.assert_allclose(
        xarray.DataArray(SMALL, dims=("y", "x")).gputv.deblur(**QUICK), plain, atol=1e-5
    )


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (np.ones((40, 40, 40)), {}, "two spatial axes, but it has 3"),
        (np.ones(400), {}, "two spatial axes, but it has 1"),
        (SMALL + 0j, {}, "complex"),
        (np.where(SMALL > 0.5, np.nan, SMALL), {}, "NaN"),
        (SMALL, {"weight": 0}, "positive weight"),
        (SMALL, {"model": "dgtv"}, "for denoising"),
    ],
)
def test_refusals(image, options, words):
    with pytest.raises(gputv.GputvError, match=words):
        gputv.deblur(image, **options)


def test_a_run_in_tiles_resumes_with_the_psf_that_it_found(monkeypatch, tmp_path):
    def stop(check):
        if check.iterations >= 4:
            raise KeyboardInterrupt

    how = {"memory": "700KB", "tol": 0, "max_iter": 12}
    unbroken = gputv.deblur(SMALL, **how)
    with pytest.raises(KeyboardInterrupt):
        gputv.deblur(SMALL, checkpoint=tmp_path, callback=stop, **how)
    assert json.loads((tmp_path / "solve-0" / "checkpoint.json").read_text())["version"] == 7
    monkeypatch.delattr(search, "_Search")  # a later release might find another
    np.testing.assert_allclose(gputv.deblur(SMALL, checkpoint=tmp_path, **how), unbroken, atol=1e-5)


def test_a_long_dwell_with_a_faint_trail_is_not_taken_for_haze():
    psf = 0.7 * path(25)
    psf[12, 12] += 0.3
    image = blurred(SHARP, psf)
    solution = gputv.deblur(image, full_output=True, **QUICK)
    assert solution.weight < 3e-3
    assert gain(solution.image, image, SHARP) > 2


@pytest.mark.parametrize("clear", [0, 20])
def test_alpha_stays_and_is_no_highlight(clear):
    sharp = photograph("astronaut", 96, colour=True)
    colours, alpha = np.rint(255 * blurred(sharp, PATH).clip(0, 1)), np.full((96, 96), 255)
    alpha[:clear, :clear] = 0
    image = np.dstack([colours, alpha]).astype(np.uint8)
    found = gputv.deblur(image, **QUICK)
    assert np.array_equal(found[..., 3], alpha)
    assert likeness(gputv.psf.estimate(image), PATH) > 0.7
    assert gain(found[..., :3] / 255, colours / 255, sharp) > 2


@pytest.mark.filterwarnings("ignore:values beyond")
@pytest.mark.parametrize("value", [1e6, -3e38])
def test_a_hot_pixel_does_not_hide_the_blur(value):
    image = SHAKEN.copy()
    image[40, 50] = value
    assert likeness(gputv.psf.estimate(image), PATH) > 0.85


def test_a_device_array_with_clipped_lights_and_padding(cupy):
    image = 0.2 + (1.3 * SMALL[24:88, 16:88]).clip(0, 0.8)
    image[:, -2:] = 0
    found, wanted = (gputv.deblur(each, full_output=True, **QUICK) for each in (cupy.asarray(image), image))
    assert found.notes == wanted.notes
    assert len(found.notes) > 2
    np.testing.assert_allclose(found.image.get(), wanted.image, atol=2e-3)

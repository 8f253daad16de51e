"""A few missing pixels cost little, and so does nodata that nobody wants filled."""

import numpy as np
import pytest
from scipy import ndimage

import gputv
from gputv._api.checking import nodata
from gputv.io import Image, Unknown

from .. import conic
from ..samples import holes, scene

IMAGE = scene((192, 200)).astype(np.float32)
OUTSIDE = np.hypot(*(np.indices(IMAGE.shape) - 96)) > 90


def declared(pixels, gone):
    return Image(np.where(gone, -9999, pixels), "YX", unknown=Unknown(-9999))


@pytest.mark.parametrize("seed", range(12))
def test_an_early_gap_is_a_bound_wherever_the_pixels_are_missing(backend, seed):
    rng = np.random.default_rng(seed)
    shape = [(7, 8), (1, 30), (4, 3, 5)][seed % 3]
    image, weight = rng.random(shape) ** 3, 10 ** rng.uniform(-3, 0)
    options = {"missing": rng.random(shape) < rng.uniform(0.05, 0.4), "channel_axis": None}
    options["spacing"] = tuple(rng.uniform(0.5, 2, len(shape)))
    options["model"] = ["tv", "tv-anisotropic", gputv.Huber(0.05), "tv"][seed % 4]
    if seed % 2:
        options |= {"weight_map": rng.uniform(0.1, 3, shape), "confidence": rng.uniform(0.2, 2, shape)}
    if seed % 4 == 3:
        options["weight_map"] = ~options["missing"]
    least = conic.minimum(image, weight, **options)[1]
    for count in (1, 3, 8, 30, 100):
        how = {"tol": 0, "max_iter": count, "backend": backend, "full_output": True}
        conic.assert_bounds(gputv.denoise(image, weight, **options, **how), least)


@pytest.mark.parametrize("weight", [0.02, 0.1])
def test_dead_pixels_add_few_iterations(weight):
    plain, dead = (
        gputv.denoise(IMAGE, weight, missing=missing, full_output=True)
        for missing in (None, holes(IMAGE.shape, 0.005))
    )
    assert dead.converged
    assert dead.iterations <= 2 * plain.iterations


@pytest.mark.parametrize("model", ["tv", "huber"])
def test_padding_takes_a_third_of_the_iterations_that_would_fill_it(model):
    filled = gputv.denoise(IMAGE, 0.1, model=model, missing=OUTSIDE, full_output=True)
    padded = gputv.denoise(declared(IMAGE, OUTSIDE), 0.1, model=model, full_output=True)
    assert padded.converged
    assert padded.iterations <= filled.iterations / 3
    assert np.array_equal(np.asarray(padded.image) == -9999, OUTSIDE)


def test_a_margin_of_nodata_is_as_if_cropped(backend, monkeypatch):
    monkeypatch.setattr("gputv._api.checking.nodata._FEWEST_TO_CUT", 0)  # for the conic solver's sake
    image, gone = scene((12, 40)), np.ones((12, 40), bool)
    gone[:, 3:32] = False
    how = {"tol": 1e-7, "backend": backend}
    found = np.asarray(gputv.denoise(declared(image, gone), 0.1, **how))
    np.testing.assert_allclose(found[:, 3:32], conic.minimum(image[:, 3:32], 0.1)[0], atol=1e-3)


def test_scattered_nodata_does_not_keep_the_known_pixels_apart():
    gone = OUTSIDE | holes(IMAGE.shape, 0.4)
    found = np.asarray(gputv.denoise(declared(IMAGE, gone), 0.1))
    np.testing.assert_allclose(found[~gone], gputv.denoise(IMAGE, 0.1, missing=gone)[~gone], atol=1e-6)


def amid_nodata(kind):
    """A wide hole with known pixels in it, where no sample of a few blocks need look."""
    gone, rows, columns = np.zeros((400, 420), bool), *np.indices((30, 30))
    gone[:, 200:] = True
    gone[150:180, 250:280] = {
        "scatter": holes((30, 30), 0.6),
        "checkerboard": (rows + columns) % 2 == 0,
        "islands": (rows % 10 > 2) | (columns % 10 > 2),
        "strip": rows >= 6,
        "lone": (rows != 9) | (columns != 9),
    }[kind]
    return gone


@pytest.mark.parametrize("kind", ["scatter", "checkerboard", "islands", "strip", "lone"])
def test_known_pixels_amid_wide_nodata_are_smoothed_as_if_it_were_filled(kind):
    image, gone, how = scene((400, 420)).astype(np.float32), amid_nodata(kind), {"tol": 0, "max_iter": 20}
    found = np.asarray(gputv.denoise(declared(image, gone), 0.1, **how))
    np.testing.assert_allclose(found[~gone], gputv.denoise(image, 0.1, missing=gone, **how)[~gone], atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_known_boxes_are_scipys_opening(seed):
    rng = np.random.default_rng(seed)
    sides = rng.integers(1, 9, 2 + seed % 2).tolist()
    known = rng.random([20] * len(sides)) > 1 / np.prod(sides)
    opened = ndimage.binary_opening(known, np.ones(sides))
    assert np.array_equal(nodata._in_boxes(known[None, None], sides)[0, 0], opened)

"""The verbs on an `Image` equal those on its plain arrays."""

import dask.array
import numpy as np
import pytest
import zarr

import gputv
from gputv.io import Geometry, Image, Unknown

from ..samples import ODD_PSF, holes, scene

STACK = (100 * scene((2, 4, 2, 20, 24))).astype(np.float32)
VOXEL = Geometry.from_steps({"Z": 0.6, "Y": 0.2, "X": 0.2}, "um")
IMAGE = Image(STACK, "TZCYX", VOXEL)
AS_ARRAYS = {"batch_axis": 0, "channel_axis": 2, "channels": "separate", "spacing": (3, 1, 1)}
FIXED = {"tol": 0, "max_iter": 8}


@pytest.mark.parametrize(
    ("verb", "arguments", "plain"),
    [
        (gputv.denoise, (5,), (5,)),
        (gputv.deblur, (ODD_PSF, 0.5), (ODD_PSF[None], 0.5)),
        (gputv.inpaint, (holes((20, 24)),), (np.broadcast_to(holes((20, 24)), (4, 20, 24)),)),
    ],
)
def test_each_verb_obeys_its_axes_and_voxel(backend, verb, arguments, plain):
    found = verb(IMAGE, *arguments, backend=backend, full_output=True, **FIXED)
    wanted = verb(STACK, *plain, backend=backend, full_output=True, **AS_ARRAYS, **FIXED)
    assert (found.image.axes, found.image.geometry, found.backend) == ("TZCYX", VOXEL, backend)
    np.testing.assert_allclose(found.image, wanted.image, atol=1e-3)
    assert found.energy == pytest.approx(wanted.energy)


def test_pixels_on_a_gpu_come_back_there(cupy):
    found = gputv.denoise(IMAGE.replace(pixels=cupy.asarray(STACK)), 5, full_output=True, **FIXED)
    assert (found.backend, type(found.image.pixels)) == ("cuda", cupy.ndarray)
    np.testing.assert_allclose(found.image.pixels.get(), gputv.denoise(IMAGE, 5, **FIXED), atol=1e-3)


def test_the_weights_of_many_calls_can_be_used_again_and_started_from():
    image = Image(STACK, "TICYX", unknown=Unknown(-1))
    found = gputv.denoise(image, full_output=True)
    assert found.weight.shape == found.sigma.shape == (2, 4, 2)
    np.testing.assert_allclose(gputv.denoise(image, found.weight), found.image, atol=0.3)
    assert gputv.denoise(image, found.weight, start=found, full_output=True).iterations < found.iterations
    with pytest.raises(gputv.ParameterError, match="same shape"):
        gputv.denoise(IMAGE, 1, start=found)


@pytest.mark.parametrize("kind", ["nodata", "nan", "masked"])
@pytest.mark.parametrize("place", ["new", "in place", "zarr", "lazy"])
def test_unknown_pixels_have_no_effect_and_come_back(kind, place):
    gone = holes(STACK.shape[1:]) | (np.arange(4) == 2)[:, None, None, None]
    pixels = np.where(gone, np.nan if kind == "nan" else -9999, STACK[0])
    unknown = {"nodata": Unknown(-9999), "nan": Unknown(nan=True), "masked": Unknown(mask=gone)}[kind]
    given = dask.array.from_array(pixels) if place == "lazy" else pixels.copy()
    out = {"in place": given, "zarr": zarr.zeros(pixels.shape, dtype="f4")}.get(place)
    found = gputv.denoise(Image(given, "TCYX", unknown=unknown), 5, out=out, **FIXED)
    assert out is None or found.pixels is out
    for item in range(4):
        plain = {"missing": gone[item], "channel_axis": 0, "channels": "separate"}
        wanted = pixels[item] if item == 2 else gputv.denoise(STACK[0, item], 5, **plain, **FIXED)
        np.testing.assert_allclose(
            np.asarray(found)[item], np.where(gone[item], pixels[item], wanted), atol=1e-3
        )


def test_inpainting_fills_what_it_declares():
    plane, gone = STACK[0, 0, 0], holes((20, 24))
    found = gputv.inpaint(Image(np.ma.masked_array(plane, gone), "YX"), None)
    assert np.array_equal(found, gputv.inpaint(plane, gone))
    assert not found.unknown.mask.any()
    with pytest.raises(gputv.ParameterError, match="declares no nodata"):
        gputv.inpaint(Image(plane, "YX"), None)


def test_a_mask_and_a_map_line_up_by_their_letters():
    mask, factors = holes((2, 4, 20, 24)), 1 + abs(scene((4, 20, 24), seed=3))
    given = {"missing": Image(mask, "CZYX"), "weight_map": Image(factors.T, "XYZ")}
    found = gputv.denoise(Image(STACK[0], "ZCYX"), 5, **given, **FIXED)
    plain = {"missing": mask.swapaxes(0, 1), "weight_map": factors, "channel_axis": 1, "channels": "separate"}
    np.testing.assert_allclose(found, gputv.denoise(STACK[0], 5, **plain, **FIXED), atol=1e-3)


def test_the_noise_is_of_each_channel_without_unknown_pixels(rng):
    pixels = 50 + np.reshape([2, 6], (2, 1, 1)) * rng.standard_normal((3, 2, 90, 90))
    pixels[:, :, ::7, ::5] = -9999
    found = gputv.estimate_noise(Image(pixels, "TCYX", unknown=Unknown(-9999)))
    assert found == pytest.approx([2, 6], rel=0.1)


def test_a_masked_second_exposure(rng):
    first, second = 5 + 0.01 * rng.standard_normal((2, 120, 120))
    second = np.ma.masked_equal(np.where(holes(second.shape), -9999, second), -9999)
    assert gputv.estimate_noise(first, second=second) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (STACK[0, 0, 0], {"time_step": 1}, "needs an Image"),
        (STACK[0, 0, 0], {"rescale": True, "dtype": "u1"}, "needs a gputv.io.Image"),
        (STACK[0, 0, 0], {"missing": Image(holes((20, 24)), "YX")}, "pass its pixels"),
        (IMAGE, {"rescale": True}, "rescale needs dtype"),
        (IMAGE, {"spacing": (1, 2)}, "each of the axes ZYX"),
        (IMAGE, {"missing": "mask.png"}, "gputv.io.read"),
        (IMAGE, {"batch_axis": 7}, "no such free axis"),
        (Image(STACK[0, 0], "CYX"), {"time_step": 2}, "needs a time axis"),
    ],
)
def test_mistakes_are_named(image, options, words):
    with pytest.raises(gputv.GputvError, match=words):
        gputv.denoise(image, 1, **options)

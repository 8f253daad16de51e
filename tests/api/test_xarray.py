"""A DataArray's names say what its axes are."""

import numpy as np
import pytest
import xarray

import gputv
import gputv.xarray

from ..samples import ODD_PSF, holes, scene

VALUES = (np.reshape([1, 100], (2, 1, 1)) * scene((3, 2, 20, 24))).astype(np.float32)
COORDINATES = {"time": np.arange(3).astype("M8[D]"), "band": ["red", "nir"], "y": -2.0 * np.arange(20)}
ARRAY = xarray.DataArray(VALUES, COORDINATES, ("time", "band", "y", "x"), "radiance", {"units": "W"})
APART = {"batch_axis": 0, "channel_axis": 1, "channels": "separate"}
FIXED = {"tol": 0, "max_iter": 8}


def close(found, wanted):
    np.testing.assert_allclose(found, wanted, atol=1e-3)


def test_the_function_obeys_the_names_and_returns_numpy(backend):
    found = gputv.denoise(ARRAY, 3, backend=backend, **FIXED)
    assert type(found) is np.ndarray
    close(found, gputv.denoise(VALUES, 3, **APART, **FIXED))
    close(gputv.denoise(ARRAY[0], 3, backend=backend, **FIXED), found[0])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("order", [ARRAY.dims, ("x", "band", "y", "time")])
def test_the_accessor_keeps_all_but_the_values(order, lazy):
    array = ARRAY.transpose(*order).chunk(y=7) if lazy else ARRAY.transpose(*order)
    found = array.gputv.denoise(full_output=True)
    xarray.testing.assert_identical(found.image.copy(data=array.values), array.compute())
    assert found.weight.shape == (3, 2)
    assert abs(found.image.sel(band="red") - array.sel(band="red")).max() < 1
    close(found.image.mean(("y", "x")), array.mean(("y", "x")))


@pytest.mark.parametrize(
    ("named", "plain"),
    [
        ({"channel_axis": "band"}, {"batch_axis": 0, "channel_axis": 1}),
        ({"batch_axis": "time"}, APART),
        ({"batch_axis": ("time", "band")}, {"batch_axis": (0, 1)}),
        ({"spacing": {"y": 2}}, APART | {"spacing": (2, 1)}),
        ({"spacing": {"time": 3}}, {"channel_axis": 1, "channels": "separate", "spacing": (3, 1, 1)}),
        ({"time_step": 3}, {"channel_axis": 1, "channels": "separate", "spacing": (3, 1, 1)}),
        # What says all by position means what it does for any array.
        ({"channel_axis": None}, {"channel_axis": None}),
        ({"spacing": (4, 3, 2, 1)}, {"spacing": (4, 3, 2, 1)}),
    ],
)
def test_axes_by_name(named, plain):
    close(ARRAY.gputv.denoise(3, **named, **FIXED), gputv.denoise(VALUES, 3, **plain, **FIXED))


def test_names_that_say_nothing():
    array = xarray.DataArray(VALUES[:, 0].repeat(2, 0), dims=("a", "b", "d"))
    assert np.array_equal(array.gputv.denoise(3), gputv.denoise(array.values, 3))
    assert np.array_equal(
        array.gputv.denoise(3, batch_axis="a"), gputv.denoise(array.values, 3, batch_axis=0)
    )
    found = array.rename(b="lat", d="lon").gputv.denoise(3, full_output=True)
    assert "'a' has no known meaning" in found.notes[0]
    for options in ({"batch_axis": "z"}, {"spacing": {"z": 1}}):
        with pytest.raises(gputv.ParameterError, match="names 'z'"):
            array.gputv.denoise(3, **options)


def test_coordinates_give_a_voxel_only_with_their_units():
    volume = ARRAY[:, 1].drop_vars("time").rename(time="z").assign_coords(z=[0, 6e3, 12e3], x=np.arange(24.0))
    close(volume.gputv.denoise(3, **FIXED), gputv.denoise(volume.values, 3, channel_axis=None, **FIXED))
    for name, unit in zip("zyx", ("nm", "um", "um"), strict=True):
        volume[name].attrs["units"] = unit
    close(volume.gputv.denoise(3, **FIXED), gputv.denoise(volume.values, 3, spacing=(6, 2, 1), **FIXED))


def test_nan_and_nodata_are_unknown_until_they_are_inpainted():
    gone, plane = holes((20, 24)), ARRAY[0, 1]
    marked = plane.where(~gone, -9999).where(~gone | (np.arange(24) < 12)).assign_attrs(_FillValue=-9999)
    close(
        marked.gputv.denoise(3, **FIXED),
        np.where(gone, marked, gputv.denoise(plane.values, 3, missing=gone, **FIXED)),
    )
    close(marked.gputv.inpaint(), gputv.inpaint(plane.values, gone))


def test_a_mask_lines_up_by_its_names_and_coordinates():
    mask = xarray.DataArray(holes((20, 24)), {"y": ARRAY.y}, ("y", "x"))
    found = ARRAY.gputv.deblur(ODD_PSF, 0.5, missing=mask[::-1].T, **FIXED)
    close(found, gputv.deblur(VALUES, ODD_PSF, 0.5, missing=mask.values, **APART, **FIXED))

"""The stand-in takes what scikit-image's function takes."""

import numpy as np
import pytest
from skimage import restoration

from gputv.compat import denoise_tv_chambolle

from ..samples import scene


@pytest.mark.parametrize(
    ("shape", "channel_axis"),
    [
        ((30,), None),
        ((5, 6, 4, 3), None),
        ((5, 2, 6, 4, 3), 1),
        ((3, 4, 2, 3, 4), None),
        ((2, 3, 2, 1, 2, 3, 2), None),
    ],
)
def test_any_number_of_axes(shape, channel_axis):
    image = scene(shape)
    wanted = restoration.denoise_tv_chambolle(image, 0.03, 0, 3000, channel_axis=channel_axis)
    np.testing.assert_allclose(
        denoise_tv_chambolle(image, 0.03, 1e-6, channel_axis=channel_axis), wanted, atol=2e-3
    )


@pytest.mark.parametrize(
    "dtype", ["?", "u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8", "g", ">f4", ">u2"]
)
def test_every_dtype(dtype):
    image, dtype = scene((8, 9)) / 1.5, np.dtype(dtype)
    if dtype.kind in "iu":
        image = (image - 0.4 * (dtype.kind == "i")) * np.iinfo(dtype).max
    image = (image > 0.4 if dtype.kind == "b" else image).astype(dtype)
    found, wanted = denoise_tv_chambolle(image), restoration.denoise_tv_chambolle(image, 0.1, 0, 3000)
    assert found.dtype == wanted.dtype
    np.testing.assert_allclose(found, wanted, atol=3e-3)

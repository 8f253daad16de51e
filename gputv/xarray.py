"""Importing this gives every ``xarray.DataArray`` the verbs, as ``array.gputv.denoise()``.

>>> import numpy as np, xarray, gputv.xarray
>>> bands = xarray.DataArray(np.array([[[0.0, 0, 1, 1]], [[5, 5, 5, 5]]]), dims=("band", "y", "x"))
>>> bands.gputv.denoise(0.2, tol=1e-9).sel(band=0).values.round(3)
array([[0.1, 0.1, 0.9, 0.9]])
"""

from __future__ import annotations

import dataclasses as _dataclasses
from typing import Any as _Any

from ._api import verbs as _verbs
from ._api.solution import Solution as _Solution
from ._problems.extras import imported as _imported

__all__ = ["Accessor"]

_xarray = _imported("xarray", "xarray", "gputv.xarray")


@_xarray.register_dataarray_accessor("gputv")
class Accessor:
    """Each verb takes the arguments of gputv's own, and returns a DataArray like this one.

    Its name, coordinates and attributes are kept. With ``full_output`` it is the `gputv.Solution`'s image.
    ``channel_axis``, ``batch_axis`` and a dict of ``spacing`` may name dimensions.
    """

    def __init__(self, array: _Any) -> None:
        self._array = array

    def denoise(self, weight: _Any = None, **options: _Any) -> _Any:
        """See `gputv.denoise`."""
        return self._labelled(_verbs.denoise(self._array, weight, **options))

    def deblur(self, psf: _Any = None, weight: _Any = None, **options: _Any) -> _Any:
        """See `gputv.deblur`."""
        return self._labelled(_verbs.deblur(self._array, psf, weight, **options))

    def inpaint(self, missing: _Any = None, weight: _Any = None, **options: _Any) -> _Any:
        """See `gputv.inpaint`. Without ``missing``, it fills NaN and the array's nodata value."""
        return self._labelled(_verbs.inpaint(self._array, missing, weight, **options))

    def estimate_noise(self, **options: _Any) -> _Any:
        """See `gputv.estimate_noise`."""
        return _verbs.estimate_noise(self._array, **options)

    def _labelled(self, found: _Any) -> _Any:
        if isinstance(found, _Solution):
            image, pilot = (
                each if each is None else self._labelled(each) for each in (found.image, found.pilot)
            )
            return _dataclasses.replace(found, image=image, pilot=pilot)
        result = self._array.copy(data=found)
        if result.dtype != self._array.dtype:  # these would store it as the old type again
            stale = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value")
            result.encoding = {key: value for key, value in result.encoding.items() if key not in stale}
        return result

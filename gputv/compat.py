"""Stand-ins for other libraries' functions."""

from __future__ import annotations

from typing import Any as _Any

import numpy as _np

from ._api.checking import inputs as _inputs
from ._api.problem import Problem as _Problem
from ._api.solve import solve as _solve
from ._problems import validation as _validation

__all__ = ["denoise_tv_chambolle"]


class _AnyAxes(_Problem):
    _most_axes = 62  # NumPy's limit, less a field's components and channels


def denoise_tv_chambolle(
    image: _Any,
    weight: float = 0.1,
    eps: float = 2.0e-4,
    max_num_iter: int = 200,
    *,
    channel_axis: int | None = None,
) -> _Any:
    """``skimage.restoration.denoise_tv_chambolle``, but converged.

    As there, integers are scaled to 0..1 or -1..1 and give float64, float16 gives float32, long double gives
    float64, channels are separate, and there may be any number of axes. ``eps`` bounds the proven relative
    gap, where scikit-image bounds the last change in energy. ``max_num_iter`` can raise gputv's own limit,
    but does not cut a solve short. Masked pixels are unknown, and are filled in.
    """
    image, missing = _inputs.as_array("image", image), _inputs.own_mask(image)
    if image.dtype.kind in "iu":
        image = (image / _np.iinfo(image.dtype).max).clip(-1.0, 1.0)
    single = image.dtype.kind == "f" and image.dtype.itemsize <= 4
    if image.dtype != (dtype := _np.dtype(_np.float32 if single else _np.float64)):
        image = image.astype(dtype)
    least = 100 * float(_np.finfo(image.dtype).eps) if single else 1e-8
    weight = _validation.number("weight", weight)
    return _solve(
        _AnyAxes(image, weight, channel_axis=channel_axis, channels="separate", missing=missing),
        tol=min(max(_validation.number("eps", eps) / 10, least), 1e-4),
        max_iter=max(_validation.whole("max_num_iter", max_num_iter, 0), 50_000),
    )

"""The functions that most callers need."""

from __future__ import annotations

import dataclasses
import difflib
from typing import Any

import numpy as np

from .._noise.survey import Survey
from .inputs import own_mask
from .problem import Problem
from .request import check
from .solve import solve
from .source import Source, reading_dtype

_MODELLING = {field.name for field in dataclasses.fields(Problem)} - {"psf", "boundary", "keep_known"}
_SOLVING = set(solve.__kwdefaults__ or ())


def _restore(verb: str, image: Any, weight: Any, options: dict[str, Any], **fixed: Any) -> Any:
    for name in options.keys() - _MODELLING - _SOLVING:
        close = difflib.get_close_matches(name, sorted(_MODELLING | _SOLVING), 1)
        hint = (
            "; use gputv.deblur"
            if name in ("psf", "boundary")
            else f"; did you mean {close[0]!r}?"
            if close
            else ""
        )
        raise TypeError(f"{verb}() got an unexpected keyword argument {name!r}{hint}")
    problem = Problem(image, weight, **fixed, **{name: options[name] for name in options.keys() & _MODELLING})
    return solve(problem, **{name: options[name] for name in options.keys() & _SOLVING})


def denoise(image: Any, weight: Any = None, **options: Any) -> Any:
    """Minimise ``data(u, image) + weight R(u)``: by default ``|u - image|² / 2 + weight TV(u)``.

    The result has the input's shape, dtype and device. The weight is in the image's own units, and None
    chooses it. `Problem` lists the options that describe the image (``model``, ``noise``, ``missing``,
    ``bounds``, ``spacing``, ``channel_axis``, ...), and `solve` the rest (``tol``, ``backend``,
    ``full_output``, ...).

    >>> import numpy as np
    >>> denoise(np.array([0, 0, 4000, 4000], np.uint16), 800, tol=1e-5)
    array([ 400,  400, 3600, 3600], dtype=uint16)
    """
    return _restore("denoise", image, weight, options)


def deblur(image: Any, psf: Any, weight: Any = None, *, boundary: str = "free", **options: Any) -> Any:
    """Minimise ``data(psf * u, image) + weight R(u)``, with the options of `denoise`.

    The PSF is normalised to sum 1, and its origin is at ``size // 2``; `gputv.psf` makes common ones. A
    ``"free"`` boundary assumes nothing about the scene beyond the frame, and a ``"periodic"`` one wraps.
    """
    if psf is None:
        raise TypeError("deblur needs a psf; gputv.psf makes common ones")
    return _restore("deblur", image, weight, options, psf=psf, boundary=boundary)


def inpaint(image: Any, missing: Any, weight: Any = None, **options: Any) -> Any:
    """Fill in the pixels where ``missing`` is True, with the options of `denoise`.

    Without a weight or anything that guides one, the known pixels stay exactly as they are.
    """
    if missing is None and not np.ma.isMaskedArray(image) and own_mask(image) is None:
        raise TypeError("inpaint needs missing, a boolean mask that is True where the image is unknown")
    keep = weight is None and all(options.get(name) is None for name in ("sigma", "rule", "flat", "second"))
    return _restore("inpaint", image, weight, {**options, "missing": missing}, keep_known=keep)


def estimate_noise(
    image: Any,
    *,
    channel_axis: int | str | None = "auto",
    missing: Any = None,
    flat: Any = None,
    second: Any = None,
) -> Any:
    """The standard deviation of the image's noise, in its own units.

    Returns a float, or an array with one value for each channel. The noise may be correlated, and where it
    varies with brightness this is its root mean square over the image. Clipped, constant and missing regions
    are ignored, and so are outliers. ``flat`` or ``second`` tell noise from texture, as for `denoise`.
    """
    request = check(
        Problem(
            image, channel_axis=channel_axis, channels="coupled", missing=missing, flat=flat, second=second
        )
    )
    source = Source.of(request, request.observations[0], 0, 0, reading_dtype(request.image))
    again = None if request.second is None else source.of_exposure(request.second)
    levels = [noise.sigma for noise in Survey.of(source, request.flat, again).noises]
    return levels[0] if request.layout.channel is None else np.array(levels)

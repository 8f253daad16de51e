"""The functions that most callers need."""

from __future__ import annotations

import dataclasses
from typing import Any, Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from .._backends.arrays import Array
from .._diagnostics.errors import ParameterTypeError
from .._diagnostics.messages import Notes
from .._image.image import Image
from .._noise.survey import Survey
from .._problems.validation import whole
from . import blind
from .checking.arguments import check
from .checking.inputs import own_mask
from .images.labelled import is_labelled, translated, with_image
from .images.noise import noise_of
from .images.restoring import of_one_picture
from .keywords import Options, verb
from .problem import Problem
from .running.source import Source
from .solution import Solution
from .solve import solve

_MODELLING = {field.name for field in dataclasses.fields(Problem)}


def _restore(**arguments: Any) -> Any:
    """Gives each argument of a verb to `Problem` or to `solve`, whichever takes it."""
    modelling = {name: arguments.pop(name) for name in arguments.keys() & _MODELLING}
    return solve(Problem(**modelling), **arguments)


@overload
def denoise(
    image: Array,
    weight: ArrayLike | None = None,
    *,
    missing: Array | None = None,
    full_output: Literal[True],
    **options: Unpack[Options],
) -> Solution: ...
@overload
def denoise(
    image: Array,
    weight: ArrayLike | None = None,
    *,
    missing: Array | None = None,
    full_output: bool = False,
    **options: Unpack[Options],
) -> Array: ...
@verb
def denoise(
    image: Array,
    weight: ArrayLike | None = None,
    *,
    missing: Array | None = None,
    full_output: bool = False,
    **options: Unpack[Options],
) -> Array | Solution:
    """Remove noise, by minimising ``data(u, image) + weight R(u)``.

    By default that is ``|u - image|² / 2 + weight TV(u)``.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, DLPack, Zarr or Dask array of real or complex numbers, with one to four spatial axes.
        A `gputv.io.Image`, or a DataArray with named dimensions, says itself what its axes are.
    weight : float or sequence, optional
        In the image's own units; larger is smoother. None chooses it from the image. A sequence gives one
        for each batch item, or for each channel that is solved on its own.
    missing : boolean array, optional
        True where the image is unknown. Those pixels are filled in.
    {shared}

    Examples
    --------
    >>> import numpy as np
    >>> denoise(np.array([0, 0, 4000, 4000], np.uint16), 800, tol=1e-5)
    array([ 400,  400, 3600, 3600], dtype=uint16)
    """
    return _restore(image=image, weight=weight, missing=missing, full_output=full_output, **options)


@overload
def deblur(
    image: Array,
    psf: Array | None = None,
    weight: ArrayLike | None = None,
    *,
    boundary: str = "free",
    missing: Array | None = None,
    full_output: Literal[True],
    **options: Unpack[Options],
) -> Solution: ...
@overload
def deblur(
    image: Array,
    psf: Array | None = None,
    weight: ArrayLike | None = None,
    *,
    boundary: str = "free",
    missing: Array | None = None,
    full_output: bool = False,
    **options: Unpack[Options],
) -> Array: ...
@verb
def deblur(
    image: Array,
    psf: Array | None = None,
    weight: ArrayLike | None = None,
    *,
    boundary: str = "free",
    missing: Array | None = None,
    full_output: bool = False,
    **options: Unpack[Options],
) -> Array | Solution:
    """Undo a blur, by minimising ``data(psf * u, image) + weight R(u)``.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, DLPack, Zarr or Dask array of real or complex numbers, with one to four spatial axes.
        A `gputv.io.Image`, or a DataArray with named dimensions, says itself what its axes are.
    psf : array, optional
        The blur, with one axis for each spatial axis. It is normalised to sum 1, and its origin is at
        ``size // 2``. With the image's channel axis too, each channel has its own. `gputv.psf` makes common
        ones, and prepares a measured one. Without it, that of each picture is estimated, and a picture in
        which none is found comes back as it is.
    weight : float or sequence, optional
        In the image's own units; larger is smoother. None chooses it from the image. A sequence gives one
        for each batch item, or for each channel that is solved on its own.
    boundary : {"free", "periodic"}, default "free"
        "free" assumes nothing about the scene beyond the frame, and "periodic" wraps.
    missing : boolean array, optional
        True where the image is unknown. Those pixels are filled in.
    {shared}

    Examples
    --------
    >>> import numpy as np
    >>> deblur(np.array([0, 0, 25, 75, 100, 100], np.uint8), [1, 2, 1], 0.1, tol=1e-5)
    array([  0,   0,   0, 100, 100, 100], dtype=uint8)
    """
    psf = blind.ESTIMATE if psf is None else psf
    given = {"psf": psf, "boundary": boundary, "missing": missing, "full_output": full_output}
    return _restore(image=image, weight=weight, **given, **options)


@overload
def inpaint(
    image: Array,
    missing: Array | None,
    weight: ArrayLike | None = None,
    *,
    full_output: Literal[True],
    **options: Unpack[Options],
) -> Solution: ...
@overload
def inpaint(
    image: Array,
    missing: Array | None,
    weight: ArrayLike | None = None,
    *,
    full_output: bool = False,
    **options: Unpack[Options],
) -> Array: ...
@verb
def inpaint(
    image: Array,
    missing: Array | None,
    weight: ArrayLike | None = None,
    *,
    full_output: bool = False,
    **options: Unpack[Options],
) -> Array | Solution:
    """Fill in unknown pixels, by minimising ``data(u, image) + weight R(u)`` with no data there.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, DLPack, Zarr or Dask array of real or complex numbers, with one to four spatial axes.
        A `gputv.io.Image`, or a DataArray with named dimensions, says itself what its axes are.
    missing : boolean array or None
        True where the image is unknown. A masked array, an `Image` or a DataArray has its own, for None.
    weight : float or sequence, optional
        In the image's own units; larger smooths the known pixels more. Without it, or ``sigma``, ``rule``,
        ``flat`` or ``second`` to guide one, they stay exactly as they are.
    {shared}

    Examples
    --------
    >>> import numpy as np
    >>> inpaint(np.array([7, 7, 0, 7], np.uint8), np.array([False, False, True, False]))
    array([7, 7, 7, 7], dtype=uint8)
    """
    knows_its_own = isinstance(image, Image) or is_labelled(image) or np.ma.isMaskedArray(image)
    if missing is None and not knows_its_own and own_mask(image) is None:
        raise ParameterTypeError(
            "inpaint needs missing, a boolean mask that is True where the image is unknown",
            parameter="missing",
        )
    keep_known = weight is None and all(
        options.get(name) is None for name in ("sigma", "rule", "flat", "second")
    )
    given = {"missing": missing, "keep_known": keep_known, "full_output": full_output}
    return _restore(image=image, weight=weight, **given, **options)


def estimate_psf(
    image: Any, size: int | None = None, *, channel_axis: int | str | None = "auto", missing: Any = None
) -> np.ndarray:
    """The PSF of camera shake or defocus in one picture, as `gputv.deblur` finds it when it is given none.

    ``size`` is the most pixels that it may span. By default that is found too, up to a third of the picture.
    If the picture is sharp, or no estimate passes its checks, the PSF is one pixel.
    """
    size = None if size is None else whole("size", size)
    problem = Problem(image, psf=blind.ESTIMATE, channel_axis=channel_axis, missing=missing)
    problem = translated(problem) if is_labelled(image) else problem
    problem = problem if isinstance(problem.image, Image) else with_image(problem, Notes())
    return blind.estimated_psf(of_one_picture(problem) if isinstance(problem.image, Image) else problem, size)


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
    are ignored, and so are outliers. ``flat`` or ``second`` tell noise from texture, as for `denoise`. For a
    complex image it is that of one part, real or imaginary. For an `Image` of several items it is over all.
    """
    problem = Problem(
        image, channel_axis=channel_axis, channels="separate", missing=missing, flat=flat, second=second
    )
    problem = translated(problem) if is_labelled(image) else problem
    return (
        noise_of(problem, _noise_of_items)
        if isinstance(problem.image, Image)
        else _noise_of_items(problem)[0]
    )


def _noise_of_items(problem: Problem) -> list[Any]:
    request, found = check(problem), []
    for item in range(request.layout.items):
        source = Source(request.layout, request.primary, item, slice(None), None, request.reading_dtype)
        again = None if request.second is None else source.of_exposure(request.second)
        levels = np.array([noise.sigma for noise in Survey.of(source, request.flat, again).noises])
        if request.layout.is_complex:
            levels = np.hypot(*levels.reshape(2, -1)) / np.sqrt(2)
        found.append(float(levels[0]) if request.layout.channel is None else levels)
    return found

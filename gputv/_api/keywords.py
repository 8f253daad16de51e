"""The keywords that `denoise`, `deblur` and `inpaint` share: their types, their text, and hints for typos."""

from __future__ import annotations

import difflib
import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import ParamSpec, TypeAlias, TypedDict, TypeVar

from numpy.typing import ArrayLike, DTypeLike

from .._backends.arrays import Array
from .._diagnostics.errors import ParameterTypeError
from .._problems.models import Model, Noise, Term
from .._solvers.driver import Check
from .._solvers.methods.base import Method
from .problem import Problem
from .solution import Solution
from .solve import solve

_P = ParamSpec("_P")
_R = TypeVar("_R")

RegionLike: TypeAlias = slice | tuple[slice, ...] | ArrayLike
Bounds: TypeAlias = tuple[float | None, float | None]


class Options(TypedDict, total=False):
    """Each is a field of `Problem` or a keyword of `solve`, which has its default."""

    model: str | Model
    noise: Noise
    weight_map: Array | None
    confidence: Array | None
    sigma: ArrayLike | None
    rule: str | None
    strength: float
    flat: RegionLike | None
    second: Array | None
    bounds: Bounds | None
    spacing: Sequence[float] | Mapping[str, float] | float | None
    channel_axis: int | str | None
    batch_axis: int | str | Sequence[int | str] | None
    channels: str | None
    mosaic: bool | None
    terms: Sequence[Term]
    time_step: float | None
    rescale: bool
    keep_clipped: bool
    refine: bool
    debias: bool
    backend: str
    method: str | Method
    tol: float
    max_iter: int
    dtype: DTypeLike | None
    out: Array | None
    memory: int | str | None
    checkpoint: str | os.PathLike[str] | None
    callback: Callable[[Check], object] | None
    start: Solution | None


_TEXT = """\
model : str or model, default "tv"
    "tv", "tv-anisotropic", "tgv", "huber", "dgtv", "dgtgv", "ctgv", or a value such as `TGV`.
noise : str, Mixed or Poisson, default "gaussian"
    "gaussian", "impulse", "poisson" or "mixed". It decides the data term.
weight_map : array, optional
    A non-negative factor on the weight at each pixel, of the spatial shape. 0 protects a region.
confidence : array, optional
    A non-negative factor on each pixel's data term, such as a relative inverse variance. 0 is missing.
    Neither map changes the automatic weight, so scale each to 1 where that weight should apply.
sigma : float or sequence, optional
    The noise's standard deviation, if it is known. It guides the automatic weight.
rule : {"sure", "discrepancy"}, optional
    How the automatic weight is chosen.
strength : float, default 1
    A factor on the automatic weight.
flat : slices or boolean array, optional
    A region where the scene is flat, which tells noise from texture.
second : array, optional
    A second exposure of the same scene, for the same purpose.
bounds : (low, high), optional
    Limits on the result. None leaves a side open.
spacing : float or sequence, optional
    The grid step of each spatial axis. With inf, no differences are taken along that axis.
channel_axis : int, None or "auto", default "auto"
    "auto" takes a last axis of length 3 or 4 as channels, given three or more axes.
batch_axis : int or tuple of int, optional
    The axes of separate images.
channels : {"coupled", "separate", "decorrelated"}, optional
    The default is "coupled" with a weight. Without one it is "decorrelated", or "separate" if their noise
    differs widely.
mosaic : bool, optional
    Whether it is a sensor's 2 x 2 colour mosaic, whose four planes are then restored apart. Without a weight,
    the default looks for one.
terms : sequence of Term
    Further data terms, each with its own observation, noise and PSF.
time_step : float, optional
    For a `gputv.io.Image` or a DataArray: smooth along time too, with frames this many pixels apart.
rescale : bool, default False
    For an `Image`, with ``dtype``: map white to white, such as 65535 to 255, or 1.0 to 255.
keep_clipped : bool, default False
    In deblurring, trust clipped highlights. Otherwise a file's are filled in, and an array's get a warning.
refine : bool, default False
    Follow a denoising with shrinkage in cosine blocks, which keeps texture and leaves no stairs.
debias : bool, default False
    Follow a denoising with steps that give objects back their contrast and their light. With either, the
    result has no gap, and ``Solution.pilot`` is the certified solve.
backend : {"auto", "cuda", "native", "numpy"}, default "auto"
    A named back end that cannot run is an error.
method : str or method, default "auto"
    "pdr", "chambolle-pock", "newton", "dr-pcg", "subspace", or a value such as `PDR`.
tol : float, default 1e-3
    Stop when ``gap <= tol * energy``. With 0, exactly ``max_iter`` iterations are run.
max_iter : int, default 20000
    A solve that ends here, short of ``tol``, gives a `ConvergenceWarning`.
dtype : dtype, optional
    The result's, if not the input's. Integers are rounded and saturated, but never rescaled.
out : array, optional
    An array to fill, which may be a Zarr array or a memory map.
memory : int or str, optional
    A budget such as "2GB", past which the image is solved in tiles.
checkpoint : path, optional
    A folder for the tiles' state. A run that was killed resumes from it.
callback : callable, optional
    Called with each `Check`. Raising StopIteration ends that solve.
start : Solution, optional
    An earlier solution for an image of the same shape, to start from.
full_output : bool, default False
    Return a `Solution` in place of the image.

Returns
-------
array or Solution
    The image, with the input's shape, dtype and device, and an `Image` for an `Image`. A `Solution` also has
    the weight, the energy and the gap, which bounds how far that energy is from the least."""


def _hint(name: str, known: Sequence[str]) -> str:
    if name in ("psf", "boundary"):
        return "; use gputv.deblur"
    close = difflib.get_close_matches(name, known, 1)
    return f"; did you mean {close[0]!r}?" if close else ""


def verb(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Spells out the `Options` in its signature and docstring, and suggests a keyword for a wrong one."""
    signature = inspect.signature(function)
    *own, full_output, _ = signature.parameters.values()
    declared = {**inspect.signature(Problem).parameters, **inspect.signature(solve).parameters}
    shared = [
        declared[name].replace(annotation=kind.__forward_arg__)
        for name, kind in Options.__annotations__.items()
    ]
    signature = signature.replace(parameters=[*own, *shared, full_output])
    known = list(signature.parameters)

    @functools.wraps(function)
    def checked(*args: _P.args, **keywords: _P.kwargs) -> _R:
        for name in keywords:
            if name not in known:
                raise ParameterTypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}{_hint(name, known)}",
                    parameter=name,
                )
        return function(*args, **keywords)

    checked.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{shared}", _TEXT)
    checked.__signature__ = signature  # type: ignore[attr-defined]
    return checked

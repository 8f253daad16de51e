"""Deblurs with a PSF that is estimated from the picture."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._backends.arrays import to_host
from .._backends.grid import Box
from .._backends.selection import host_backend
from .._diagnostics.errors import UnsupportedError
from .._diagnostics.messages import Name, Notes
from .._problems.clipping import Clipping
from .._solvers.blind.estimate import SMALLEST, PsfEstimate
from .._solvers.driver import Run
from .._tiles.checkpoint import recorded
from .._tiles.tiling import Tiling
from .checking import highlights, inputs
from .checking.arguments import check
from .checking.layout import AXIS_KEYWORDS, Layout
from .checking.request import Request, Settings
from .problem import Problem
from .running.source import Source
from .scene import solve_array
from .solution import Solution

ESTIMATE = "estimate"  # as the psf of a `Problem`

_SIDE, _SEARCHED = 2048, 8192  # of the region that the estimate reads, and of that within which it is chosen
_OVERVIEW = 256
_MOST_CLIPPED = 0.7
_FINDINGS = {
    "sharp": "no blur was found, so none was removed",
    "doubtful": "no PSF was found that sharpens it without ringing, so no blur was removed",
}


def is_asked(problem: Problem) -> bool:
    return isinstance(problem.psf, str) and problem.psf == ESTIMATE


def _checked(problem: Problem, settings: Settings, notes: Notes) -> Request:
    """As for any PSF, so that a mistake shows before the search."""
    image = inputs.as_array("image", problem.image)
    layout = Layout.of(tuple(image.shape), problem.channel_axis, problem.batch_axis)
    if (count := len(layout.kept)) != 2:
        remedy = (
            "give ",
            Name("psf"),
            *(", or name any separate pictures with ", AXIS_KEYWORDS[-1]) * (count > 2),
        )
        raise UnsupportedError(
            f"a PSF can be estimated for two spatial axes, but it has {count}", remedy, "psf"
        )
    if problem.terms:
        raise UnsupportedError("a Problem with further terms needs a psf", parameter="psf")
    some = np.ones([3 if axis in layout.kept else 1 for axis in layout.spatial])
    return check(replace(problem, psf=some, keep_clipped=True), settings, notes)


def _read(request: Request, box: Box, clipping: Clipping | None) -> tuple[np.ndarray, np.ndarray]:
    """The mean of its colours, with NaN where any is missing, and where any is clipped."""
    source = Source(request.layout, request.primary, 0, slice(None), None, request.reading_dtype)
    colours = to_host(source.load(box)[0])[0]
    return colours.mean(axis=0), (colours == (clipping.white if clipping else math.nan)).any(axis=0)


def _region(request: Request, clipping: Clipping | None) -> Box:
    """All of a picture, or the part of a large one that has the most edges."""
    from .._solvers.blind.pyramid import richest

    shape = request.layout.grid_shape
    if math.prod(shape) <= 1.25 * _SIDE**2:
        return tuple(map(slice, shape))
    binning = min(math.ceil(min(max(shape), _SEARCHED) / _OVERVIEW), *shape)
    searched = tuple(min(n, _SEARCHED) // binning * binning for n in shape)
    origin, rows = [(n - m) // 2 for n, m in zip(shape, searched, strict=True)], []

    def moved(box: Box) -> Box:
        return tuple(
            slice(side.start + start, side.stop + start) for side, start in zip(box, origin, strict=True)
        )

    for band in Tiling(searched, (4 * binning, searched[1])).boxes():
        pair = np.array(_read(request, moved(band), clipping))
        rows.append(pair.reshape(2, -1, binning, searched[1] // binning, binning).mean(axis=(2, 4)))
    grey, clipped = np.concatenate(rows, axis=1)
    usable = np.where(np.isnan(grey), 0, 1 - clipped)
    return moved(richest(np.nan_to_num(grey), usable, searched, [min(n, _SIDE) for n in searched]))


def _clipping(problem: Problem, request: Request) -> Clipping | None:
    if problem.keep_clipped or request.primary.noise.removes_outliers:
        return None
    return highlights.found_in(request.image, request.layout, most=_MOST_CLIPPED)


def _estimate(request: Request, clipping: Clipping | None, size: int | None) -> PsfEstimate:
    from .._solvers.blind.search import estimate

    layout = request.layout
    if began := next(filter(None, recorded(request.settings.checkpoint, "estimate")), None):
        found = PsfEstimate(np.array(began[0]), began[1])
    else:
        grey, clipped = _read(request, _region(request, clipping), clipping)
        found = estimate(grey, clipped, size, host_backend())
        psf = found.psf if layout.kept[0] < layout.kept[1] else found.psf.T
        dropped = [place for place, axis in enumerate(layout.spatial) if axis not in layout.kept]
        found = found._replace(psf=np.expand_dims(psf, dropped))
    if found.finding == "blurred":
        sides = " x ".join(
            str(n) for n, a in zip(found.psf.shape, layout.spatial, strict=True) if a in layout.kept
        )
        request.notes.note(f"a PSF of {sides} pixels was estimated; any gap is for that PSF")
    elif min(layout.grid_shape) < SMALLEST:
        request.notes.note(f"under {SMALLEST} pixels across, no PSF can be estimated, so no blur was removed")
    else:
        request.notes.note(_FINDINGS[found.finding], "; if you know the blur, give ", Name("psf"))
    return found


def estimated_psf(problem: Problem, size: int | None) -> np.ndarray:
    request = _checked(problem, Settings(), Notes())
    return _estimate(request, _clipping(problem, request), size).psf


def _unblurred(problem: Problem) -> Problem:
    """Without a weight of the caller's, its solution is the picture itself."""
    weight = 0.0 if problem.weight is None else problem.weight
    return replace(
        problem, psf=None, weight=weight, sigma=None, rule=None, strength=1.0, flat=None, second=None
    )


def solve_any(problem: Problem, settings: Settings, notes: Notes) -> tuple[Solution, list[Run]]:
    """A problem about arrays, which has one item if its PSF is to be estimated."""
    if not is_asked(problem):
        return solve_array(problem, settings, notes)
    request = _checked(problem, settings, notes)
    clipping = _clipping(problem, request)
    found = _estimate(request, clipping, None)
    if found.finding != "blurred":
        solution, runs = solve_array(_unblurred(problem), settings._replace(estimate=found), notes)
        return replace(solution, psf=found.psf), runs
    if clipping is not None and problem.confidence is None:
        clipping.note(notes)
        shared = request.layout.channel if request.rotated else None
        trust = highlights.confidence(clipping, request.image, shared)
        problem = replace(problem, confidence=trust, keep_clipped=True)
    return solve_array(replace(problem, psf=found.psf), settings._replace(estimate=found), notes)

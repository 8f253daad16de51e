"""Solves the part of a layer that is in view."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._api.solution import Solution
from .._diagnostics.errors import ParameterError
from .._image.image import SPACE
from .._solvers.driver import Check
from .task import Task

Spans: TypeAlias = tuple[tuple[int, int], ...]  # the start and stop along each axis but the colour

_MARGIN = 12  # of the finest pixels, solved around the view so that its edge has neighbours
_MOST_SHOWN = 1 << 22  # pixels, with the slices around a volume's
_MOST_SURVEYED = 1 << 26  # pixels from which the weight is chosen


class Preview(NamedTuple):
    spans: Spans
    original: np.ndarray
    restored: np.ndarray
    solution: Solution
    chosen: Solution | None  # the call that chose the weight
    remarks: list[str]


def _middle(spans: Spans, most: float) -> Spans:
    """Its longest sides are cut until it has at most that many pixels."""
    sides = [stop - start for start, stop in spans]
    while math.prod(sides) > most:
        sides[sides.index(max(sides))] = int(0.95 * max(sides))
    starts = [(start + stop - side) // 2 for (start, stop), side in zip(spans, sides, strict=True)]
    return tuple((start, start + side) for start, side in zip(starts, sides, strict=True))


def _widened(task: Task, spans: Spans, psf: np.ndarray | None) -> Spans:
    reaches = [0] * len(task.spacing) if psf is None else psf.shape[: len(task.spacing)]
    margins = iter(math.ceil(_MARGIN / h) + reach for h, reach in zip(task.spacing, reaches, strict=True))
    wider = []
    for axis, (start, stop), n in zip(task.axes, spans, task.image.array.shape, strict=False):
        margin = next(margins) if axis in SPACE else 0
        wider.append((max(start - margin, 0), min(stop + margin, n)))
    return tuple(wider)


def _pixels(spans: Spans) -> int:
    return math.prod(stop - start for start, stop in spans)


def _read(task: Task, spans: Spans) -> tuple[np.ndarray, np.ndarray | None]:
    """That part of the image and of the mask, without the axes that count items."""
    index = tuple(slice(*span) if a in SPACE else span[0] for a, span in zip(task.axes, spans, strict=False))
    return np.asarray(task.image.array[index]), task.mask and np.asarray(task.mask.array[index]) != 0


def _as_chosen(chosen: Solution, strength: float, refines: bool) -> dict[str, Any]:
    """The keywords that solve a part as that call would solve the whole."""
    blur = {} if chosen.psf is None else {"psf": chosen.psf}
    if chosen.floor is not None:  # only a call with no weight stops once the picture settles
        return blur | {"strength": strength, "sigma": chosen.sigma, "channels": chosen.channels}
    is_mosaic = np.ndim(chosen.weight) == 2  # with a weight for each plane
    if refines and chosen.psf is None:
        # The noise's level is the whole item's, but its spectrum is the part's.
        how = {"mosaic": True} if is_mosaic else {"channels": chosen.channels}
        return how | {"strength": strength, "sigma": chosen.sigma}
    if is_mosaic:
        return {"weight": strength * chosen.weight, "mosaic": True}
    channels = {"channels": chosen.channels} if np.ndim(chosen.weight) else {}
    return blur | channels | {"weight": strength * chosen.weight}


class Previewer:
    """Keeps the automatic weight and the last solution, while only the strength or the view changes."""

    def __init__(self, task: Task) -> None:
        self._task = task._replace(settings=task.settings._replace(strength=1))
        self._chosen: dict[Spans, Solution] = {}  # by item
        self._last: tuple[Spans, tuple[np.ndarray, np.ndarray | None], Solution | None] | None = None

    def _choice(self, item: Spans) -> Solution:
        """The weight is that of the whole item, as it will be when the layer is restored."""
        if item not in self._chosen:
            task = self._task
            image, mask = _read(task, item)
            blur = {"psf": task.psf_at([start for start, _ in item])} if task.psf else {}
            found = task.call(image, mask, **blur, **task.modelling(), **task.tuning(), tol=0, max_iter=1)
            self._chosen[item] = found._without_arrays()
        return self._chosen[item]

    def solve(self, view: Spans, strength: float, callback: Callable[[Check], object]) -> Preview:
        task, remarks = self._task, []
        if any(view[axis][1] - view[axis][0] > 1 for axis in task.batch):
            raise ParameterError("a preview shows one image, but an axis of separate images is displayed")
        keywords, chosen = task.modelling(), None
        if task.has_weight:
            shape = task.image.array.shape
            item = tuple(span if axis in task.batch else (0, shape[axis]) for axis, span in enumerate(view))
            chosen = self._choice(surveyed := _middle(item, _MOST_SURVEYED))
            keywords |= _as_chosen(chosen, strength, task.settings.refine) | task.stages()
            if surveyed != item:
                remarks.append("the weight is from the middle of the layer, and Apply chooses it from all")
        spans, psf = view, keywords.get("psf")
        while _pixels(_widened(task, spans, psf)) > _MOST_SHOWN and _pixels(spans) > 64**2:
            spans = _middle(spans, 0.8 * _pixels(spans))
        if spans != view:
            remarks.append("only the middle is previewed; zoom in to see the rest")
        solved = _widened(task, spans, psf)
        if task.psf is None and psf is not None and psf.size == 1:  # no blur was found
            del keywords["psf"]
            task = task._replace(settings=task.settings._replace(verb="denoise"))
        if self._last is None or self._last[0] != solved:
            self._last = solved, _read(task, solved), None
        _, (image, mask), start = self._last
        solution = task.call(image, mask, **keywords, start=start, callback=callback)
        self._last = solved, (image, mask), solution
        inner = tuple(
            slice(start - outer, stop - outer) if axis in SPACE else None
            for axis, (start, stop), (outer, _) in zip(task.axes, spans, solved, strict=False)
        )
        return Preview(spans, image[inner], solution.image[inner], solution, chosen, remarks)

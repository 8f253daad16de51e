"""The noise of an image, over all its items."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._backends.arrays import on_device, to_host
from ..._diagnostics.errors import ParameterError, UnsupportedError
from ..._diagnostics.messages import Notes
from ..problem import Problem
from . import overlays, unknowns
from .restoring import ImageCall, Translation, arranged


def noise_of(problem: Problem, of_items: Callable[[Problem], list[Any]]) -> Any:
    """The root mean square of what ``of_items`` gives for the arrays of each call."""
    image, levels = problem.image, []
    if image.others:
        raise UnsupportedError("it holds several pictures", "pass image.replace(others=()), or one of those")
    [arrangement] = arranged(
        image.replace(pixels=to_host(image.pixels)) if on_device(image.pixels) else image, problem
    )
    [second] = overlays.exposures(problem.second, [arrangement.image])
    translation = Translation(problem, Notes())
    for place in arrangement.calls():
        call = ImageCall(arrangement, place, second)
        own = translation.problem(call, declared := call.declared(call.image))
        if declared is not None and unknowns.coverage(declared)[1]:
            continue
        marked = None if own.missing is None else call.widened(own.missing, tuple(own.image.shape))
        levels += of_items(dataclasses.replace(own, missing=unknowns.either(declared, marked)))
    if not levels:
        raise ParameterError("every pixel is unknown", parameter="image")
    found = np.sqrt(np.mean(np.square(levels), axis=0))
    return found if np.ndim(found) else float(found)

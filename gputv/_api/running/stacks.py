"""The ordinary items of a batch, as arrays from their reading to their result."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._backends.arrays import Array
from ..._problems.models import TwoStep
from ..._problems.operators import IDENTITY
from ..._solvers.methods.pdr.together import Together
from ..._solvers.minimise import minimise_stack
from ..._tuning.choice import Choice
from ..checking.request import Request
from .formulation import formulate_stack
from .output import Finish, converted
from .output_checks import has_few_levels, may_be_cut
from .parts import Entry
from .source import Reader, Source


class SolvedStack(NamedTuple):
    """Of a run of items."""

    solved: np.ndarray  # whether each was. The others need a solve, or a look, of their own.
    fields: Array  # of the result, with anything in the place of those others
    entries: list[Entry]


def applies(request: Request) -> bool:
    """Whether it is denoising of Gaussian noise with given weights, and nothing else.

    A callback is told of each item in turn, so it takes them one at a time.
    """
    first, *others = request.observations
    if others or first.operators != (IDENTITY,) or not first.noise.is_gaussian or request.weights is None:
        return False
    if first.missing or any(request.maps) or request.bounds != (-math.inf, math.inf):
        return False
    if (
        isinstance(request.model, TwoStep)
        or request.gradient is not None
        or request.settings.stopping.callback
    ):
        return False
    return not (request.late_rounding or may_be_cut(request.image.dtype, request.dtype))


def solve_stack(request: Request, items: range, reader: Reader) -> SolvedStack:
    assert request.weights is not None
    backend, settings, weights = request.backend, request.settings, request.weights[items.start : items.stop]
    solved, spread = np.ones(len(items), bool), np.zeros(len(items))
    fields, groups = [], list[tuple[int, float, np.ndarray, Together]]()
    for part in range(request.parts):
        source = replace(Source.of(request, request.primary, items[0], part), count=len(items))
        data = backend.adopt(source.load_stack(reader))
        energy, data, served = formulate_stack(request, part, data, weights[:, part])
        how = backend, settings.method, request.stopping, settings.keeps_states
        images, finished = backend.xp.zeros_like(data), np.zeros(len(items), bool)
        for members, found in minimise_stack(energy, data[:, None], images[:, None], solved & served, *how):
            finished[members] = found.finished
            groups.append((part, energy.curvature, members, found))
        if np.any(energy.offset):
            images += backend.adopt(
                np.reshape(energy.offset, (-1, *[1] * (data.ndim - 1))).astype(data.dtype)
            )
        fields.append(images)
        solved, spread = solved & finished, np.maximum(spread, energy.summary.spread)
    solved &= ~has_few_levels(request.dtype, spread)
    entries = []
    for part, curvature, members, found in groups:
        if (counted := solved[members]).any():
            solves, run = (
                (items[0] + members[counted]) * request.parts + part,
                found.run(counted, request.stopping),
            )
            states = [state for state, counts in zip(found.states, counted, strict=False) if counts]
            entries.append(
                Entry(solves, weights[members[counted], part], Choice(1.0), run, curvature, states)
            )
    finish = Finish(
        request.layout, request.rotated, request.bounds, request.dtype, [0.0] * request.parts, None
    )
    return SolvedStack(solved, converted(finish.values(fields), request.dtype), entries)

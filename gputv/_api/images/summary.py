"""One `Solution` for all the calls on an image, and the line that its history gains."""

from __future__ import annotations

import dataclasses
import math
import numbers
from typing import Any

import numpy as np

from ..._diagnostics.version import VERSION
from ..._problems.likelihood import Likelihood
from ..._problems.measured_psf import stacked
from ..._problems.models import as_model
from ..problem import Problem
from ..solution import Solution


def _by_call(values: list[Any], shape: tuple[int, ...] | None, may_be_one: bool) -> Any:
    """``values`` has None for a call whose pixels were all unknown. Without a ``shape`` they are a list."""
    known = [value for value in values if value is not None]
    if not known or (
        may_be_one and not np.ndim(known[0]) and all(np.array_equal(v, known[0]) for v in known)
    ):
        return known[0] if known else None
    if shape is None or len(set(map(np.shape, known))) > 1:
        return values
    filled = [np.full(np.shape(known[0]), math.nan) if value is None else value for value in values]
    return np.reshape(filled, (*shape, *np.shape(known[0]))) if shape else known[0]


def _psf_of(calls: list[Solution | None], shape: tuple[int, ...] | None) -> Any:
    """The one that they share, or each call's along the leading axes."""
    first, *others = (call.psf for call in calls if call is not None)
    if first is None or all(np.array_equal(psf, first) for psf in others):
        return first
    each = [np.ones((1,) * first.ndim) if call is None else call.psf for call in calls]
    return each if shape is None else (psfs := stacked(each, 0)).reshape(*shape, *psfs.shape[1:])


def combined(calls: list[Solution | None], shape: tuple[int, ...] | None, automatic: bool) -> Solution:
    """``shape`` is that in which the calls lie, if they are of one picture."""
    solved = [call for call in calls if call is not None]

    def each(name: str) -> list[Any]:
        return [getattr(call, name) for call in solved]

    return Solution(
        None,
        _by_call([call and call.weight for call in calls], shape, not automatic),
        _by_call([call and call.sigma for call in calls], shape, False),
        sum(each("energy")),
        None if None in each("gap") else sum(each("gap")),
        None if None in each("rms_bound") else max(each("rms_bound")),
        max(each("iterations")),
        all(each("converged")),
        solved[0].backend,
        [check for history in each("history") for check in history],
        channels=solved[0].channels,
        psf=_psf_of(calls, shape),
        floor=_by_call([call and call.floor for call in calls], shape, False),
        pilot=solved[0].pilot and combined([call and call.pilot for call in calls], shape, automatic),
        _states=solved[0]._states if len(calls) == 1 else (),
        _calls=tuple(calls),
    )


def _spelt(value: Any) -> str:
    """A model or a noise, with those of its parameters that are numbers."""
    if isinstance(value, str):
        return value
    given = [(field.name, getattr(value, field.name)) for field in dataclasses.fields(value)]
    listed = ", ".join(f"{name}={v:g}" for name, v in given if isinstance(v, numbers.Real) and v)
    return type(value).__name__ + f"({listed})" * bool(listed)


def history_line(problem: Problem, solved: list[Solution]) -> str:
    """It has no date, so that the same command gives the same file."""
    verb = "deblur" if problem.psf is not None else "inpaint" if problem.keep_known else "denoise"
    parts = [_spelt(as_model(problem.model))]
    if solved and not problem.keep_known:
        weights = np.concatenate([np.ravel(call.weight) for call in solved])
        ends = dict.fromkeys(f"{end:.4g}" for end in (weights.min(), weights.max()))
        parts += [f"weight {' to '.join(ends)}", f"noise {_spelt(Likelihood.of(problem.noise).named)}"]
    used = [
        name
        for name in ("missing", "weight_map", "confidence", "bounds")
        if getattr(problem, name) is not None
    ]
    used += [name for name in ("debias", "refine") if getattr(problem, name)]
    return f"gputv {VERSION} {verb}: {', '.join([*parts, *[f'with {name}' for name in used]])}"

"""The route of a call with a second stage: the certified solve, ``debias``, ``refine``, and the result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._backends.arrays import Array, beside
from ..._diagnostics.messages import Notes
from ..._problems.likelihood import GAUSSIAN
from ..._problems.models import TV
from ..._solvers.driver import Run, Stopping
from ..._tiles.file_array import FileArray
from ..checking.request import Observation, Request, Settings
from ..running.call import findings_of, run_call
from ..solution import Finding, Solution
from . import refining
from .debiasing import debiased, gaussian_weights
from .scratch import Scratch

_STRONGEST = 1e6
_FOR_SENTINELS = Stopping(1e-3, 1000)  # at weight 0, only what is unknown takes any iteration


def _delivered(request: Request, image: Array, out: Array | None, checkpoint: Any = None) -> Array:
    """In the result's dtype, bounds and place. A solve at weight 0 does that for any array, and checks it."""
    is_ready = image.dtype == request.dtype and request.bounds == (-math.inf, math.inf)
    if is_ready and out is None and not isinstance(image, FileArray):
        return beside(image, request.image)
    unchanged = request._replace(
        observations=[Observation(image, GAUSSIAN, request.primary.operators, None)],
        model=TV(),
        gradient=None,
        channels="coupled",
        weights=np.zeros((request.layout.items, 1)),
        second=None,
        weight_map=None,
        distant=0.0,
        settings=Settings(
            stopping=_FOR_SENTINELS,
            out=out,
            memory=request.settings.memory,
            checkpoint=checkpoint,
            role="storing",
        ),
        reading_dtype=np.finfo(image.dtype).dtype,
    )
    result = run_call(unchanged)[0].image
    return beside(result, request.image) if out is None else result


def _strengths(request: Request, survey: Request, findings: Sequence[Finding]) -> np.ndarray:
    """By item and part of the survey. A weight that was given counts by its ratio to the automatic one."""
    automatic = np.reshape([finding.choice.weight for finding in findings], (-1, survey.parts))
    if request.weights is None:
        return np.full(automatic.shape, request.strength)
    is_alike = bool(request.primary.noise.camera) == bool(survey.primary.noise.camera)
    given = request.weights if is_alike else gaussian_weights(request)
    # Coupled channels want about the weight of their luma.
    own = automatic if request.parts == survey.parts else automatic[:, :1]
    return np.broadcast_to(np.minimum(given / np.where(own > 0, own, np.inf), _STRONGEST), automatic.shape)


def _refined(request: Request, pilot: Solution, image: Array, scratch: Scratch) -> Array:
    survey, findings = request.survey or request, pilot._findings
    # A checkpoint holds the weight that was chosen, but not the noise.
    if request.survey is not None or any(f.choice.weight and not f.choice.noises for f in findings):
        findings = findings_of(scratch.stage(survey, "noise"))
    survey = survey._replace(
        settings=survey.settings._replace(memory=scratch.memory), reading_dtype=scratch.dtype
    )
    refining.refine(
        survey, findings, _strengths(request, survey, findings), image, result := scratch.array("refined")
    )
    return result


def run_stages(request: Request) -> tuple[Solution, list[Run]]:
    if not (request.refine or request.debias):
        return run_call(request)
    with request.backend.active(), Scratch(request) as scratch:
        if request.refine:
            refining.check_room(request, scratch.memory)
        pilot, runs = run_call(scratch.stage(request, "", "pilot"))
        image, pilot = pilot.image, replace(pilot, image=None)
        if request.settings.keeps_states and not scratch.on_disk:
            pilot = replace(
                pilot, image=_delivered(request._replace(notes=Notes(is_silent=True)), image, None)
            )
        if request.debias:
            del image
            scratch.discard("pilot")
            image, more = debiased(request, pilot, scratch)
            runs = [*runs, *more]
        if request.refine:
            image = _refined(request, pilot, image, scratch)
        image = _delivered(request, image, request.settings.out, scratch.checkpoint("result"))
    history = [check._replace(gap=None) for check in pilot.history]
    converged = all(run.ending == "converged" for run in runs)
    unproven = replace(pilot, gap=None, rms_bound=None, history=history, converged=converged)
    return replace(unproven, image=image, pilot=pilot), runs

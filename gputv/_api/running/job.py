"""One checked call, and what its two runners, in memory and in tiles, have in common."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._backends.base import Backend
from ..._backends.stages.data import Fidelity
from ..._problems.energy import Energy
from ..._solvers.driver import Run, Stopping
from ..._solvers.methods.base import Method
from ..._tuning.choice import Choice
from ..checking.request import Request
from ..solution import Record, Solution
from .formulation import widened


class Job(NamedTuple):
    request: Request
    backend: Backend
    method: Method
    asked: Stopping
    dtype: np.dtype[Any]  # of the result
    reading_dtype: np.dtype[Any]  # the narrowest float that holds every observation
    start: Solution | None
    keep_states: bool

    @property
    def late_rounding(self) -> float:
        """How far rounding moves a colour component once it is rotated back, where that is not negligible."""
        if not self.request.distant or self.dtype != np.float32:
            return 0.0
        return float(np.spacing(np.float32(1.1 * self.request.distant))) / 2 * math.sqrt(self.request.parts)

    @property
    def stopping(self) -> Stopping:
        """Of each solve. Half of the tolerance is left for any such rounding."""
        return self.asked._replace(tol=self.asked.tol / 2) if self.late_rounding else self.asked


def applied(energy: Energy, choice: Choice) -> Energy:
    """The energy at the chosen weight. At weight 0, missing pixels get their limit for small weights."""
    (fit, *_), regulariser = energy.fits, energy.regulariser
    if choice.weight == 0 and regulariser.mu:
        return energy.weighted(1e-8 * regulariser.mu * regulariser.gamma)
    if choice.weight == 0 and fit.summary.incomplete:
        term = Fidelity(math.inf, low=fit.fidelity.low, high=fit.fidelity.high)
        if fit.summary.low < term.low or fit.summary.high > term.high:
            raise ValueError(
                "at weight 0 the known pixels stay, but some are beyond the bounds; raise the weight"
            )
        return energy._replace(fits=(fit._replace(fidelity=term),))
    energy = energy.weighted(choice.weight)
    if choice.radius is not None:
        return energy._replace(fits=(fit._replace(radius=choice.radius),))
    return widened(energy) if choice.weight else energy


def _with_rounding(run: Run, energy: Energy, error: float, tol: float) -> Run:
    """With a gap that also holds for the image after each of its values has moved by up to ``error``."""
    last = run.history[-1]
    if last.gap is None or not last.energy:
        return run
    gap = last.gap + energy.most_added(last.energy, error)
    last = last._replace(gap=gap, error=max(last.error, gap / last.energy))
    short = run.ending == "converged" and last.error > tol
    return Run([*run.history[:-1], last], "precision" if short else run.ending)


def record(job: Job, energy: Energy, choice: Choice, run: Run, weight: float, state: Any = None) -> Record:
    if job.late_rounding:
        run = _with_rounding(run, energy, job.late_rounding, job.asked.tol)
    if choice.weight == 0 and energy.fits[0].summary.incomplete and not energy.regulariser.mu:
        # The known pixels stay, so the energy is zero however the others are filled.
        run = run._replace(history=[check._replace(energy=0.0, gap=0.0) for check in run.history])
    curvature = 0.0 if energy.constrained else energy.curvature
    return Record(
        run, weight if choice.weight else 0.0, choice.sigma, curvature, state, choice.noises, choice.refuted
    )

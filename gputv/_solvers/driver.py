"""Stopping, history and callbacks, for every method."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from .._backends.arrays import Array
from .._diagnostics.errors import DivergenceError
from .certificates.base import Assessment

Ending = Literal["converged", "max_iter", "precision", "stalled", "callback"]


class Check(NamedTuple):
    """The state of a solve at one check.

    ``gap`` is a proven bound on ``energy - least energy``, or None where the model has none.
    ``error`` is what is compared with ``tol``: ``gap / energy``, or else a scale-free residual.
    Where the image has outliers, it is the larger of that and the same measure without them.
    ``residual`` is Newton's, over its first, or the multiplier indicator of subspace correction.
    """

    iterations: int
    energy: float
    gap: float | None
    error: float
    residual: float | None = None


class Pace(ABC):
    """What decides when to check."""

    check_cost: float  # in iterations. Zero asks for a check at every one.

    @abstractmethod
    def expected(self, tol: float) -> int:
        """A low estimate of the iterations that ``tol`` takes."""


class Iteration(Pace):
    """An algorithm at work on one problem."""

    callback_interval: float = math.inf  # the most iterations for which a callback should go without news

    @abstractmethod
    def advance(self, count: int) -> Assessment:
        """Run that many iterations, and assess the last."""

    def progress_check(self, count: int) -> Assessment:
        """`advance`, with no effect on any later check."""
        return self.advance(count)

    @abstractmethod
    def image(self) -> Array:
        """The estimate that was last assessed."""


class Stopping(NamedTuple):
    tol: float
    max_iter: int
    callback: Callable[[Check], object] | None = None
    detects_stalls: bool = (
        False  # whether a long stall is put down to rounding, since more precision is at hand
    )


class Run(NamedTuple):
    history: list[Check]
    ending: Ending


def drive(
    iteration: Iteration,
    stopping: Stopping,
    earlier: Sequence[Check] = (),
    done: int = 0,
    record: Callable[[Check], None] | None = None,
) -> Run:
    """Iterate until the error is within the tolerance, or it is clear that it will not be.

    A resumed run has ``done`` iterations behind it, and the checks ``earlier``. ``record`` gets each new one.
    Where they are far apart the callback gets glances too, which decide nothing unless it ends the run.
    """
    history, callback = list(earlier), stopping.callback
    while True:
        count = max(next_check(iteration, stopping, history, callback is not None) - done, 1)
        for_progress = callback is not None and count > 1.5 * iteration.callback_interval
        count = math.ceil(iteration.callback_interval) if for_progress else count
        with np.errstate(all="ignore"):
            found = iteration.progress_check(count) if for_progress else iteration.advance(count)
        if math.isnan(found.energy):
            raise DivergenceError(
                "the iteration diverged",
                "use the automatic steps, or a float64 image if the weight or spacing is extreme",
            )
        done += count
        check = Check(done, found.energy, found.gap, found.error, found.residual)
        if not for_progress and record is not None:
            record(check)
        try:
            if callback is not None:
                callback(check)
        except StopIteration:
            return Run([*history, check], "callback")
        if not for_progress:
            history.append(check)
            if ending := ending_of(found, stopping, history):
                return Run(history, ending)


def ending_of(found: Assessment, stopping: Stopping, history: list[Check]) -> Ending | None:
    done = history[-1].iterations
    if stopping.tol > 0:
        if found.error <= stopping.tol:
            return "converged"
        if found.stalled:
            return "stalled"
        if stopping.tol < found.floor and found.error <= 4 * found.floor:
            return "precision"
        # Rounding in the iterates sets a higher floor, which shows as a lack of progress.
        earlier = [check.error for check in history if check.iterations <= done // 2]
        later = [check.error for check in history if check.iterations > done // 2]
        stuck = bool(earlier) and done >= 50 and min(later) > 0.8 * min(earlier)
        if stuck and (min(later) < 1000 * found.floor or (stopping.detects_stalls and done >= 2000)):
            return "precision"
    return "max_iter" if done >= stopping.max_iter else None


def next_check(pace: Pace, stopping: Stopping, history: list[Check], watched: bool = False) -> int:
    """The iteration at which it is due."""
    checked = history[-1].iterations if history else 0
    return min(checked + _interval(pace, stopping, history, watched), stopping.max_iter)


def _interval(iteration: Pace, stopping: Stopping, history: list[Check], watched: bool) -> int:
    """Iterations until the next check, which should be the one that succeeds."""
    done = history[-1].iterations if history else 0
    if not iteration.check_cost:
        return 1
    if stopping.tol == 0:
        return max(1, done // 2) if watched else stopping.max_iter
    if not history:
        return iteration.expected(stopping.tol)
    # Errors fall as a power of the iteration count. Estimate it over a long enough stretch.
    last, power = history[-1], 2.5
    if last.gap is None:
        # Residuals compare a check with earlier ones, so those must not be far apart.
        return max(done // 4, math.ceil(iteration.check_cost))
    earlier = [check for check in history if check.iterations <= 0.8 * done]
    if earlier and 0 < earlier[-1].error * last.error < math.inf:
        power = math.log(earlier[-1].error / last.error) / math.log(done / earlier[-1].iterations)
    factor = min(1.1 * last.error / stopping.tol, 1e9) ** (1 / min(max(power, 1.5), 6.0))
    # Overshooting wastes iterations, and undershooting wastes a check. After one miss, trust the power less.
    least = math.sqrt(iteration.check_cost * done) / (2 if len(history) > 1 else 5)
    return max(1, math.ceil(min(max(done * (factor - 1), least), done)))

"""Stopping, history and callbacks, for every method.

`is_at_floor` and `next_check` also serve a batch, where the numbers of a check are arrays.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from .._backends.arrays import Array
from .._diagnostics.errors import DivergenceError
from .._problems.values import Number, any_item, ceiling, either, least, most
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
    tol = 0.0  # which `drive` sets, so that a check need not work for a far closer bound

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
    settles: bool = False  # whether to stop once the image hardly moves, with no proof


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
    history, callback, iteration.tol = list(earlier), stopping.callback, stopping.tol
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
    if stopping.tol > 0:
        if found.error <= stopping.tol:
            return "converged"
        if found.stalled:
            return "stalled"
        if is_at_floor(found.floor, stopping, history):
            return "precision"
    return "max_iter" if history[-1].iterations >= stopping.max_iter else None


def is_at_floor(floor: Number, stopping: Stopping, history: list[Check]) -> Number:
    """Whether rounding keeps the error from the tolerance."""
    done = history[-1].iterations
    reached = (stopping.tol < floor) & (history[-1].error <= 4 * floor)
    if not any_item(done >= 50):
        return reached
    # Rounding in the iterates sets a higher floor, which shows as a lack of progress.
    earlier = later = math.inf
    for check in history:
        is_early = check.iterations <= done // 2
        earlier = least(earlier, either(is_early, check.error, math.inf))
        later = least(later, either(is_early, math.inf, check.error))
    stuck = (done >= 50) & (later > 0.8 * earlier)
    near, long = later < 1000 * floor, done >= 2000
    hopeless = near & long & (stopping.tol < floor)
    return reached | hopeless | stuck & (near | stopping.detects_stalls & long)


def next_check(pace: Pace, stopping: Stopping, history: list[Check], watched: bool = False) -> Number:
    """The iteration at which it is due."""
    checked = history[-1].iterations if history else 0
    return least(checked + _interval(pace, stopping, history, watched), stopping.max_iter)


def _interval(pace: Pace, stopping: Stopping, history: list[Check], watched: bool) -> Number:
    """Iterations until the next check, which should be the one that succeeds."""
    done = history[-1].iterations if history else 0
    if not pace.check_cost:
        return 1
    if stopping.tol == 0:
        return most(1, done // 2) if watched else stopping.max_iter
    if not history:
        return pace.expected(stopping.tol)
    if history[-1].gap is None:
        # Residuals compare a check with earlier ones, so those must not be far apart.
        return max(done // 4, math.ceil(pace.check_cost))
    factor = least(1.1 * history[-1].error / stopping.tol, 1e9) ** (1 / _power(history))
    # Overshooting wastes iterations, and undershooting wastes a check. After one miss, trust the power less.
    fewest = (pace.check_cost * done) ** 0.5 / (2 if len(history) > 1 else 5)
    return most(1, ceiling(least(most(done * (factor - 1), fewest), done)))


def _power(history: list[Check]) -> Number:
    """Errors fall as a power of the iteration count. This estimates it over a long enough stretch."""
    *earlier, last = history
    power: Number = 2.5
    for check in earlier:
        if any_item(is_far := check.iterations <= 0.8 * last.iterations):
            with np.errstate(all="ignore"):
                found = np.log(np.divide(check.error, last.error)) / np.log(
                    last.iterations / check.iterations
                )
            power = either(is_far, either(np.isfinite(found), found, 2.5), power)
    return least(most(power, 1.5), 6.0)

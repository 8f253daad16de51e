"""Steps grow, linearly as a rule, and then stay constant, so the proof for constant steps covers the tail."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._problems.values import ceiling

# With outliers, steps stay short for some iterations, and then grow by a factor in each.
HOLD, APPROACH = 200, 1.02
_FIRST_STAIR, _SHORT_STAIR = 48, 16  # iterations


class Steps(NamedTuple):
    pointwise: float  # for the term that acts on u itself
    step1: float  # for the dual p
    step2: float  # for the dual q
    relaxation: float
    growth: float  # the next step1 and step2, over these
    data_growth: float  # the same for the data steps
    sweeps: int
    composite: tuple[float, ...]  # for each term that acts through an operator
    omegas: tuple[float, ...] = ()  # of each sweep, if they are not all 1


class Schedule(NamedTuple):
    first: Steps
    rate: float  # of growth, per iteration
    data_rate: float
    length: float  # iterations until growth ends
    effort: float  # iterations that a tolerance of 1e-3 takes at least
    stiffness: float  # the first step1, in units of the data step
    approach: int = 0  # iterations before those, in which the steps grow up to ``first``
    power: float = 1.0  # to which their linear growth is raised

    def _factor(self, position: int, rate: float) -> float:
        # Should an outlier not have arrived, the approach is repeated, with ever longer stays at each end.
        since, hold = position - self.approach, HOLD
        while self.approach and since >= 4 * hold:
            since, hold = since - 4 * hold - (self.approach - HOLD) - 3 * hold, 3 * hold
        if since < 0:
            return APPROACH ** max(since, HOLD - self.approach)
        return (1 + rate * min(since, self.length)) ** self.power

    def _one_by_one(self, positions: range, rate: float) -> np.ndarray:
        return np.array([self._factor(position, rate) for position in positions])

    def _factors(self, positions: range, rate: float) -> np.ndarray:
        if self.approach or self.power != 1:
            return self._one_by_one(positions, rate)
        return 1 + rate * np.minimum(np.arange(positions.start, positions.stop), self.length)

    def _scaled(self, dual: Any, data: Any, next_dual: Any, next_data: Any) -> Steps:
        first = self.first
        return first._replace(
            pointwise=first.pointwise * data,
            step1=first.step1 * dual,
            step2=first.step2 * dual,
            growth=next_dual / dual,
            data_growth=next_data / data,
            composite=tuple(step * data for step in first.composite),
        )

    def at(self, position: int) -> Steps:
        rates = (self.rate, self.data_rate)
        return self._scaled(*[self._factor(p, rate) for p in (position, position + 1) for rate in rates])

    def over(self, first: int, count: int) -> Steps:
        """What `at` gives for that many positions, with an array for each number that changes."""
        positions = range(first, first + count + 1)
        dual, data = self._factors(positions, self.rate), self._factors(positions, self.data_rate)
        return self._scaled(dual[:-1], data[:-1], dual[1:], data[1:])

    def expected(self, tol: float) -> int:
        ratio = min(1e-3 / tol, 1e3)
        return self.approach + ceiling(self.effort * ratio ** (0.22 if ratio > 1 else 0.33))

    def constant(self) -> Steps:
        """From part of the way along, for methods that keep their steps fixed."""
        return self.at(2 * self.expected(1e-3))


class Stairs(Schedule):
    """The same growth in a few jumps, for a preconditioner that is dear to rebuild."""

    def _factor(self, position: int, rate: float) -> float:
        if self.approach:
            return super()._factor(position - position % _SHORT_STAIR, rate)
        doublings = (position // _FIRST_STAIR).bit_length()
        return super()._factor(_FIRST_STAIR * 2 ** (doublings - 1) if doublings else 0, rate)

    _factors = Schedule._one_by_one


class Schedules(Schedule):
    """Those of a batch without outliers. Any number may be an array with one for each item."""

    def _factor(self, position: Any, rate: Any) -> Any:
        return 1 + rate * np.minimum(np.maximum(position, 0), self.length)

    _factors = Schedule._one_by_one

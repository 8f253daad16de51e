"""Step sizes for Douglas-Rachford, chosen from the image so that no unit or offset matters.

Steps grow linearly and then stay constant, so the proof for constant steps covers the tail.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .._problems.energy import Energy, Fit
from .methods import PDR
from .recipes import RECIPES, Recipe

# By the number of axes: the strength below which a second sweep costs more than the iterations it saves.
_ONE_SWEEP = {2: 0.45, 3: 1.1}
# With outliers, steps first suit a contrast of a share of the whole range, for some iterations. Then they
# grow by a factor in each, until they suit the other pixels. A pixel can still go 50 steps' way by then.
_FIRST_CONTRAST, _HOLD, _APPROACH = 1 / 40, 200, 1.02


class Steps(NamedTuple):
    pointwise: float  # for the term that acts on u itself
    step1: float  # for the dual p
    step2: float  # for the dual q
    relaxation: float
    growth: float  # the next step1 and step2, over these
    data_growth: float  # the same for the data steps
    sweeps: int
    blurred: tuple[float, ...]  # for each term that acts through a blur


class Schedule(NamedTuple):
    first: Steps
    rate: float  # of growth, per iteration
    data_rate: float
    length: float  # iterations until growth ends
    effort: float  # iterations that a tolerance of 1e-3 takes at least
    stiffness: float  # the first step1, in units of the data step
    approach: int = 0  # iterations before those, in which the steps grow up to ``first``

    def _factor(self, position: int, rate: float) -> float:
        # Should an outlier not have arrived, the approach is repeated, with ever longer stays at each end.
        since, hold = position - self.approach, _HOLD
        while self.approach and since >= 4 * hold:
            since, hold = since - 4 * hold - (self.approach - _HOLD) - 3 * hold, 3 * hold
        if since < 0:
            return _APPROACH ** max(since, _HOLD - self.approach)
        return 1 + rate * min(since, self.length)

    def at(self, position: int) -> Steps:
        first = self.first
        dual, data = self._factor(position, self.rate), self._factor(position, self.data_rate)
        return Steps(
            first.pointwise * data,
            first.step1 * dual,
            first.step2 * dual,
            first.relaxation,
            self._factor(position + 1, self.rate) / dual,
            self._factor(position + 1, self.data_rate) / data,
            first.sweeps,
            first.blurred and tuple(step * data for step in first.blurred),
        )

    def expected(self, tol: float) -> int:
        ratio = min(1e-3 / tol, 1e3)
        return self.approach + math.ceil(self.effort * ratio ** (0.22 if ratio > 1 else 0.33))


def family(energy: Energy) -> str:
    """Which recipe suits the data term."""
    fit = energy.fits[0]
    term = fit.fidelity
    sharp = term.l1 > 0.3 * term.l2 * fit.summary.spread
    if energy.blurred:
        # Unobserved pixels, as in the margins of a free boundary, want much shorter data steps.
        seen = energy.periodic and not fit.summary.incomplete and (sharp or fit.quadratic)
        return ("periodic" if seen and energy.regulariser.order == 1 else "blurred") + " impulse" * sharp
    if math.isinf(term.l1) or (fit.summary.incomplete and not sharp):
        return "missing"
    return "impulse" if sharp else "poisson" if term.poisson else "gaussian"


def plan(energy: Energy, method: PDR, recipe: Recipe | None = None) -> Schedule:
    kind, regulariser = family(energy), energy.regulariser
    recipe = recipe or RECIPES[kind, regulariser.order]
    summary, h = energy.fits[0].summary, min(energy.spacing)
    contrast = summary.roughness**recipe.locality * summary.spread ** (1 - recipe.locality) or 1.0
    if "impulse" in kind:
        # A pixel moves at a bounded speed, and a few hot ones may have the whole range to cross.
        contrast = max(contrast, summary.span / 80)
    # The force that the regulariser can put on a pixel.
    tension = regulariser.weight / h + regulariser.mu * contrast / h**2

    def curvature(fit: Fit) -> float:
        return 1 / max(fit.summary.mean, contrast) if fit.fidelity.poisson else fit.fidelity.l2

    def strength(fit: Fit) -> float:
        """The regulariser's force, over that of the data term at a residual of ``contrast``."""
        return 1.0 if kind == "missing" else tension / (fit.fidelity.l1 + curvature(fit) * contrast)

    def power(fit: Fit, exponent: float) -> float:
        return float(min(max(strength(fit) / recipe.centre, 0.03), 30) ** exponent)

    def data_step(fit: Fit) -> float:
        step = recipe.data * tension / contrast * power(fit, recipe.data_power)
        if kind == "gaussian" or (fit.quadratic and energy.periodic):
            return fit.fidelity.l2
        if kind == "impulse":
            return step + curvature(fit)
        return step if fit.fidelity.l1 else min(step, 2 * curvature(fit))

    main = energy.fits[0]
    step = recipe.step * regulariser.weight * h / contrast * power(main, recipe.step_power)
    sweeps = recipe.sweeps
    if kind == "gaussian" and sweeps > 1 and strength(main) < _ONE_SWEEP[len(energy.spacing)]:
        sweeps, step = 1, 0.7 * step
    data = [method.data_step or data_step(fit) for fit in energy.fits]
    exact = kind == "gaussian" or (main.quadratic and energy.periodic)
    rate, data_rate = recipe.rate * power(main, recipe.rate_power), 0.0 if exact else recipe.data_rate
    length = recipe.length
    if regulariser.gamma:
        # Huber's function is smooth, and steps beyond its curvature only slow the iteration.
        hardest = regulariser.weight / regulariser.gamma + regulariser.mu
        ceiling = min(hardest, 1.5 * h * math.sqrt(hardest * data[0]))
        step = min(step + regulariser.mu, ceiling)
        length = min(length, (ceiling / step - 1) / rate)
    second = recipe.second * h * h * (regulariser.bending / (2 * h * regulariser.weight))
    if method.step:
        step, second, rate, data_rate = method.step, 1.0, 0.0, 0.0
    first = Steps(
        step / h**2 if energy.blurred else data[0],
        step,
        step * second,
        method.relaxation or (1.0 if method.step else recipe.relaxation),
        1.0,
        1.0,
        method.sweeps or sweeps,
        tuple(data) if energy.blurred else (),
    )
    effort = recipe.effort * power(main, recipe.effort_power)
    approach = 0
    if summary.bulk and not (energy.fits[0].quadratic or method.step or method.data_step):
        # Without a quadratic pull a pixel moves at a speed that the steps set, and outliers have far to go.
        ratio = (summary.high - summary.low) * _FIRST_CONTRAST / contrast
        approach = _HOLD + math.ceil(math.log(ratio, _APPROACH)) if ratio > 10 else 0
    data_rate = 0.0 if method.data_step else data_rate
    return Schedule(first, rate, data_rate, length, effort, step / h**2 / data[0], approach)

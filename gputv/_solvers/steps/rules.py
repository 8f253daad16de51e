"""Step sizes for Douglas-Rachford, chosen from the image so that no unit or offset matters."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._problems.convolution import convolutions, haze, solves_padding
from ..._problems.energy import DataTerm, Energy
from ..._problems.maps import EVEN
from .recipes import RECIPES, Recipe
from .schedule import APPROACH, HOLD, Schedule, Steps

_ONE_SWEEP = 0.45  # the strength below which a second sweep costs more than the iterations it saves
_STRONG = {1: 3.0, 2: 4.0}  # by order
_STRONG_POISSON = 2.0  # the weight from which single photons merge
# With outliers, steps first suit a contrast of this share of the whole range. They grow until they suit the
# other pixels, and a pixel can still go 50 steps' way by then.
_FIRST_CONTRAST = 1 / 40


class Given(NamedTuple):
    """What the caller has fixed, as in `gputv.PDR`."""

    step: float | None = None
    data_step: float | None = None
    sweeps: int | None = None
    relaxation: float | None = None


def _blurred_family(energy: Energy, sharp: bool, by_fft: bool) -> str:
    """Pixels that the linear step wrongly takes as observed want much shorter data steps."""
    term = energy.main
    if not by_fft:
        seen = term.operator.periodic and term.quadratic and energy.regulariser.order == 1
        name = "blurred" if seen else "local"
    elif solves_padding(energy) and not term.summary.incomplete:
        name = "blurred+poisson" if term.loss.poisson else "blurred"
    else:
        name = "inexact"
    return f"{name}+impulse" if sharp else name


def family(energy: Energy, by_fft: bool) -> str:
    """Which recipe suits the data term."""
    term = energy.main
    loss = term.loss
    sharp = loss.l1 > 0.3 * loss.l2 * term.summary.spread
    if energy.composite:
        return _blurred_family(energy, sharp, by_fft)
    if math.isinf(loss.l1) or (term.summary.incomplete and not sharp):
        return "missing"
    if sharp:
        return "impulse"
    if not loss.poisson:
        return "gaussian"
    strong = energy.regulariser.weight / min(energy.spacing) > _STRONG_POISSON * term.confidence.typical
    return "strong+poisson" if strong and energy.regulariser.order == 1 else "poisson"


def _contact(energy: Energy) -> float:
    """How much of the image is likely to rest on its bounds, from 1 for a photo to 64 for sparse spots."""
    summary, (low, high) = energy.summary, energy.bounds
    room = min(summary.mean - low, high - summary.mean) / (summary.spread or 1.0)
    return (2 / min(max(room, 0.5), 2.0)) ** 3


def _contrast(energy: Energy, locality: float) -> float:
    summary = energy.summary
    return float(summary.roughness**locality * summary.spread ** (1 - locality)) or 1.0


def _typical(energy: Energy) -> Energy:
    """With the weights that its maps leave at a typical pixel."""
    if not energy.mapped:
        return energy

    def trusted(term: DataTerm) -> DataTerm:
        loss, trust = term.loss, term.confidence.typical
        return term._replace(loss=loss._replace(l1=trust * loss.l1, l2=trust * loss.l2))

    weight = energy.regulariser.weight * energy.regulariser.weight_map.typical
    return energy.weighted(weight).replace(terms=tuple(map(trusted, energy.terms)))


def _strength(energy: Energy) -> float:
    """About how many pixels the regulariser smooths over, where the data term is quadratic."""
    energy = _typical(energy)
    loss = energy.main.loss
    if loss.l1 or loss.poisson:
        return 0.0
    return energy.regulariser.weight / min(energy.spacing) / loss.l2 / _contrast(energy, 0)


def is_strong(energy: Energy) -> bool:
    """Whether a start from a coarser grid saves more than it costs."""
    return _strength(energy) >= _STRONG[energy.regulariser.order]


def refining(energy: Energy) -> Recipe:
    """For a solve that starts from the solution on a coarser grid."""
    return RECIPES[f"refined+{family(energy, False)}", energy.regulariser.order]


def scheduled(energy: Energy, given: Given, by_fft: bool = False, recipe: Recipe | None = None) -> Schedule:
    """``by_fft`` if its terms are blurs, and are to be preconditioned so."""
    energy = _typical(energy)
    kind, regulariser = family(energy, by_fft), energy.regulariser
    volume = kind == "gaussian" and len(energy.spacing) - energy.spacing.count(math.inf) >= 3
    recipe = recipe or RECIPES["volume" if volume else kind, regulariser.order]
    summary, h, contrast = energy.summary, min(energy.spacing), _contrast(energy, recipe.locality)
    if "impulse" in kind:
        # A pixel moves at a bounded speed, and a few hot ones may have the whole range to cross.
        contrast = max(contrast, summary.span / 80)
    # The size of the regulariser's derivative at a pixel.
    tension = regulariser.weight / h + regulariser.mu * contrast / h**2

    def curvature(term: DataTerm) -> float:
        return (
            term.confidence.typical / max(term.summary.mean, contrast) if term.loss.poisson else term.loss.l2
        )

    def dominance(term: DataTerm) -> float:
        """That, over the data term's at a residual of ``contrast``."""
        return 1.0 if kind == "missing" else tension / (term.loss.l1 + curvature(term) * contrast)

    def power(term: DataTerm, exponent: float) -> float:
        return float(min(max(dominance(term) / recipe.centre, 0.03), 30) ** exponent)

    def is_exact(term: DataTerm) -> bool:
        """Whether the data step is the term's own curvature."""
        return kind == "gaussian" or (kind == "blurred" and term._replace(confidence=EVEN).quadratic)

    def data_step(term: DataTerm) -> float:
        step = recipe.data * tension / contrast * power(term, recipe.data_power)
        if is_exact(term):
            return term.loss.l2
        if kind == "impulse":
            return step + curvature(term)
        return step if term.loss.l1 or kind == "strong+poisson" else min(step, 2 * curvature(term))

    main = energy.main
    step = recipe.step * regulariser.weight * h / contrast * power(main, recipe.step_power)
    # Haze hides most of the scene's contrast.
    clarity = min(max(1 - haze(convolutions(energy)[0].psf), 0.08) / 0.75, 1.0) if by_fft else 1.0
    step *= clarity**1.7
    sweeps = recipe.sweeps
    if kind == "gaussian" and sweeps > 1 and dominance(main) < _ONE_SWEEP:
        sweeps, step = 1, 0.7 * step
    data = [given.data_step or data_step(term) for term in energy.terms]
    rate, data_rate = (
        recipe.rate * power(main, recipe.rate_power),
        0.0 if is_exact(main) else recipe.data_rate,
    )
    length = recipe.length
    if regulariser.gamma:
        # Huber's function is smooth, and steps beyond its curvature only slow the iteration.
        hardest = regulariser.weight / regulariser.gamma + regulariser.mu
        ceiling = min(hardest, 1.5 * h * math.sqrt(hardest * data[0]))
        step = min(step + regulariser.mu, ceiling)
        length = min(length, (ceiling / step - 1) / rate)
    second = recipe.second * h * h * (regulariser.radii[1] / (2 * h * regulariser.weight))
    if given.step:
        step, second, rate, data_rate = given.step, 1.0, 0.0, 0.0
    # An odd number of such sweeps would overshoot, which the proof does not allow.
    overrelaxed = recipe.omega != 1 and sweeps % 2 == 0 and not (given.sweeps or given.step)
    first = Steps(
        pointwise=recipe.bounding * (_contact(energy) if by_fft else 1) * step / h**2
        if energy.composite
        else data[0],
        step1=step,
        step2=step * second,
        relaxation=given.relaxation or (1.0 if given.step else recipe.relaxation),
        growth=1.0,
        data_growth=1.0,
        sweeps=given.sweeps or sweeps,
        composite=tuple(data) if energy.composite else (),
        omegas=(recipe.omega,) * sweeps if overrelaxed else (),
    )
    effort = recipe.effort * power(main, recipe.effort_power) / clarity**0.6
    approach = 0
    if summary.inliers and not (energy.main.quadratic or given.step or given.data_step):
        # Without a quadratic pull a pixel moves at a speed that the steps set, and outliers have far to go.
        ratio = (summary.high - summary.low) * _FIRST_CONTRAST / contrast
        approach = HOLD + math.ceil(math.log(ratio, APPROACH)) if ratio > 10 else 0
    data_rate = 0.0 if given.data_step else data_rate
    stiffness = step / h**2 / data[0]
    return Schedule(first, rate, data_rate, length, effort, stiffness, approach)

"""Step sizes for Douglas-Rachford, chosen from the image so that no unit or offset matters."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._problems.blur import has_frame, haze
from ..._problems.energy import Energy, Fit
from ..._problems.maps import EVEN
from .recipes import RECIPES, Recipe
from .schedule import APPROACH, HOLD, Schedule, Steps

_ONE_SWEEP = 0.45  # the strength below which a second sweep costs more than the iterations it saves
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


def _blurred_family(energy: Energy, sharp: bool, spectral: bool) -> str:
    """Pixels that the linear step wrongly takes as observed want much shorter data steps."""
    fit = energy.fits[0]
    if not spectral:
        seen = energy.periodic and fit.quadratic and energy.regulariser.order == 1
        name = "blurred" if seen else "local"
    elif has_frame(energy) and not fit.summary.incomplete:
        name = "blurred+poisson" if fit.fidelity.poisson else "blurred"
    else:
        name = "creeping"
    return f"{name}+impulse" if sharp else name


def family(energy: Energy, spectral: bool) -> str:
    """Which recipe suits the data term."""
    fit = energy.fits[0]
    term = fit.fidelity
    sharp = term.l1 > 0.3 * term.l2 * fit.summary.spread
    if energy.blurred:
        return _blurred_family(energy, sharp, spectral)
    if math.isinf(term.l1) or (fit.summary.incomplete and not sharp):
        return "missing"
    if sharp:
        return "impulse"
    if not term.poisson:
        return "gaussian"
    strong = energy.regulariser.weight / min(energy.spacing) > _STRONG_POISSON * fit.confidence.typical
    return "strong+poisson" if strong and energy.regulariser.order == 1 else "poisson"


def _contact(energy: Energy) -> float:
    """How much of the image is likely to rest on its bounds, from 1 for a photo to 64 for sparse spots."""
    summary, (low, high) = energy.fits[0].summary, energy.bounds
    room = min(summary.mean - low, high - summary.mean) / (summary.spread or 1.0)
    return (2 / min(max(room, 0.5), 2.0)) ** 3


def _contrast(energy: Energy, locality: float) -> float:
    summary = energy.fits[0].summary
    return float(summary.roughness**locality * summary.spread ** (1 - locality)) or 1.0


def _typical(energy: Energy) -> Energy:
    """With the weights that its maps leave at a typical pixel."""
    if not energy.mapped:
        return energy

    def trusted(fit: Fit) -> Fit:
        term, trust = fit.fidelity, fit.confidence.typical
        return fit._replace(fidelity=term._replace(l1=trust * term.l1, l2=trust * term.l2))

    weight = energy.regulariser.weight * energy.regulariser.weight_map.typical
    return energy.weighted(weight)._replace(fits=tuple(map(trusted, energy.fits)))


def strength(energy: Energy) -> float:
    """About how many pixels the regulariser smooths over, where the data term is quadratic."""
    energy = _typical(energy)
    term = energy.fits[0].fidelity
    if term.l1 or term.poisson:
        return 0.0
    return energy.regulariser.weight / min(energy.spacing) / term.l2 / _contrast(energy, 0)


def refining(energy: Energy) -> Recipe:
    """For a solve that starts from the solution on a coarser grid."""
    return RECIPES[f"refined+{family(energy, False)}", energy.regulariser.order]


def plan(energy: Energy, given: Given, spectral: bool = False, recipe: Recipe | None = None) -> Schedule:
    """``spectral`` if a blur is to be preconditioned by FFT."""
    energy = _typical(energy)
    kind, regulariser = family(energy, spectral), energy.regulariser
    volume = kind == "gaussian" and len(energy.spacing) - energy.spacing.count(math.inf) >= 3
    recipe = recipe or RECIPES["volume" if volume else kind, regulariser.order]
    summary, h, contrast = energy.fits[0].summary, min(energy.spacing), _contrast(energy, recipe.locality)
    if "impulse" in kind:
        # A pixel moves at a bounded speed, and a few hot ones may have the whole range to cross.
        contrast = max(contrast, summary.span / 80)
    # The force that the regulariser can put on a pixel.
    tension = regulariser.weight / h + regulariser.mu * contrast / h**2

    def curvature(fit: Fit) -> float:
        return (
            fit.confidence.typical / max(fit.summary.mean, contrast)
            if fit.fidelity.poisson
            else fit.fidelity.l2
        )

    def dominance(fit: Fit) -> float:
        """The regulariser's force, over that of the data term at a residual of ``contrast``."""
        return 1.0 if kind == "missing" else tension / (fit.fidelity.l1 + curvature(fit) * contrast)

    def power(fit: Fit, exponent: float) -> float:
        return float(min(max(dominance(fit) / recipe.centre, 0.03), 30) ** exponent)

    def is_exact(fit: Fit) -> bool:
        """Whether the data step is the term's own curvature."""
        return kind == "gaussian" or (kind == "blurred" and fit._replace(confidence=EVEN).quadratic)

    def data_step(fit: Fit) -> float:
        step = recipe.data * tension / contrast * power(fit, recipe.data_power)
        if is_exact(fit):
            return fit.fidelity.l2
        if kind == "impulse":
            return step + curvature(fit)
        return step if fit.fidelity.l1 or kind == "strong+poisson" else min(step, 2 * curvature(fit))

    main = energy.fits[0]
    step = recipe.step * regulariser.weight * h / contrast * power(main, recipe.step_power)
    # Haze hides most of the scene's contrast.
    clarity = 1.0 if main.psf is None or not spectral else min(max(1 - haze(main.psf), 0.08) / 0.75, 1.0)
    step *= clarity**1.7
    sweeps = recipe.sweeps
    if kind == "gaussian" and sweeps > 1 and dominance(main) < _ONE_SWEEP:
        sweeps, step = 1, 0.7 * step
    data = [given.data_step or data_step(fit) for fit in energy.fits]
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
    second = recipe.second * h * h * (regulariser.bending / (2 * h * regulariser.weight))
    if given.step:
        step, second, rate, data_rate = given.step, 1.0, 0.0, 0.0
    # An odd number of such sweeps would overshoot, which the proof does not allow.
    overrelaxed = recipe.stride != 1 and sweeps % 2 == 0 and not (given.sweeps or given.step)
    first = Steps(
        pointwise=recipe.bounding * (_contact(energy) if spectral else 1) * step / h**2
        if energy.blurred
        else data[0],
        step1=step,
        step2=step * second,
        relaxation=given.relaxation or (1.0 if given.step else recipe.relaxation),
        growth=1.0,
        data_growth=1.0,
        sweeps=given.sweeps or sweeps,
        blurred=tuple(data) if energy.blurred else (),
        strides=(recipe.stride,) * sweeps if overrelaxed else (),
    )
    effort = recipe.effort * power(main, recipe.effort_power) / clarity**0.6
    approach = 0
    if summary.bulk and not (energy.fits[0].quadratic or given.step or given.data_step):
        # Without a quadratic pull a pixel moves at a speed that the steps set, and outliers have far to go.
        ratio = (summary.high - summary.low) * _FIRST_CONTRAST / contrast
        approach = HOLD + math.ceil(math.log(ratio, APPROACH)) if ratio > 10 else 0
    data_rate = 0.0 if given.data_step else data_rate
    stiffness = step / h**2 / data[0]
    return Schedule(first, rate, data_rate, length, effort, stiffness, approach)


def constant_steps(energy: Energy, spectral: bool = False) -> Steps:
    """Steps from part of the way along the schedule, for methods that keep theirs fixed."""
    schedule = plan(energy, Given(), spectral)
    return schedule.at(2 * schedule.expected(1e-3))

"""Step sizes for Douglas-Rachford, chosen from the image so that no unit or offset matters.

For Gaussian noise they also take the stacked energy of a batch, whose items must agree in `sweeps_for`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._problems.convolution import convolutions, haze, solves_padding
from ..._problems.energy import DataTerm, Energy
from ..._problems.maps import EVEN
from ..._problems.values import Number, any_item, either, least, most, positive, raised
from .recipes import RECIPES, Recipe
from .schedule import APPROACH, HOLD, Schedule, Steps

# By order: the dominance below which a second sweep costs more than the iterations it saves.
_ONE_SWEEP = {1: 0.45, 2: 0.0}
_STRONG = {1: 3.0, 2: 4.0}
_UNEVEN = 2.0  # the emphasis of a map from which a coarser grid starts only part of the image well
_STRONG_POISSON = 2.0  # the weight from which single photons merge
# With outliers, steps first suit a contrast of this share of the whole range. They grow until they suit the
# other pixels, and a pixel can still go 50 steps' way by then.
_FIRST_CONTRAST = 1 / 40
# Up to this `_speckling`, and from this strength on, missing pixels can take the steps of the known ones.
_FEW_SPECKS, _WEAKEST_FOR_SPECKS = 2.0, 0.003
_RINGING = 0.1  # the strength from which the rim of a hole that is cut out wants calmer steps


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
    sharp = loss.l1 > 0 and loss.l1 > 0.3 * loss.l2 * term.summary.spread
    if energy.composite:
        return _blurred_family(energy, sharp, by_fft)
    if math.isinf(loss.l1) or (term.summary.incomplete and not sharp):
        few = _speckling(energy) <= _FEW_SPECKS and _strength(energy) >= _WEAKEST_FOR_SPECKS
        return "gaussian" if few else "missing"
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


def contrast_of(energy: Energy, locality: float) -> Number:
    """From the image's spread at a ``locality`` of 0, to its roughness at 1."""
    summary = energy.summary
    return positive(raised(summary.roughness, locality) * raised(summary.spread, 1 - locality))


def _speckling(energy: Energy) -> float:
    """What missing pixels weigh in the gap. Each counts by the whole range, and a known one by its steps."""
    summary = energy.summary
    return summary.specks * positive(summary.span) / contrast_of(energy, 1) if summary.incomplete else 0.0


def _typical(energy: Energy) -> Energy:
    """With the weights that its maps leave at a typical pixel."""
    if not energy.mapped:
        return energy

    def trusted(term: DataTerm) -> DataTerm:
        loss, trust = term.loss, term.confidence.typical
        return term._replace(loss=loss._replace(l1=trust * loss.l1, l2=trust * loss.l2))

    weight = energy.regulariser.weight * energy.regulariser.weight_map.typical
    return energy.weighted(weight).replace(terms=tuple(map(trusted, energy.terms)))


def _strength(energy: Energy) -> Number:
    """About how many pixels the regulariser smooths over, where the data term is quadratic."""
    energy = _typical(energy)
    loss = energy.main.loss
    if loss.l1 or loss.poisson:
        return 0.0
    return energy.regulariser.weight / min(energy.spacing) / loss.l2 / contrast_of(energy, 0)


def _emphasis(energy: Energy) -> float:
    """The factor from its typical weight to the strong ones that its steps should also suit."""
    regulariser = energy.regulariser
    if regulariser.weight_map.emphasis <= 1 or regulariser.order == 2 or regulariser.gamma:
        return 1.0
    return regulariser.weight_map.emphasis if family(energy, False) == "gaussian" else 1.0


def is_strong(energy: Energy) -> Number:
    """Whether a start from a coarser grid saves more than it costs."""
    return _emphasis(energy) * _strength(energy) >= _STRONG[energy.regulariser.order]


def prolonged_recipe(energy: Energy) -> Recipe:
    """For a solve that starts from the solution on a coarser grid."""
    if _emphasis(energy) > _UNEVEN:  # its weak parts start afresh
        recipe = _Scales(energy, False, None).recipe
        return recipe._replace(effort=recipe.effort * 0.85)
    return RECIPES[f"started+{family(energy, False)}", energy.regulariser.order]


class _Scales:
    """The sizes that a recipe's constants multiply."""

    def __init__(self, energy: Energy, by_fft: bool, recipe: Recipe | None) -> None:
        self.kind, regulariser, h = family(energy, by_fft), energy.regulariser, min(energy.spacing)
        volume = self.kind == "gaussian" and len(energy.spacing) - energy.spacing.count(math.inf) >= 3
        self.recipe = recipe or RECIPES["volume" if volume else self.kind, regulariser.order]
        self.contrast = contrast_of(energy, self.recipe.locality)
        if "impulse" in self.kind:
            # A pixel moves at a bounded speed, and a few hot ones may have the whole range to cross.
            self.contrast = max(self.contrast, energy.summary.span / 80)
        # The size of the regulariser's derivative at a pixel.
        self.tension = regulariser.weight / h + regulariser.mu * self.contrast / h**2
        weak = self.kind == "gaussian" and self.dominance(energy.main) < _ONE_SWEEP[regulariser.order]
        self.sweeps = either(weak, 1, self.recipe.sweeps)

    def curvature(self, term: DataTerm) -> float:
        if term.loss.poisson:
            return term.confidence.typical / max(term.summary.mean, self.contrast)
        return term.loss.l2

    def dominance(self, term: DataTerm) -> Number:
        """The tension, over the data term's at a residual of the contrast."""
        if self.kind == "missing":
            return 1.0
        return self.tension / (term.loss.l1 + self.curvature(term) * self.contrast)

    def power(self, term: DataTerm, exponent: float) -> Number:
        return raised(least(most(self.dominance(term) / self.recipe.centre, 0.03), 30), exponent)

    def is_exact(self, term: DataTerm) -> bool:
        """Whether the data step is the term's own curvature."""
        return self.kind == "gaussian" or (
            self.kind == "blurred" and term._replace(confidence=EVEN).quadratic
        )

    def data_step(self, term: DataTerm) -> float:
        if self.is_exact(term):
            return term.loss.l2
        step = self.recipe.data * self.tension / self.contrast * self.power(term, self.recipe.data_power)
        if self.kind == "impulse":
            return step + self.curvature(term)
        return step if term.loss.l1 or self.kind == "strong+poisson" else min(step, 2 * self.curvature(term))


def sweeps_for(energy: Energy) -> Number:
    """In each iteration of a denoising, with automatic steps."""
    return _Scales(energy, False, None).sweeps


def scheduled(energy: Energy, given: Given, by_fft: bool = False, recipe: Recipe | None = None) -> Schedule:
    """``by_fft`` if its terms are blurs, and are to be preconditioned so."""
    energy, emphasis = _typical(energy), _emphasis(energy)
    schedule = _even(energy, given, by_fft, recipe)
    if by_fft and energy.bounds[0] > -math.inf and not (given.step or given.data_step or energy.main.loss.l1):
        return _for_stars(schedule, energy)
    if family(energy, by_fft) != "gaussian" or given.step:
        return schedule
    if emphasis > 1:
        strong = _even(energy.weighted(emphasis * energy.regulariser.weight), given, by_fft, recipe)
        schedule = _spanning(schedule, strong, given)
        if recipe is not None:  # after a coarse start, most maps are done well before their steps have grown
            schedule = schedule._replace(effort=0.6 * schedule.effort)
    if not energy.has_holes:
        return schedule
    if energy.regulariser.weight_map.vanishes and _strength(energy) >= _RINGING:
        # The linear step still ties a rim to the pixels that were cut out, and bold steps make it ring.
        calm = schedule.first._replace(relaxation=given.relaxation or 1.5)
        schedule = schedule._replace(first=calm, rate=0.4 * schedule.rate)
    return _speckled(schedule, 1 + 15 * _speckling(energy))


def _for_stars(schedule: Schedule, energy: Energy) -> Schedule:
    """Points far above the rest are gathered only by short steps, which then grow to those of the sky."""
    summary, first = energy.summary, schedule.first
    share = min(max((12 * summary.spread / positive(summary.high - summary.low)) ** 3, 0.03), 1.0)
    data = first.composite if energy.main.loss.l2 else tuple(share**0.6 * step for step in first.composite)
    first = first._replace(
        pointwise=share * first.pointwise,
        step1=share * first.step1,
        step2=share * first.step2,
        composite=data,
    )
    length = ((1 + schedule.rate * schedule.length) / share - 1) / schedule.rate
    return schedule._replace(first=first, length=length) if share < 1 else schedule


def _speckled(schedule: Schedule, factor: float) -> Schedule:
    """Long steps leave a rough dual, for which a missing pixel pays in the first order. Chosen by eye."""
    first = schedule.first._replace(pointwise=schedule.first.pointwise / factor**0.4)
    return schedule._replace(
        first=first, rate=schedule.rate / factor**1.2, effort=1.2 * schedule.effort * factor**0.4
    )


def _spanning(typical: Schedule, strong: Schedule, given: Given) -> Schedule:
    """Steps that start as a map's weak weights want them, and grow to those of its strong ones.

    Each part of the image converges while they suit it, and then stays so. The powers come from a search
    on ten maps.
    """
    share = min(typical.first.step1 / strong.first.step1, 1.0)
    first = strong.first._replace(
        step1=share**1.8 * strong.first.step1,
        relaxation=given.relaxation or 2 - (2 - strong.first.relaxation) * max(share, 0.1) ** 0.3,
    )
    effort, power = strong.effort * min(1 / share, 2.0), 1 + 0.9 * math.log(1 / share)
    growth = (1 + strong.rate * strong.effort) * share**-2.2
    rate, length = (growth ** (1 / power) - 1) / effort, effort + (strong.length - strong.effort) * share
    return Schedule(first, rate, 0.0, max(length, effort), effort, typical.stiffness, strong.approach, power)


def _by_roughness(effort: Number, smoothing: Number, channels: int) -> Number:
    """In a noisy picture, TV's iterations follow the weight over the roughness more closely than the recipe.

    The powers are a regression on 288 crops of scikit-image's pictures. The limits are for clean ones.
    """
    return least(most(15.5 * raised(smoothing, 0.52) * channels**-0.35, 0.6 * effort), 1.25 * effort)


def _even(energy: Energy, given: Given, by_fft: bool, recipe: Recipe | None) -> Schedule:
    """For an energy whose maps are constant."""
    scales, main, regulariser = _Scales(energy, by_fft, recipe), energy.main, energy.regulariser
    recipe, summary, h = scales.recipe, energy.summary, min(energy.spacing)
    step = recipe.step * regulariser.weight * h / scales.contrast * scales.power(main, recipe.step_power)
    # Haze hides most of the scene's contrast.
    clarity = min(max(1 - haze(convolutions(energy)[0].psf), 0.08) / 0.75, 1.0) if by_fft else 1.0
    sweeps = 1 if any_item(scales.sweeps == 1) else recipe.sweeps
    step = step * clarity**1.7 * (0.7 if sweeps < recipe.sweeps else 1.0)
    data = [given.data_step or scales.data_step(term) for term in energy.terms]
    rate, length = recipe.rate * scales.power(main, recipe.rate_power), recipe.length
    data_rate = 0.0 if scales.is_exact(main) or given.data_step or given.step else recipe.data_rate
    if any_item(regulariser.gamma > 0):
        # Huber's function is smooth, and steps beyond its curvature only slow the iteration.
        hardest = regulariser.weight / regulariser.gamma + regulariser.mu
        longest = least(hardest, 1.5 * h * raised(hardest * data[0], 0.5))
        step = least(step + regulariser.mu, longest)
        length = least(length, (longest / step - 1) / rate)
    second = recipe.second * h * h * (regulariser.radii[1] / (2 * h * regulariser.weight))
    if given.step:
        step, second, rate = given.step, 1.0, 0.0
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
    effort = recipe.effort * scales.power(main, recipe.effort_power) / clarity**0.6
    if recipe is RECIPES["gaussian", 1]:
        effort = _by_roughness(
            effort, scales.tension / main.loss.l2 / contrast_of(energy, 1), energy.grid.channels
        )
    approach = 0
    if summary.inliers and not (main.quadratic or given.step or given.data_step):
        # Without a quadratic pull a pixel moves at a speed that the steps set, and outliers have far to go.
        ratio = (summary.high - summary.low) * _FIRST_CONTRAST / scales.contrast
        approach = HOLD + math.ceil(math.log(ratio, APPROACH)) if ratio > 10 else 0
    return Schedule(first, rate, data_rate, length, effort, step / h**2 / data[0], approach)

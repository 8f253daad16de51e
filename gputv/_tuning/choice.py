"""The automatic weight, for each kind of noise. ``docs/automatic-weights.md`` gives the measurements."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._backends.arrays import count, namespace
from .._backends.base import Backend
from .._noise.model import NoiseModel
from .._noise.survey import Survey
from .._problems.convolution import Convolution
from .._problems.energy import Energy
from . import deblurring, rules
from .held_out import cross_validated
from .search import Found, best_weight
from .trials import Trials
from .trust import follows_luma, trusted_shares

_SHARE_FOR_TRUST = 0.5  # of the usual mosaic


class Choice(NamedTuple):
    weight: float  # with a radius, only an estimate of the equivalent weight
    sigma: float | None = None
    radius: float | None = None
    noises: tuple[NoiseModel, ...] = ()  # of each channel
    refuted: float | None = None  # a level of noise that was assumed, but that the trials did not find
    floor: float | None = None  # a lower bound, in the image's own values
    settles: bool = False  # whether a proof would cost many times the picture
    fit: deblurring.Fit | None = None  # of the PSF
    smoothing: float = 1.0  # the weight at strength 1, over the noise
    trust: tuple[float, ...] = ()  # for each channel, the share of a refinement's change that trials bear out


class Guidance(NamedTuple):
    sigma: float | None
    rule: str
    strength: float
    exact: bool  # if not, a constraint is met on a sample, by a weight
    may_bound: bool = False
    is_estimate: bool = False  # of the PSF
    advises: bool = False  # whether to try if an estimate would fit better
    refines: bool = False


def choose(energy: Energy, backend: Backend, survey: Survey, guidance: Guidance) -> Choice:
    term, sigma = energy.main, guidance.sigma
    if term.summary.low == term.summary.high:
        if energy.regulariser.vanishes_on_constants or not sigma:
            return Choice(float(bool(energy.composite) or term.summary.incomplete), sigma or 0.0)
        # Only the gradient field gives the result any detail, and only the noise gives the rules a scale.
        summary = term.summary._replace(high=term.summary.low + sigma, spread=sigma, roughness=sigma)
        energy = energy.with_term(summary=summary)
    if term.loss.l1:
        weight, sigma = _for_outliers(energy, backend, sigma)
        return Choice(guidance.strength * weight, sigma)
    noises = survey.noises
    if sigma is not None:
        found = rules.rms([noise.sigma for noise in noises])
        noises = [noise.with_sigma(sigma * (noise.sigma / found if found else 1)) for noise in noises]
    if isinstance(blur := term.operator, Convolution):
        fit = deblurring.fit(energy, survey, blur.psf, noises, guidance.is_estimate, guidance.advises)
        weight, refuted = _unit(energy) * fit.weight, None
        noises = [noise._replace(kept=None) for noise in noises] if guidance.is_estimate else noises
    else:
        weight, noises, refuted = _for_noise(energy, backend, survey, noises, guidance)
    sigma, radius = rules.rms([noise.sigma for noise in noises]) if sigma is None else sigma, None
    smoothing, trust = weight / _unit(energy) / (sigma or 1.0), tuple[float, ...]()
    if guidance.refines and weight and (survey.luma is None or not follows_luma(noises[0])):
        trials = Trials(energy, term, backend, survey, _SHARE_FOR_TRUST)
        trust = trusted_shares(trials, noises, weight, smoothing, energy.grid)
    if guidance.rule != "discrepancy":
        weight *= guidance.strength
    elif weight:
        weight, radius = _by_discrepancy(energy, backend, survey, weight, guidance._replace(sigma=sigma))
    offset = (survey.luma or survey).offset  # a chroma's noise follows the luma
    choice = Choice(
        weight,
        sigma,
        radius,
        tuple(n.brightened(offset) for n in noises),
        refuted,
        smoothing=smoothing,
        trust=trust,
    )
    if not isinstance(blur, Convolution) or guidance.rule == "discrepancy":
        return choice
    floor = deblurring.floor(energy, survey, blur.psf) if guidance.may_bound else None
    return choice._replace(floor=floor, settles=deblurring.settles(energy, floor), fit=fit)


def _unit(energy: Energy) -> float:
    """The weight that balances a residual of 1."""
    loss, summary = energy.main.loss, energy.summary
    return min(energy.spacing) * (1 / max(summary.mean, summary.spread / 2) if loss.poisson else loss.l2)


def _for_outliers(energy: Energy, backend: Backend, sigma: float | None) -> tuple[float, float]:
    """The weight, and the level of the noise between the outliers."""
    term, grid, h = energy.main, energy.grid, min(energy.spacing)
    outliers = rules.Outliers.of(term, grid, sigma)
    if not isinstance(blur := term.operator, Convolution):
        return h * outliers.weight(term, grid), outliers.sigma
    guess = h * outliers.weight(term, grid, outliers.most_through(blur.psf, term.summary))
    return cross_validated(energy, term, blur.psf, backend, guess), outliers.sigma


def _for_noise(
    energy: Energy, backend: Backend, survey: Survey, noises: list[NoiseModel], guidance: Guidance
) -> Found:
    """The weight at strength 1. For the discrepancy rule it is only a guess."""
    term, level = energy.main, rules.rms([noise.sigma for noise in noises])
    summary, channels, unit = term.summary, term.data.shape[1], _unit(energy)
    if level <= 1e-5 * summary.span or guidance.strength == 0:
        return Found(0.0, noises, None)
    if guidance.rule == "discrepancy":
        return Found(unit * 0.9 * level * math.sqrt(channels), noises, None)
    # The error of a chroma depends little on its weight, so fewer tiles are enough.
    trials = Trials(energy, term, backend, survey, 1.0 if survey.luma is None else 0.3)
    return best_weight(trials, noises, summary, unit, survey.constants)


def _by_discrepancy(
    energy: Energy, backend: Backend, survey: Survey, guess: float, guidance: Guidance
) -> tuple[float, float | None]:
    """The weight, and the radius of a constraint."""
    term = energy.main
    level = guidance.strength * max(
        guidance.sigma or 0.0, bool(energy.composite) * rules.ROUNDING * term.summary.spread
    )
    # A constraint's multiplier would scale Huber's mu too, which belongs to no weight.
    if not guidance.exact or energy.regulariser.mu:
        return Trials(energy, term, backend, survey).matching(guess, level), None
    known = term.data.size - (count(namespace(term.data).isnan(term.data)) if term.summary.incomplete else 0)
    return guess, level * math.sqrt(known)

"""The automatic weight, for each kind of noise. ``docs/automatic-weights.md`` gives the measurements."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._backends.arrays import count, namespace
from .._backends.base import Backend
from .._noise.model import NoiseModel
from .._noise.survey import Survey
from .._problems.energy import Energy
from . import rules
from .held_out import cross_validated
from .search import Found, best_weight
from .trials import Trials


class Choice(NamedTuple):
    weight: float  # with a radius, only an estimate of the equivalent weight
    sigma: float | None = None
    radius: float | None = None
    noises: tuple[NoiseModel, ...] = ()  # of each channel
    refuted: float | None = None  # a level of noise that was assumed, but that the trials did not find


class Guidance(NamedTuple):
    sigma: float | None
    rule: str
    strength: float
    exact: bool  # if not, a constraint is met on a sample, by a weight


def choose(energy: Energy, backend: Backend, survey: Survey, guidance: Guidance) -> Choice:
    fit, h, sigma = energy.fits[0], min(energy.spacing), guidance.sigma
    if fit.summary.low == fit.summary.high:
        if energy.regulariser.shift is None or not sigma:
            return Choice(float(energy.blurred or fit.summary.incomplete), sigma or 0.0)
        # Only the gradient field gives the result any detail, and only the noise gives the rules a scale.
        summary = fit.summary._replace(high=fit.summary.low + sigma, spread=sigma, roughness=sigma)
        energy = energy._replace(fits=(fit._replace(summary=summary),))
    if fit.fidelity.l1:
        weight, sigma = rules.for_outliers(energy, sigma)
        weight = cross_validated(energy, backend, h * weight) if energy.blurred else h * weight
        return Choice(guidance.strength * weight, sigma)
    noises = survey.noises
    if sigma is not None:
        found = rules.rms([noise.sigma for noise in noises])
        noises = [noise.with_sigma(sigma * (noise.sigma / found if found else 1)) for noise in noises]
    weight, noises, refuted = _for_noise(energy, backend, survey, noises, guidance)
    sigma, radius = rules.rms([noise.sigma for noise in noises]) if sigma is None else sigma, None
    if guidance.rule != "discrepancy":
        weight *= guidance.strength
    elif weight:
        weight, radius = _by_discrepancy(energy, backend, survey, weight, guidance._replace(sigma=sigma))
    return Choice(weight, sigma, radius, tuple(noise.brightened(energy.offset) for noise in noises), refuted)


def _for_noise(
    energy: Energy, backend: Backend, survey: Survey, noises: list[NoiseModel], guidance: Guidance
) -> Found:
    """The weight at strength 1. For the discrepancy rule it is only a guess."""
    fit, level = energy.fits[0], rules.rms([noise.sigma for noise in noises])
    summary, channels = fit.summary, fit.data.shape[1]
    curvature = 1 / max(summary.mean, summary.spread / 2) if fit.fidelity.poisson else fit.fidelity.l2
    unit = min(energy.spacing) * curvature
    if fit.psf is not None:
        felt = rules.rms([rules.felt_through(fit.psf, noise, summary) for noise in noises])
        return Found(unit * rules.for_blur(energy, felt), noises, None)
    if level <= 1e-5 * summary.span or guidance.strength == 0:
        return Found(0.0, noises, None)
    if guidance.rule == "discrepancy":
        return Found(unit * 0.9 * level * math.sqrt(channels), noises, None)
    # The error of a chroma depends little on its weight, so fewer tiles are enough.
    trials = Trials(energy, backend, survey, 1.0 if survey.luma is None else 0.3)
    return best_weight(trials, noises, summary, unit, survey.constants)


def _by_discrepancy(
    energy: Energy, backend: Backend, survey: Survey, guess: float, guidance: Guidance
) -> tuple[float, float | None]:
    """The weight, and the radius of a constraint."""
    fit = energy.fits[0]
    level = guidance.strength * max(
        guidance.sigma or 0.0, energy.blurred * rules.ROUNDING * fit.summary.spread
    )
    # A constraint's multiplier would scale Huber's mu too, which belongs to no weight.
    if not guidance.exact or energy.regulariser.mu:
        return Trials(energy, backend, survey).matching(guess, level), None
    known = fit.data.size - (count(namespace(fit.data).isnan(fit.data)) if fit.summary.incomplete else 0)
    return guess, level * math.sqrt(known)

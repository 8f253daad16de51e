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
from .trials import Trials, least


class Choice(NamedTuple):
    weight: float  # with a radius, only an estimate of the equivalent weight
    sigma: float | None = None
    radius: float | None = None
    noises: tuple[NoiseModel, ...] = ()  # of each channel


class Guidance(NamedTuple):
    sigma: float | None
    rule: str
    strength: float
    exact: bool  # if not, a constraint is met on a sample, by a weight


def _rms(values: list[float]) -> float:
    return math.sqrt(sum(value * value for value in values) / len(values))


def choose(energy: Energy, backend: Backend, survey: Survey, guidance: Guidance) -> Choice:
    fit, h, sigma = energy.fits[0], min(energy.spacing), guidance.sigma
    if fit.summary.low == fit.summary.high and energy.regulariser.shift is None:
        return Choice(float(energy.blurred or fit.summary.incomplete), sigma or 0.0)
    if fit.fidelity.l1:
        weight, sigma = rules.for_outliers(energy, sigma)
        weight = cross_validated(energy, backend, h * weight) if energy.blurred else h * weight
        return Choice(guidance.strength * weight, sigma)
    noises = survey.noises
    found = _rms([noise.sigma for noise in noises])
    if sigma is not None:
        noises = [noise.with_sigma(sigma * (noise.sigma / found if found else 1)) for noise in noises]
    sigma = found if sigma is None else sigma
    weight, radius = _for_noise(energy, backend, survey, noises, guidance._replace(sigma=sigma))
    return Choice(weight, sigma, radius, tuple(noise.brightened(energy.offset) for noise in noises))


def _for_noise(
    energy: Energy, backend: Backend, survey: Survey, noises: list[NoiseModel], guidance: Guidance
) -> tuple[float, float | None]:
    """The weight, and the radius of a constraint."""
    fit, level, strength = energy.fits[0], guidance.sigma or 0.0, guidance.strength
    summary, channels = fit.summary, fit.data.shape[1]
    curvature = 1 / max(summary.mean, summary.spread / 2) if fit.fidelity.poisson else fit.fidelity.l2
    unit = min(energy.spacing) * curvature
    if fit.psf is not None:
        felt = _rms([rules.felt_through(fit.psf, noise, summary) for noise in noises])
        level, weight = max(level, rules.ROUNDING * summary.spread), unit * rules.for_blur(energy, felt)
    elif level <= 1e-5 * summary.span or strength == 0:
        return 0.0, None
    elif guidance.rule == "discrepancy":
        weight = unit * 0.9 * level * math.sqrt(channels)
    else:
        # The error of a chroma depends little on its weight, so fewer tiles are enough.
        trials = Trials(energy, backend, survey.sample, 1.0 if survey.luma is None else 0.4)
        guess = unit * math.sqrt(channels) * _rms([rules.first_trial(n, summary) for n in noises])
        risks = trials.risks(trials.probes(noises, survey.luma_sample))
        weight = least(risks, guess, unit * level, eager=trials.backend.device is not None)
    if guidance.rule != "discrepancy":
        return strength * weight, None
    # A constraint's multiplier would scale Huber's mu too, which belongs to no weight.
    if not guidance.exact or energy.regulariser.mu:
        return Trials(energy, backend, survey.sample).matching(weight, strength * level), None
    known = fit.data.size - (count(namespace(fit.data).isnan(fit.data)) if summary.incomplete else 0)
    return weight, strength * level * math.sqrt(known)

"""The automatic weight, for each kind of noise. ``docs/automatic-weights.md`` gives the measurements."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._backends.arrays import namespace
from .._backends.base import Backend
from .._problems.energy import Energy
from . import rules
from .noise import noise_levels
from .trials import Sample, least, risk


class Choice(NamedTuple):
    weight: float  # with a radius, only an estimate of the equivalent weight
    sigma: float | None = None
    radius: float | None = None


def choose(
    energy: Energy, backend: Backend, sigma: float | None, rule: str, strength: float, exact: bool
) -> Choice:
    fit, h = energy.fits[0], min(energy.spacing)
    term, summary, channels = fit.fidelity, fit.summary, fit.data.shape[1]
    if summary.low == summary.high and energy.regulariser.shift is None:
        return Choice(float(energy.blurred or summary.incomplete), sigma or 0.0)
    if term.l1:
        weight, sigma = rules.for_outliers(energy, sigma)
        return Choice(strength * h * weight, sigma)
    if term.poisson:
        sigma = math.sqrt(max(summary.mean, summary.spread))
    elif sigma is None:
        sigma = float(np.sqrt(np.mean(noise_levels(fit.data) ** 2)))
    curvature = sigma**-2 if term.poisson else term.l2
    if energy.blurred:
        level = max(sigma, 0.007 * summary.spread)  # about what 8-bit rounding leaves
        weight = h * curvature * rules.for_blur(energy, level)
    elif sigma <= 1e-5 * (summary.high - summary.low) or strength == 0:
        return Choice(0.0, sigma)
    else:
        level = sigma
        weight = h * curvature * sigma * math.sqrt(channels) * (0.9 if rule == "discrepancy" else 0.6)
    if rule == "discrepancy":
        if not exact:
            return Choice(_matching(Sample(energy, backend), weight, strength * level), sigma)
        known = fit.data.size - int(namespace(fit.data).isnan(fit.data).sum())
        return Choice(weight, sigma, strength * level * math.sqrt(known))
    if not energy.blurred:
        sample = Sample(energy, backend)
        # Counts below one are probed less, so that they stay non-negative.
        deviation = np.minimum(np.sqrt(sample.data), 10 * sample.data) if term.poisson else sigma
        weight = least(risk(sample, deviation), weight)
    return Choice(strength * weight, sigma)


def _matching(sample: Sample, guess: float, level: float) -> float:
    """The weight at which the sample's RMS residual is ``level``, by bisection."""
    low, high = guess / 16, guess * 16
    for _ in range(11):
        middle = math.sqrt(low * high)
        residual = (sample.restored(middle, sample.data) - sample.data)[sample.counted]
        low, high = (middle, high) if np.mean(residual**2) < level**2 else (low, middle)
    return math.sqrt(low * high)

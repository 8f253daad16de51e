"""Finds the weight of least estimated error, and checks the noise model against what that weight removes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._noise.constants import Constants
from .._noise.model import NoiseModel
from .._problems.summary import Summary
from . import rules
from .trials import Trial, Trials

_FACTOR = 1.5  # between the weights that a search tries
_SURELY_OVERSTATED = 2.5  # from here on it is no chance, even in a small image
# The Poisson term loses less of a few photons at a larger weight, and the error is much the same.
_FOR_LIGHT = 1.4
# Weights for few photons, in units of the root of one times their mean.
_SCANNED = 2.0 ** np.arange(-4, 8, 1.5)


class Found(NamedTuple):
    weight: float
    noises: list[NoiseModel]  # as they are after any fallback
    refuted: float | None  # the level of noise that was first assumed, if less was there to remove


def best_weight(
    trials: Trials, noises: list[NoiseModel], summary: Summary, unit: float, constants: Constants
) -> Found:
    """``unit`` is the weight that balances a residual of 1."""
    first, refuted = rules.rms([noise.sigma for noise in noises]), None
    while True:
        weight, trial = _searched(trials, noises, summary, unit, constants)
        if all(noise.doubtful for noise in noises):
            weight *= min(trial.overstated / constants.least_explained, 1.0) ** 2
        if trial.overstated <= constants.most_overstated or noises[0].photon or noises[0].borrowed:
            return Found(weight, noises, refuted)
        if not any(noise.fallback for noise in noises):
            return Found(weight, noises, first if trial.overstated > _SURELY_OVERSTATED else refuted)
        refuted = first
        noises = [noise.fallback or noise for noise in noises]
        if not any(noise.sigma for noise in noises):
            return Found(0.0, noises, refuted)


def _searched(
    trials: Trials, noises: list[NoiseModel], summary: Summary, unit: float, constants: Constants
) -> tuple[float, Trial]:
    """The weight, and the trial that was nearest to it."""
    results, tried = trials.results(trials.probes(noises)), dict[float, Trial]()
    level, margin = rules.rms([noise.sigma for noise in noises]), max(noise.margin for noise in noises)
    unseen = constants.unseen_detail + trials.outlier_cost

    def risks(weights: list[float]) -> list[float]:
        tried.update(zip(weights, results(weights), strict=True))
        return [tried[w].risk(margin) + unseen * (w / unit) ** 2 for w in weights]

    guess = unit * math.sqrt(len(noises)) * rules.rms([rules.first_trial(n, summary) for n in noises])
    if noises[0].photon:
        # Nothing is gained until single photons merge, so a walk from a small weight would stop at once.
        scanned = (unit * level * _SCANNED).tolist()
        guess = scanned[np.argmin(risks(scanned))]
    weight = _least(risks, guess, unit * level, eager=trials.backend.device is not None)
    nearest = tried[min(tried, key=lambda w: abs(math.log(w / weight)))]
    return weight * (_FOR_LIGHT if noises[0].photon and trials.counts else 1.0), nearest


def _vertex(values: tuple[float, float, float], power: float) -> float:
    """Where a parabola in ``weight ** power`` is least, for weights of ``1 / _FACTOR``, 1 and ``_FACTOR``."""
    (below, here, above), left, right = values, _FACTOR**-power - 1, _FACTOR**power - 1
    slopes = (below - here) / left, (above - here) / right
    if slopes[0] == slopes[1]:
        return 1.0
    return (1 + (slopes[0] * right - slopes[1] * left) / (2 * (slopes[0] - slopes[1]))) ** (1 / power)


def _least(function: Callable[[list[float]], list[float]], guess: float, level: float, eager: bool) -> float:
    """Walk downhill from ``guess`` in equal factors, and fit a parabola to the lowest three.

    At weights above the noise's ``level`` the error rises steeply on the low side, and slowly on the other.
    An ``eager`` walk ends at the same weight, but asks for its next steps early, and so less often.
    """
    values: dict[int, float] = {}

    def need(first: int, last: int) -> None:
        if missing := [index for index in range(first, last + 1) if index not in values]:
            wanted = [i for i in range(missing[0] - eager, missing[-1] + eager + 1) if i not in values]
            values.update(zip(wanted, function([guess * _FACTOR**i for i in wanted]), strict=True))

    need(0, 1)
    best = min((0, 1), key=values.__getitem__)
    while -9 < best < 9:
        need(best - 1, best + 1)
        below, here, above = (values[best + i] for i in (-1, 0, 1))
        if here <= min(below, above):
            weight = guess * _FACTOR**best
            return weight * _vertex((below, here, above), -min(max(weight / level, 0.1) ** 2, 2.0))
        best += -1 if below < above else 1
    return guess * _FACTOR**best

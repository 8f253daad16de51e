"""States the energy of one solve, in a precision and with an offset that suit its data."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from ..._backends.arrays import Array, namespace
from ..._backends.stages.data import Fidelity
from ..._problems import models
from ..._problems.energy import Energy, Fit, Regulariser
from ..._problems.maps import EVEN, Map
from ..._problems.models import CTGV, TGV, TV, Huber, Mixed, Model, Noise
from ..._problems.summary import Range, Summary, summarise
from ..checking.request import Request

_DOUBLE = np.dtype(np.float64)
_WIDEST_SINGLE = 1e3  # the whole range over that of the ordinary pixels, up to which float32 serves
_FARTHEST_SINGLE = 30.0  # the mean of counts over their mean deviation, likewise
_SENTINEL = 1e8  # times the magnitude of the ordinary pixels: not even float64 can resolve both
_HUBER_SHARE = 0.02  # of the image's spread, as the difference at which Huber's function turns


class Unresolvable(Exception):
    """The data hold values beyond ``limit``, which must be read as missing."""

    def __init__(self, limit: float) -> None:
        self.limit = limit


def _fidelity(noise: Noise, summary: Summary) -> Fidelity:
    if isinstance(noise, Mixed):
        return Fidelity(float(noise.l1), float(noise.l2))
    if noise == "mixed":
        return Fidelity(1.0, 1 / (summary.span or 1.0))
    if models.counts_photons(noise):
        return Fidelity(poisson=True)
    return Fidelity(l1=1.0) if noise == "impulse" else Fidelity(l2=1.0)


def _offset(request: Request, low: float, high: float, dtype: np.dtype[Any]) -> float:
    """What is subtracted from the data."""
    for observation in request.observations:
        if models.counts_photons(observation.noise):
            return float(dtype.type(models.origin_of_counts(observation.noise)))
    # Far from zero, rounding would hide small steps. The subtraction is exact, by Sterbenz's lemma.
    middle = (low + high) / 2
    return float(dtype.type(middle)) if abs(middle) > 2 * (high - low) > 0 else 0.0


def _shifted(data: Array, found: Range, offset: float, noise: Noise) -> tuple[Array, Summary]:
    if found.summary is not None and not (offset or models.counts_photons(noise)):
        return data, found.summary
    data, low, high = data - offset if offset else data, found.low - offset, found.high - offset
    if models.counts_photons(noise) and low < 0:
        data = data.at_least(0.0) if hasattr(data, "at_least") else namespace(data).maximum(data, 0)
        low, high = 0.0, max(high, 0.0)
    with np.errstate(over="ignore", invalid="ignore"):
        return data, summarise(data, low, high, found.incomplete)


def _check_resolvable(summary: Summary, offset: float) -> None:
    limit = _SENTINEL * max(abs(value + offset) for value in summary.ordinary)
    if max(-summary.low, summary.high) > 2 * limit > 0:
        raise Unresolvable(limit)


def _regulariser(model: Model, summary: Summary, spacing: tuple[float, ...]) -> Regulariser:
    if isinstance(model, TGV):
        return Regulariser(1.0, 2, float(model.ratio))
    if isinstance(model, CTGV):
        return Regulariser(1.0, 2, 1.0)
    if isinstance(model, Huber):
        gamma = model.gamma or (_HUBER_SHARE * summary.spread / min(spacing) or 1.0) ** (model.r - 1)
        return Regulariser(1.0, gamma=float(gamma), exponent=float(model.r), mu=float(model.mu))
    return Regulariser(1.0, anisotropic=isinstance(model, TV) and model.anisotropic)


def formulate(
    request: Request,
    part: int,
    fields: list[tuple[Array, Range]],
    maps: list[Map],
    shift: Array | None,
    sentinels: bool = False,
) -> Energy:
    """The energy at weight 1. A field is an array, or a stored one that acts like one.

    ``maps`` are those of `Request.maps`. With ``sentinels``, raises `Unresolvable` if it finds any.
    """
    low, high = min(found.low for _, found in fields), max(found.high for _, found in fields)
    if any(found.low > found.high for _, found in fields):
        raise ValueError("missing hides every pixel, so there is nothing to restore from; True means unknown")
    offset = _offset(request, low, high, fields[0][0].dtype)
    shifted = [
        _shifted(*field, offset, o.noise) for field, o in zip(fields, request.observations, strict=True)
    ]
    if sentinels:
        _check_resolvable(shifted[0][1], offset)
    if max(-low, high) > 1e100:
        raise ValueError(
            f"the image has values as large as {max(-low, high):g}, whose squares overflow; rescale it"
        )
    if request.keep_known and (low < request.bounds[0] or high > request.bounds[1]):
        raise ValueError(
            f"the known pixels run from {low:g} to {high:g}, beyond the bounds; "
            "give a weight to let them move"
        )
    bounds = (request.bounds[0] - offset, request.bounds[1] - offset)
    fits = []
    for (data, summary), observation, psf, confidence in itertools.zip_longest(
        shifted, request.observations, request.psfs(part), maps[1:]
    ):
        term = Fidelity(math.inf) if request.keep_known else _fidelity(observation.noise, summary)
        if psf is None:
            term = term._replace(low=bounds[0], high=bounds[1])
        elif term.poisson:
            term = term._replace(low=0.0)
        fits.append(Fit(data, term, summary, psf, confidence=EVEN if request.keep_known else confidence))
    regulariser = _regulariser(request.model, fits[0].summary, request.spacing)._replace(
        shift=shift, weight_map=maps[0]
    )
    energy = Energy(tuple(fits), regulariser, request.spacing, bounds, request.periodic, offset)
    extreme = (high > low and not 1e-9 < high - low < 1e9) or not 1e-4 < min(request.spacing) < 1e4
    # The neighbours of an outlier feel its rounding.
    summary = fits[0].summary
    lopsided = summary.high - summary.low > _WIDEST_SINGLE * summary.span
    # Counts cannot be centred, and differences of large ones drown in their rounding.
    distant = any(
        fit.fidelity.poisson and fit.summary.mean > _FARTHEST_SINGLE * fit.summary.spread for fit in fits
    )
    return energy.astype(_DOUBLE) if extreme or lopsided or distant else energy


def widened(energy: Energy) -> Energy:
    """In float64 if the weight is so far from the data's scale that float32 would lose one of them."""
    fit = energy.fits[0]
    force = fit.fidelity.l1 + fit.fidelity.poisson + fit.fidelity.l2 * fit.summary.span
    if not 0 < force < math.inf:
        return energy
    weight = energy.regulariser.weight * energy.regulariser.weight_map.typical
    ratio = weight / min(energy.spacing) / (force * fit.confidence.typical)
    return energy if (2e-5 if energy.blurred else 1e-9) < ratio < 30 else energy.astype(_DOUBLE)

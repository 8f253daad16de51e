"""Problems whose minimiser is known without iterating."""

from __future__ import annotations

import math

import numpy as np

from .._backends.arrays import Array, namespace, total
from .._problems.blur import gain
from .._problems.energy import Energy, Fit
from .constraints import known_norm


def _best_constant(fit: Fit) -> Array:
    """For each channel, by bisection on the slope of the data term."""
    xp, term, axes = namespace(fit.data), fit.fidelity, tuple(range(2, fit.data.ndim))
    known = ~xp.isnan(fit.data)
    count = known.sum(axis=axes, keepdims=True)
    mean = xp.where(known, fit.data, 0).sum(axis=axes, keepdims=True, dtype=np.float64) / xp.maximum(count, 1)
    if not term.l1:
        return mean
    low, high = mean * 0 + fit.summary.low, mean * 0 + fit.summary.high
    for _ in range(60):
        middle = (low + high) / 2
        above = 2 * (fit.data <= middle).sum(axis=axes, keepdims=True) - count
        rising = term.l1 * above + term.l2 * count * (middle - mean) >= 0
        low, high = xp.where(rising, low, middle), xp.where(rising, middle, high)
    return high


def _one_colour(fit: Fit) -> Array | None:
    """The value of each channel, if all are constant."""
    xp, axes, summary = namespace(fit.data), tuple(range(2, fit.data.ndim)), fit.summary
    if fit.data.shape[1] == 1 or summary.roughness > (summary.high - summary.low) / 500:
        return None
    known = ~xp.isnan(fit.data)
    colour = xp.where(known, fit.data, summary.low).max(axis=axes, keepdims=True)
    return None if bool((known & (fit.data != colour)).any()) else colour


def _flattens(energy: Energy) -> bool:
    """Whether the weight is so large that running sums of the data's force are a feasible dual."""
    fit, regulariser, grid = energy.fits[0], energy.regulariser, energy.grid
    summary, term = fit.summary, fit.fidelity
    if regulariser.gamma or regulariser.budget is not None or term.poisson or energy.pointwise.bounded:
        return False
    force = (term.l1 + term.l2 * (summary.high - summary.low)) * (1.0 if fit.psf is None else gain(fit.psf))
    length = sum(n * h for n, h in zip(grid.shape, grid.spacing, strict=True))
    flux = 2 * math.sqrt(grid.channels) * length * force
    if grid.order == 1:
        return regulariser.weight >= flux
    return regulariser.weight >= flux * max(grid.shape) and regulariser.bending >= flux * length


def closed_form(energy: Energy) -> tuple[Array, float] | None:
    """The minimiser and its energy, for weight 0, constant data, or a weight that flattens everything."""
    fit, regulariser = energy.fits[0], energy.regulariser
    xp = namespace(fit.data)
    if len(energy.fits) > 1:
        return None
    if regulariser.weight == 0:
        image = energy.pointwise.boxed(fit.data)
    elif regulariser.shift is not None:
        return None
    elif fit.summary.low == fit.summary.high:
        image = energy.pointwise.boxed(xp.full(fit.data.shape, fit.summary.low, energy.dtype))
    elif (colour := _one_colour(fit)) is not None:
        image = energy.pointwise.boxed(xp.zeros_like(fit.data) + colour)
    elif fit.radius is not None or _flattens(energy):
        image = energy.pointwise.boxed(xp.zeros_like(fit.data) + _best_constant(fit).astype(energy.dtype))
    else:
        return None
    if fit.radius is not None:
        return (image, 0.0) if known_norm(image - fit.data) <= fit.radius else None
    with np.errstate(all="ignore"):
        return image, total(fit.fidelity.energy(fit.data, image))

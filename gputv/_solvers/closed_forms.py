"""Problems whose minimiser is known without iterating."""

from __future__ import annotations

import math

import numpy as np

from .._backends.arrays import Array, channel_sums, count, namespace, total
from .._backends.base import Workspace
from .._backends.stages.data import candidate, data_gap
from .._problems.blur import gain
from .._problems.constraints import known_norm
from .._problems.energy import Energy, Fit
from .certificates.base import Assessment, certified


def _best_constant(fit: Fit) -> Array:
    """For each channel, by bisection on the slope of the data term."""
    xp, term = namespace(fit.data), fit.fidelity
    known = ~xp.isnan(fit.data)
    size = channel_sums(known)
    mean = channel_sums(xp.where(known, fit.data, 0)) / xp.maximum(size, 1)
    if not term.l1:
        return mean
    low, high = mean * 0 + fit.summary.low, mean * 0 + fit.summary.high
    for _ in range(60):
        middle = (low + high) / 2
        above = 2 * channel_sums(fit.data <= middle) - size
        rising = term.l1 * above + term.l2 * size * (middle - mean) >= 0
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
    if fit.map_slot or regulariser.weight_map.vanishes:
        return False
    force = (term.l1 + term.l2 * (summary.high - summary.low)) * (1.0 if fit.psf is None else gain(fit.psf))
    length = sum(n * h for n, h in zip(grid.shape, grid.spacing, strict=True))
    flux = 2 * math.sqrt(grid.channels) * length * force / regulariser.weight_map.least
    if grid.order == 1:
        return regulariser.weight >= flux
    return regulariser.weight >= flux * max(grid.shape) and regulariser.bending >= flux * length


def _is_protected(energy: Energy) -> bool:
    """Whether the map is zero wherever the data vary, so that they cost nothing as they are."""
    fit, regulariser = energy.fits[0], energy.regulariser
    if not regulariser.weight_map.vanishes or regulariser.mu or energy.blurred or fit.summary.incomplete:
        return False
    if fit.summary.low < fit.fidelity.low or fit.summary.high > fit.fidelity.high:
        return False
    grid, smoothed = energy.grid, regulariser.weight_map.field != 0
    return not any(count(smoothed & (grid.forward(fit.data, axis) != 0)) for axis in grid.linked[::-1])


def _minimiser(energy: Energy) -> Array | None:
    """In float64, or as the data are. With a radius, only a candidate."""
    fit, regulariser = energy.fits[0], energy.regulariser
    xp = namespace(fit.data)
    if regulariser.weight == 0:
        return fit.data.astype(np.float64) if energy.pointwise.bounded else fit.data
    if regulariser.shift is not None:
        return None
    if _is_protected(energy):
        return fit.data
    colour = xp.full((), fit.summary.low) if fit.summary.low == fit.summary.high else _one_colour(fit)
    if colour is not None:
        # Through a PSF with negative entries, a pattern within the bounds can mimic a level beyond them.
        beyond = bool((energy.pointwise.boxed(colour) != colour).any())
        if beyond and fit.psf is not None and fit.psf.min() < 0:
            return None
    elif fit.radius is not None or _flattens(energy):
        colour = _best_constant(fit)
    else:
        return None
    return xp.zeros(fit.data.shape) + colour


def closed_form(energy: Energy) -> tuple[Array, Assessment] | None:
    """The result and its assessment, for one data term and one of these:

    - Weight 0: the data, within the bounds.
    - A weight map that is zero wherever the data vary: the data.
    - Data of one colour: that colour, within the bounds. If they cut it, a PSF must be non-negative.
    - A weight that provably flattens the image, or a radius that admits a flat one: the best constant.

    The last three need a regulariser without a gradient field.
    """
    if len(energy.fits) > 1 or (exact := _minimiser(energy)) is None:
        return None
    fit = energy.fits[0]
    if exact is fit.data and energy.result_dtype == energy.dtype:
        return exact, Assessment(0.0, 0.0, 0.0)
    exact = energy.pointwise.boxed(exact)
    image, fit = energy.as_returned(exact).astype(energy.dtype), fit.astype(np.dtype(np.float64))
    if fit.radius is not None:
        return (image, Assessment(0.0, 0.0, 0.0)) if known_norm(image - fit.data) <= fit.radius else None
    with np.errstate(all="ignore"):
        value, least = (total(fit.energies(u.astype(np.float64))) for u in (image, exact))
    return image, certified(value, value - least, 8 * float(np.finfo(float).eps) * value)


def of_clipping(energy: Energy, work: Workspace) -> Assessment:
    """The assessment at weight 0, in a float64 workspace whose fields need not be in memory."""
    energy.astype(work.dtype).store_given(work)
    clip, misfit = (
        candidate("data", "data", None, "image", None, None),
        data_gap("image", "data", "image", energy.confidence_slot),
    )
    counted = {"scale": 0.0, "slack": 0.0, "quadratic": False, "first": -math.inf, "last": math.inf}
    for term in (energy.reachable, energy.pointwise):
        work.submit(
            [clip(term=term, step=1.0, offset=0.0, narrow=False), misfit(term=energy.pointwise, **counted)]
        )
    (value, *_), (least, *_) = work.totals()
    return certified(value, value - least, 1024 * float(np.finfo(float).eps) * value)

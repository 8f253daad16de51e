"""Which pixels of a sample can tell about the noise. A sample here is ``(blocks, *space)``."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

_LEAST_STROKE = 0.08  # of the range: a smaller step among equal pixels may be noise that was rounded
_TIE = 1e-5  # of the range: values that differ by less are equal


class Pixels(NamedTuple):
    """One component, less ``centre`` and over ``span``, with what patches must know of it."""

    values: np.ndarray
    brightness: np.ndarray  # in the same units
    silent: np.ndarray | None  # where noise cannot show, because the image is constant or clipped
    filled: np.ndarray | None  # where a missing value was replaced. Within wide holes it is still NaN.
    centre: float
    span: float
    own_span: float  # of a chroma, in those units
    step: float  # to which the values are rounded, or 0


def _along(axis: int, start: int | None, stop: int | None) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, stop))


def _long_axes(sample: np.ndarray) -> list[int]:
    return [axis for axis in range(1, sample.ndim) if sample.shape[axis] > 2]


def neighbourhood_sums(sample: np.ndarray, passes: int = 1) -> np.ndarray:
    """Over three pixels along each axis, with the edge repeated."""
    for axis in _long_axes(sample) * passes:
        sums = sample.copy()
        for here, beside in (
            ((1, None), (None, -1)),
            ((None, -1), (1, None)),
            ((0, 1),) * 2,
            ((-1, None),) * 2,
        ):
            sums[_along(axis, *here)] += sample[_along(axis, *beside)]
        sample = sums
    return sample


def local_mean(sample: np.ndarray, passes: int = 1) -> np.ndarray:
    """Of the known values around each pixel, or NaN if there are none."""
    missing = np.isnan(sample)
    if not missing.any():
        return neighbourhood_sums(sample, passes) * 3.0 ** -(passes * len(_long_axes(sample)))
    counts = neighbourhood_sums((~missing).astype(sample.dtype), passes)
    with np.errstate(invalid="ignore"):
        return neighbourhood_sums(np.where(missing, 0, sample), passes) / counts


def _constant(sample: np.ndarray) -> np.ndarray:
    """Where a pixel equals all those around it. In a signal that takes two on each side."""
    axes, constant = _long_axes(sample), np.ones(sample.shape, bool)
    for axis in axes * (2 if len(axes) == 1 else 1):
        head, tail = _along(axis, None, -1), _along(axis, 1, None)
        linked = (sample[head] == sample[tail]) & constant[head] & constant[tail]
        constant[head] &= linked
        constant[tail] &= linked
    return constant


def _clipped(sample: np.ndarray, some: np.ndarray) -> np.ndarray | bool:
    """Where values pile up at an extreme. The zeros among few photons are no such pile."""
    clipped: np.ndarray | bool = False
    for extreme, inward in ((some.min(), np.min), (some.max(), np.max)):
        rest = some[some != extreme]
        piled = some.size - rest.size
        if piled > 3 and rest.size and piled > 4 * np.count_nonzero(rest == inward(rest)):
            clipped = clipped | (sample == extreme)
    return clipped


def finest_detail(sample: np.ndarray) -> np.ndarray:
    """The mixed difference along every axis, scaled so that white noise keeps its variance."""
    for axis in range(1, sample.ndim):
        if sample.shape[axis] > 1:
            sample = np.diff(sample, axis=axis) * math.sqrt(0.5)
    return sample


def level_by_differences(sample: np.ndarray) -> float:
    """For white noise where patches cannot be had: the median size of the finest detail."""
    detail = finest_detail(sample)
    if np.isnan(detail).all():
        detail = np.diff(sample[~np.isnan(sample)]) * math.sqrt(0.5)
    return float(np.nanmedian(abs(detail))) / 0.6745 if detail.size else 0.0


def _some_steps(sample: np.ndarray) -> np.ndarray:
    """Between neighbours along the last axis, in some of the rows."""
    rows = sample.reshape(-1, sample.shape[-1])
    return np.diff(rows[:: rows.size // 8192 | 1])


def rounding_step(values: np.ndarray, span: float = 1.0) -> float:
    """The least difference between neighbours, if some are equal."""
    steps = abs(_some_steps(values))
    equal, unequal = np.count_nonzero(steps <= _TIE * span), steps[steps > _TIE * span]
    return float(unequal.min()) if equal > 0.002 * steps.size and unequal.size else 0.0


def _silent(sample: np.ndarray, some: np.ndarray) -> np.ndarray | None:
    steps = _some_steps(sample).astype(float)
    if steps.size and steps.all():  # no neighbours are equal
        return None
    silent, steps = _constant(sample) | _clipped(sample, some), np.nan_to_num(steps)
    # Near a change, noise changes most pixels. If it does not, this is a drawing, or photons on black.
    near = neighbourhood_sums(abs(steps)[:, None], passes=2)[:, 0] > 0
    changes = abs(steps[steps != 0])
    if 0 < changes.size < 0.6 * np.count_nonzero(near):
        # Between the steps of white noise the correlation is -1/2. Along a stroke it is seldom negative.
        if -np.sum(steps[:, 1:] * steps[:, :-1]) > 0.42 * np.sum(steps * steps):
            return None
        if np.median(changes) > _LEAST_STROKE * (float(some.max()) - float(some.min())):
            return np.ones_like(silent)
    return silent if silent.any() else None


def prepared(sample: np.ndarray, like: Pixels | None = None) -> Pixels | None:
    """None if all is constant or missing. A chroma takes its brightness and units from the luma, ``like``."""
    missing = np.isnan(sample)
    pick = slice(None, None, sample.size // 8192 | 1)
    known = ~missing.reshape(-1)[pick]
    if not known.any():
        return None
    some = sample.reshape(-1)[pick]
    if like is None:
        silent = _silent(sample, some[known])
        if silent is not None and (telling := known & ~silent.reshape(-1)[pick]).any():
            known = telling
    some = np.sort(some[known])
    own_centre, own_span = (
        float(some[some.size // 2]),
        float(some[-1 - some.size // 200] - some[some.size // 200]),
    )
    if not (own_span := own_span or float(np.nanmax(sample) - np.nanmin(sample))):
        return None
    centre, span = own_centre, own_span
    if like is not None:
        silent, centre, span = like.silent, like.centre, like.span
    values = ((sample - own_centre) * (1 / span)).astype(np.float32, copy=False)
    filled, step = missing if missing.any() else None, rounding_step(values)
    if filled is not None:
        values = np.where(filled, local_mean(values), values)
    return Pixels(
        values,
        values if like is None else like.brightness,
        silent,
        filled,
        centre,
        span,
        own_span / span,
        step,
    )

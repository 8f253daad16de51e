"""The weight for blur with impulses, by cross-validation.

Below some weight the solve starts to explain the impulses, and the picture breaks down. With little other
noise the best weight is just above that, and where it lies depends on the scene and the PSF.
"""

from __future__ import annotations

import math

import numpy as np

from .._backends.base import Backend
from .._noise.sampling import SEED, box_sides, gathered
from .._problems.convolution import Convolution
from .._problems.energy import DataTerm, Energy
from .._solvers.methods.pdr.warm import restore
from .._solvers.starting import from_data
from .._solvers.state import State
from .trials import on_host, trial_plan

_PIXELS = 1 << 14
_HELD_OUT = 0.05  # the share of pixels
_ITERATIONS = 250
_FACTOR, _MOST_STEPS = 1.5, 6
_SAFETY = 1.1  # for each step down: the whole image breaks down somewhere sooner than a window does
_GAIN = 0.99  # a step is taken if it multiplies the error by less


def _busiest_window(term: DataTerm, psf: np.ndarray) -> np.ndarray:
    """Of a few windows, the one whose scene varies most."""
    shape = tuple(term.data.shape[2:])
    sides = [
        min(max(s, 4 * k), n) for s, k, n in zip(box_sides(shape, _PIXELS), psf.shape, shape, strict=True)
    ]
    starts = {
        tuple(int(share * (n - s)) for n, s in zip(shape, sides, strict=True)) for share in (0.1, 0.5, 0.9)
    }
    windows = gathered(
        term.data,
        [tuple(slice(a, a + s) for a, s in zip(start, sides, strict=True)) for start in sorted(starts)],
    )
    known = [window[~np.isnan(window)] for window in windows]
    busy = [
        values.size * np.subtract(*np.percentile(values, [65, 35])) if values.size else -1 for values in known
    ]
    return np.clip(windows[np.argmax(busy)][None], *term.summary.ordinary)


def _is_better(errors: np.ndarray, others: np.ndarray) -> bool:
    """Impulses are held out too. They are the pixels that neither solve predicts."""
    least = np.minimum(errors, others)
    clean = least < 8 * np.percentile(least, 30)
    return bool(errors[clean].sum() < _GAIN * others[clean].sum())


def cross_validated(energy: Energy, term: DataTerm, psf: np.ndarray, backend: Backend, guess: float) -> float:
    """Steps from ``guess`` for as long as that clearly predicts held-out pixels better."""
    data, backend = _busiest_window(term, psf), on_host(backend)
    held = (np.random.default_rng(SEED).random(data.shape[2:]) < _HELD_OUT) & ~np.isnan(data)
    # At the window's border there is too little around a pixel to predict it.
    inner = np.zeros(data.shape[2:], bool)
    inner[tuple(slice(k // 2, n - k // 2) for k, n in zip(psf.shape, data.shape[2:], strict=True))] = True
    held &= inner
    if np.count_nonzero(held) < 150:
        return guess
    summary = term.summary.without_outliers()._replace(incomplete=True)
    term = term._replace(data=np.where(held, np.nan, data), summary=summary, operator=Convolution(psf, False))
    trial = energy.replace(terms=(term,), regulariser=energy.regulariser.with_shift(None))
    blur = trial.linear_map(term, backend)

    def errors(weight: float, start: State | None = None) -> tuple[np.ndarray, State]:
        solver = from_data(trial_plan(trial.weighted(weight)), backend)
        if start is not None:
            restore(solver, start)
        solver.estimate(_ITERATIONS)
        return abs(blur.forward(solver.work["image"])[trial.domain.shown] - data)[held], solver.state()

    first, state = errors(guess)
    for factor in (1 / _FACTOR, _FACTOR):
        weight, here = guess, first
        for _ in range(_MOST_STEPS):
            moved, state = errors(weight * factor, state if factor < 1 else None)
            if not _is_better(moved, here):
                break
            weight, here = weight * factor, moved
        if weight != guess:
            return weight * _SAFETY ** max(math.log(guess / weight, _FACTOR), 1)
    return guess

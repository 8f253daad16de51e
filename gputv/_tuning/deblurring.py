"""What is chosen for a deblurring with no weight: that weight, and a lower bound."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._backends.grid import region
from .._backends.selection import host_backend
from .._noise.model import NoiseModel
from .._noise.pixels import local_mean
from .._noise.sampling import box_sides, gathered
from .._noise.survey import Survey
from .._problems.convolution import haze
from .._problems.energy import Energy
from . import rules

_FOR_MISMATCH = 0.017  # the weight that smooths the ripples from a misfit of level 1
_CHANCE = 1.5  # times the noise: the level of misfit that an exact PSF may show
_FOR_ESTIMATE, _ESTIMATE_ERROR = 1.2, 8e-4  # a factor on the weight, and a share of the image's spread
_POOR = 4.0  # the factor on the weight from which the PSF is said to fit poorly
_FEWEST, _MOST_BLOCKS = 4096, 4
_DARK = 0.08  # of the range, within which a dark ground keeps half of the pixels


class Fit(NamedTuple):
    """Of a PSF to an image."""

    weight: float
    allowance: float = 1.0  # the factor by which its misfit raised that
    has_better: bool = False  # whether an estimated PSF fits far better


def _blocks(energy: Energy, survey: Survey, psf: np.ndarray) -> np.ndarray | None:
    """Each channel of a few along the diagonal, if they can be large enough to resolve the PSF's zeros."""
    shape, widest = tuple(energy.main.data.shape[2:]), max(psf.shape)
    room = tuple(1 if axis in energy.grid.apart else n for axis, n in enumerate(shape))
    sides = box_sides(room, min(max(12 * widest, 320), 800) ** 2)
    if math.prod(sides) < _FEWEST or any(n < 3 * k for n, k in zip(sides, psf.shape, strict=True) if k > 1):
        return None
    count = min(math.prod(shape) // math.prod(sides), _MOST_BLOCKS)
    boxes = [
        tuple(
            slice(a := (n - m) * (2 * k + 1) // (2 * count), a + m) for n, m in zip(shape, sides, strict=True)
        )
        for k in range(count)
    ]
    if survey.as_it_is.shape[2:] == shape:  # which spares a GPU a transfer
        blocks = np.concatenate([region(survey.as_it_is, box) for box in boxes])
    else:
        blocks = gathered(energy.main.data, boxes)
    blocks = blocks.reshape(-1, *sides).astype(float)
    return np.where(np.isnan(blocks), local_mean(blocks), blocks) if energy.summary.incomplete else blocks


def fit(
    energy: Energy,
    survey: Survey,
    psf: np.ndarray,
    noises: list[NoiseModel],
    caution: float | None,
    advises: bool,
) -> Fit:
    """For Gaussian noise. There is a ``caution`` if the PSF is an estimate."""
    from .._problems.mismatch import Periodogram, fitted_block

    summary = energy.summary
    felt = rules.rms([rules.felt_through(psf, noise, summary) for noise in noises])
    usual, misfit = rules.for_blur(psf, felt, summary), 0.0
    # The rule allows for a halo already.
    blocks = None if haze(psf) > 0.5 else _blocks(energy, survey, psf)
    if blocks is not None:
        periodogram = Periodogram(np.array(list(map(fitted_block, blocks))), host_backend())
        sigma = rules.rms([noise.sigma for noise in noises])

        def misfit_of(each: np.ndarray) -> float:
            return _FOR_MISMATCH * max(periodogram.mismatch(each, sigma).level - _CHANCE * felt, 0.0)

        misfit = misfit_of(psf) if periodogram.coverage > _FEWEST / 8 else 0.0
    if caution is not None:
        return Fit(caution * (_FOR_ESTIMATE * usual + misfit + _ESTIMATE_ERROR * summary.spread))
    if usual + misfit < _POOR * usual or not usual:
        return Fit(usual + misfit)
    has_better = False
    if advises and blocks is not None and psf.ndim == 2:
        from .._solvers.blind.search import estimate

        found = estimate(blocks[len(blocks) // 2], None, None, host_backend())
        has_better = (
            found.finding == "blurred" and 2 * found.caution * (usual + misfit_of(found.psf)) < usual + misfit
        )
    return Fit(usual + misfit, 1 + misfit / usual, has_better)


def dark_ground(sample: np.ndarray, brightest: float | None = None) -> float | None:
    """The level of the background, less its noise, if the scene is light on a dark ground."""
    known = sample[~np.isnan(sample)]
    if not known.size:
        return None
    darkest, middle = np.quantile(known[:: known.size >> 16 | 1], [0.001, 0.5])
    brightest = known.max() if brightest is None else brightest
    return float(darkest) if middle - darkest < _DARK * (brightest - darkest) else None


def floor(energy: Energy, survey: Survey, psf: np.ndarray) -> float | None:
    """A lower bound, in the image's own values. Without it, bright light rings far below the background."""
    if psf.min() < 0:
        return None
    ground = dark_ground(survey.as_it_is, energy.summary.high)
    if ground is not None:
        return max(ground, energy.bounds[0]) + energy.offset
    is_stack = sum(n > 1 for n in psf.shape) > 2
    return (
        0.0
        if is_stack and energy.summary.low + energy.offset >= 0 and energy.bounds[0] == -math.inf
        else None
    )

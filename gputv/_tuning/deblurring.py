"""What is chosen for a deblurring with no weight: that weight, a lower bound, and how to stop."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._backends.grid import region
from .._backends.selection import host_backend
from .._noise.model import NoiseModel
from .._noise.pixels import finest_detail, level_by_differences, local_mean
from .._noise.sampling import box_sides, gathered, without_outliers
from .._noise.survey import Survey
from .._problems.convolution import haze, solves_padding
from .._problems.energy import Energy
from .._problems.mismatch import Periodogram, fitted_block
from .._problems.summary import Summary
from . import rules

# These were set by eye, on seeds below 2000 of ``bench.blind``.
_FOR_MISMATCH, _FOR_SYMMETRIC = 0.018, 0.036  # the weight that smooths the ripples of a misfit of level 1
_FOR_STRIPES, _LEAST_ERROR = 0.02, 0.04  # likewise for an error of 1, as a share of the image's spread
_FOR_MEASURED, _FOR_BELL = 1.25, 1.2  # factors for a misfit that noise hides. A Gaussian is seldom exact.
_CHANCE = 1.25  # times the noise: the level of misfit that an exact PSF may show
_ESTIMATE_ERROR = 5e-4  # of the spread
_OF_GRAIN, _MOST_GRAIN = 0.9, 0.05  # its share that is noise under an estimate, and a limit over the spread
_POOR = 4.0  # the factor on the weight from which the PSF is said to fit poorly
_FEWEST, _MOST_BLOCKS = 4096, 4
_STARRY = 15.0  # the range over the spread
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
    blocks = without_outliers(blocks.reshape(-1, *sides).astype(float), energy.summary.inliers)
    return np.where(np.isnan(blocks), local_mean(blocks), blocks) if np.isnan(blocks).any() else blocks


def _grain(blocks: np.ndarray) -> float:
    """The noise of a camera or of JPEG is coarser than a pixel, so it is measured between every other one."""
    return level_by_differences(finest_detail(blocks[:, ::2, ::2])) / 1.5  # the gain of a second difference


class _Weights:
    """For any PSF on one image, with Gaussian noise."""

    def __init__(self, blocks: np.ndarray | None, sigma: float, felt: float, summary: Summary) -> None:
        self._sigma, self._felt, self._summary, self._periodogram = sigma, felt, summary, None
        if blocks is not None:
            periodogram = Periodogram(np.array(list(map(fitted_block, blocks))), host_backend())
            self._periodogram = periodogram if periodogram.coverage > _FEWEST / 8 else None

    def usual(self, psf: np.ndarray) -> float:
        return rules.for_blur(psf, self._felt, self._summary)

    def allowing(self, psf: np.ndarray, is_grainy: bool) -> float:
        """For its misfit."""
        usual = self.usual(psf)
        if self._periodogram is None:
            return usual
        found = self._periodogram.mismatch(psf, self._sigma, is_grainy)
        excess = max(found.level - _CHANCE * self._felt, 0.0)
        if abs(psf - np.flip(psf)).sum() > 0.05:
            return usual * (_FOR_MEASURED if found.error > _LEAST_ERROR else 1.0) + _FOR_MISMATCH * excess
        # The transform of a symmetric PSF is zero along whole lines, so a misfit makes stripes. Beside strong
        # edges they outweigh its mean level.
        stripes = _FOR_STRIPES * self._summary.spread * math.sqrt(max(found.error - _LEAST_ERROR, 0.0))
        if abs(np.fft.fftn(np.fft.ifftshift(psf)).real.min()) < 0.01:
            usual, excess = _FOR_BELL * usual, 2 * excess
        return max(usual + _FOR_SYMMETRIC * excess, stripes if excess else 0.0)


def fit(
    energy: Energy,
    survey: Survey,
    psf: np.ndarray,
    noises: list[NoiseModel],
    is_estimate: bool,
    advises: bool,
) -> Fit:
    """If it ``advises``, a poor PSF is compared with an estimate."""
    # The faint trail of a shake is no halo.
    summary, halo = energy.summary, 0.0 if is_estimate else haze(psf)
    felt = rules.rms([rules.felt_through(psf, noise, summary, halo) for noise in noises])
    blocks = None if halo > 0.5 else _blocks(energy, survey, psf)  # the rule allows for a halo already
    if is_estimate:
        luma = survey.luma or survey  # a chroma bears as much smoothing
        grain = _grain(luma.sample.reshape(-1, *luma.sample.shape[2:]))
        felt = max(felt, _OF_GRAIN * min(grain, _MOST_GRAIN * luma.summary.spread))
    weights = _Weights(blocks, rules.rms([noise.sigma for noise in noises]), felt, summary)
    if is_estimate:  # it was fitted to this image, so what it leaves is likelier to be noise
        return Fit(weights.allowing(psf, True) + _ESTIMATE_ERROR * summary.spread)
    weight, usual = weights.allowing(psf, False), weights.usual(psf)
    if weight <= _POOR * usual or survey.luma is not None:
        return Fit(weight)
    if not advises or blocks is None or psf.ndim != 2:
        return Fit(weight, weight / usual)
    from .._solvers.blind.search import estimate

    found = estimate(blocks[len(blocks) // 2], None, None, host_backend())
    is_better = found.finding == "blurred" and 3 * weights.allowing(found.psf, False) < weight
    return Fit(weight, weight / usual, is_better and weights.allowing(psf, True) > _POOR * usual)


def dark_ground(sample: np.ndarray, ends: tuple[float, float] | None = None) -> float | None:
    """The level of the background, less its noise, if the scene is light on a dark ground.

    ``ends`` are the extremes of the whole image.
    """
    known = sample[~np.isnan(sample)]
    if not known.size:
        return None
    ground, middle = np.quantile(known[:: known.size >> 16 | 1], [0.001, 0.5])
    low, high = ends or (float(known.min()), float(known.max()))
    return float(ground) if middle - low < _DARK * (high - low) else None


def floor(energy: Energy, survey: Survey, psf: np.ndarray) -> float | None:
    """A lower bound, in the image's own values. Without it, bright light rings far below the background."""
    if psf.min() < 0:
        return None
    ground = dark_ground(survey.as_it_is, (survey.summary.low, survey.summary.high))
    if ground is not None:
        return max(ground, energy.bounds[0]) + energy.offset
    is_stack = sum(n > 1 for n in psf.shape) > 2
    return (
        0.0
        if is_stack and energy.summary.low + energy.offset >= 0 and energy.bounds[0] == -math.inf
        else None
    )


def settles(energy: Energy, floor: float | None) -> bool:
    """Whether a proof would cost many times the picture."""
    summary = energy.summary
    is_starry = summary.high - summary.low > _STARRY * summary.spread
    return not solves_padding(energy) or (floor is not None and (is_starry or len(energy.grid.linked) > 2))

"""What is done to a PSF between the steps of its estimate."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage, special

from ..._problems.mismatch import covariance

_FAINTEST = 0.06  # of a typical value. The peak would not do, since a camera may dwell in one place.
_ALIKE = 0.97  # a correlation
_LEAST_SHARE = 0.03  # of the light, for a patch that touches no other


def spot(width: float) -> np.ndarray:
    """Nearly no blur."""
    return pruned(ndimage.gaussian_filter(np.pad([[1.0]], 3), width))


def pruned(psf: np.ndarray, noise: float = 0.0) -> np.ndarray:
    """Without its faint values and its stray patches, and with sum 1."""
    if not psf.max() > 0:
        return np.ones((1, 1))
    psf = psf / psf.sum()
    typical = math.exp(np.sum(special.xlogy(psf, psf)))
    psf[psf < min(max(_FAINTEST * typical, noise), 0.3 * psf.max())] = 0
    patches = ndimage.label(ndimage.maximum_filter(psf > 0, 2), np.ones((3, 3)))[0]
    shares = np.bincount(patches.ravel(), psf.ravel()) / psf.sum()
    psf[shares[patches] < min(_LEAST_SHARE, shares.max())] = 0
    return psf / psf.sum()


def framed(psf: np.ndarray, margin: int = 0, reach: float = math.inf) -> np.ndarray:
    """About its centre of mass, with room to grow by ``margin``, but no farther than ``reach``."""
    places = np.nonzero(psf)
    centre = [round(np.average(along, weights=psf[places])) for along in places]
    halves = [int(min(abs(along - c).max() + margin, reach)) for along, c in zip(places, centre, strict=True)]
    pad = max(halves)
    psf = np.pad(psf, pad)[
        tuple(slice(c + pad - h, c + pad + h + 1) for c, h in zip(centre, halves, strict=True))
    ]
    return psf / psf.sum() if psf.any() else np.ones((1, 1))


def enlarged(psf: np.ndarray, factor: float) -> np.ndarray:
    """By linear interpolation about its origin."""
    for axis, n in enumerate(psf.shape):
        half = math.ceil((n // 2 + 0.5) * factor)
        distances = np.arange(-half, half + 1)[:, None] / factor - (np.arange(n) - n // 2)
        psf = np.moveaxis(np.tensordot(np.maximum(1 - abs(distances), 0), psf, (1, axis)), 0, axis)
    return psf / psf.sum()


def smoothness(psf: np.ndarray) -> float:
    """Its correlation with a Gaussian, which is like the softness that a scene may have of its own."""
    padded = np.pad(psf, 4)
    places = np.indices(padded.shape).reshape(2, -1)
    places = places - (places @ padded.ravel())[:, None]
    bell = np.exp(-0.5 * np.sum(places * np.linalg.solve(covariance(psf) + 0.1 * np.eye(2), places), axis=0))
    smooth = ndimage.gaussian_filter(padded, 0.7).ravel()
    return float(bell @ smooth / (np.linalg.norm(bell) * np.linalg.norm(smooth)))


def are_alike(first: np.ndarray, second: np.ndarray) -> bool:
    """At the best shift."""
    shape = [a + b for a, b in zip(first.shape, second.shape, strict=True)]
    products = np.fft.irfft2(np.fft.rfft2(first, shape) * np.fft.rfft2(second, shape).conj(), shape)
    return bool(products.max() > _ALIKE * np.linalg.norm(first) * np.linalg.norm(second))

"""The other methods in the tables of Bredies and Sun."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from ..plain import divergence, gradient, lengths, project


def fista(f: np.ndarray, weight: float) -> Iterator[np.ndarray]:
    """Beck and Teboulle's method on the dual of L2-TV. Yields the dual."""
    p = extrapolated = np.zeros((2, *f.shape))
    t = 1.0
    while True:
        p_new, t_new = (
            project(extrapolated + gradient(f + divergence(extrapolated)) / 8, weight),
            (1 + math.sqrt(1 + 4 * t * t)) / 2,
        )
        p, extrapolated, t = p_new, p_new + (t - 1) / t_new * (p_new - p), t_new
        yield p


def gap_per_pixel(f: np.ndarray, weight: float, p: np.ndarray) -> float:
    slopes = gradient(f + divergence(p))
    return float(weight * lengths(slopes).sum() - (slopes * p).sum()) / f.size


def admm(f: np.ndarray, weight: float, penalty: float) -> Iterator[np.ndarray]:
    """For L1-TV, splitting off both the gradient and the residual, with a DCT for the linear equation."""
    rows, columns = ((2 * np.sin(np.pi * np.arange(n) / (2 * n))) ** 2 for n in f.shape)
    u, p, v = f, np.zeros((2, *f.shape)), np.zeros_like(f)
    while True:
        a, b = gradient(u) + p, u - f + v
        slopes, residual = a - project(a, weight / penalty), b - np.clip(b, -1 / penalty, 1 / penalty)
        u = fft.idctn(fft.dctn(f + residual - v - divergence(slopes - p)) / (1 + rows[:, None] + columns))
        p, v = p + gradient(u) - slopes, v + u - f - residual
        yield u

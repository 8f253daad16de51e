"""Chambolle-Pock as one writes it in plain NumPy: the peer for models that no library has."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np


def forward(u: np.ndarray, axis: int) -> np.ndarray:
    result = np.zeros_like(u)
    np.subtract(
        np.moveaxis(u, axis, 0)[1:], np.moveaxis(u, axis, 0)[:-1], out=np.moveaxis(result, axis, 0)[:-1]
    )
    return result


def backward(p: np.ndarray, axis: int) -> np.ndarray:
    result = np.zeros_like(p)
    inner, view = np.moveaxis(p, axis, 0)[:-1], np.moveaxis(result, axis, 0)
    view[:-1] = inner
    view[1:] -= inner
    return result


def gradient(u: np.ndarray) -> np.ndarray:
    return np.stack([forward(u, 0), forward(u, 1)])


def divergence(p: np.ndarray) -> np.ndarray:
    return backward(p[0], 0) + backward(p[1], 1)


def lengths(p: np.ndarray) -> np.ndarray:
    return np.sqrt((p * p).sum(axis=0))


def project(p: np.ndarray, radius: float) -> np.ndarray:
    return p / np.maximum(lengths(p) / radius, 1)


def tgv(f: np.ndarray, weight: float, step: float = 0.05, impulse: bool = False) -> Iterator[np.ndarray]:
    """With ratio 2, and the bound 12 on the squared norm of the operator."""
    dual_step, half = 1 / (12 * step), math.sqrt(0.5)
    u = u_bar = f
    w = w_bar = p = np.zeros((2, *f.shape), f.dtype)
    q = np.zeros((3, *f.shape), f.dtype)
    while True:
        p = project(p + dual_step * (gradient(u_bar) - w_bar), weight)
        strain = np.stack(
            [forward(w_bar[0], 0), forward(w_bar[1], 1), half * (forward(w_bar[0], 1) + forward(w_bar[1], 0))]
        )
        q = project(q + dual_step * strain, 2 * weight)
        moved = u + step * divergence(p)
        u_new = moved - np.clip(moved - f, -step, step) if impulse else (moved + step * f) / (1 + step)
        w_new = w + step * (p + np.stack([backward(q[a], a) + half * backward(q[2], 1 - a) for a in (0, 1)]))
        u, u_bar, w, w_bar = u_new, 2 * u_new - u, w_new, 2 * w_new - w
        yield u


def deblur(f: np.ndarray, transfer: np.ndarray, weight: float, step: float) -> Iterator[np.ndarray]:
    """Periodic L2-TV, with the data term's resolvent by FFT."""
    u = u_bar = f
    p = np.zeros((2, *f.shape), f.dtype)
    pulled, divisor = step * transfer.conj() * np.fft.rfft2(f), 1 + step * abs(transfer) ** 2
    while True:
        p = project(p + gradient(u_bar) / (8 * step), weight)
        u_new = np.fft.irfft2((np.fft.rfft2(u + step * divergence(p)) + pulled) / divisor, f.shape)
        u, u_bar = u_new, 2 * u_new - u
        yield u

"""Shrinkage in cosine blocks. This array form specifies ``kernels/pixel/shrinkage.h``.

Each coefficient of a block is the pilot's, ``P``, plus the residual's, ``D``. The new estimate is
``(1 - α) P + (1 - β) D``, where a small network gives α and β from energies over the noise's.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array

# As in the kernel: the hidden units, the features of a coefficient and of a block, and the pieces of a curve.
HIDDEN, LOCAL, OVERALL, HINGES = 14, 7, 3, 12
UNITS = HIDDEN + 2  # the last two are linear, and begin the sums for α and β
MOST_CHANNELS, MOST_AXES, LONGEST_SIDE, LARGEST = 3, 4, 32, 512  # the last in pixels of a block

_LEAST_LEVEL = 1e-3
_AT_ONCE = 1 << 15  # coefficients, whose units then stay in cache


class Shrinkage(NamedTuple):
    """What one pass does to each block. All is float32, and a block's coefficients are in C order."""

    sides: tuple[int, ...]  # powers of two
    variances: Array  # of the noise: (channels, coefficients)
    # Its level is the sum of ``slope * clip(brightness - knot, 0, width)``: (channels, HINGES, those three).
    # The first has no slope, and its width is added as it is.
    hinges: Array
    biases: Array  # (channels, UNITS, coefficients)
    weights: (
        Array  # of the features in each unit, and of that in α and β: (channels, UNITS, LOCAL + OVERALL + 2)
    )


@functools.cache
def cosines(side: int) -> np.ndarray:
    rows = np.cos(np.pi / side * np.outer(np.arange(side), np.arange(side) + 0.5))
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)


def _adjacent(side: int) -> np.ndarray:
    return (abs(np.arange(side)[:, None] - np.arange(side)) <= 1).astype(np.float32)


def _outer(vectors: Sequence[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.multiply.outer, vectors).ravel().astype(np.float32)


@functools.cache
def window(sides: tuple[int, ...]) -> np.ndarray:
    return _outer([np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 0.5 for side in sides])


@functools.cache
def _nearness(sides: tuple[int, ...]) -> np.ndarray:
    """One over the number of adjacent frequencies."""
    return 1 / np.maximum(_outer([_adjacent(side).sum(axis=0) for side in sides]) - 1, 1)


class Arithmetic(NamedTuple):
    """NumPy's, unless PyTorch is fitting the network."""

    xp: Any
    log2: Callable[[Array], Array]
    rectified: Callable[[Array], Array]  # it may work in place


def _rough_log2(values: np.ndarray) -> np.ndarray:
    """Linear between the powers of two, as the bits of a float are."""
    return values.view(np.int32).astype(np.float32) * np.float32(2**-23) - 127


_NUMPY = Arithmetic(np, _rough_log2, lambda values: np.maximum(values, 0, out=values))


def shrunk(noisy: Array, pilot: Array, how: Shrinkage, using: Arithmetic = _NUMPY) -> tuple[Array, Array]:
    """What to add to blocks of the pilot, and its weight. They are ``(..., channels, pixels, blocks)``."""
    xp, log2, rectified = using

    def along_each(matrix: Callable[[int], np.ndarray], blocks: Array) -> Array:
        shape, inner = blocks.shape, blocks.shape[-2] * blocks.shape[-1]
        for side in how.sides:
            inner //= side
            blocks = xp.asarray(matrix(side)) @ blocks.reshape(-1, side, inner) if side > 1 else blocks
        return blocks.reshape(shape)

    def mean(values: Array, axis: int = -2) -> Array:
        return values.mean(axis=axis, keepdims=True)

    def around(energy: Array) -> Array:
        return rectified(along_each(_adjacent, energy) - energy) * xp.asarray(_nearness(how.sides))[:, None]

    known = noisy == noisy  # noqa: PLR0124
    knots, widths, slopes = (how.hinges[..., i, None] for i in range(3))
    rises = xp.minimum((mean(pilot[..., :1, :, :]) - knots).clip(0), widths) * slopes
    level = mean(xp.asarray(known, dtype=xp.float32)) * (
        widths[..., :1, :] + rises.sum(axis=-2, keepdims=True)
    )
    precision = 1 / how.variances[..., None] / level.clip(_LEAST_LEVEL)
    # The block's mean is no energy, so that a constant added to the image changes nothing.
    p = along_each(cosines, pilot - mean(pilot))
    d = along_each(cosines, xp.where(known, noisy - pilot, 0))
    of_data, of_pilot, of_residual = (c * c * precision for c in (p + d, p, d))
    near_data = around(of_data)
    local = [
        of_data + 0.3,
        of_pilot + 0.03,
        of_residual + 0.3,
        near_data + 0.1,
        around(of_pilot) + 0.03,
        xp.broadcast_to(mean(of_pilot, -3) + 0.03, p.shape),
        xp.broadcast_to(mean(near_data, -3) + 0.1, p.shape),
    ]
    overall = [mean(of_data) + 0.1, mean(of_pilot) + 0.01, mean(of_residual) + 0.1]

    inputs = log2(xp.stack(local, -3)), log2(xp.stack(overall, -3))

    def through(weights: Array, values: Array) -> Array:
        sums = weights @ values.reshape(*values.shape[:-2], -1)
        return sums.reshape(*sums.shape[:-1], *values.shape[-2:])

    def units(some: slice) -> Array:
        weights = how.weights[..., some, :]
        others = through(weights[..., LOCAL:-2], inputs[1]) + how.biases[..., some, :, None]
        return through(weights[..., :LOCAL], inputs[0]) + others

    hidden, mixing = rectified(units(slice(HIDDEN))), how.weights[..., :HIDDEN, -2:].swapaxes(-1, -2)
    alpha, beta = xp.moveaxis(through(mixing, hidden) + units(slice(HIDDEN, None)), -3, 0)
    # However the network extrapolates, it amplifies nothing, and takes less than three times the noise from
    # the pilot. A coefficient far above the noise stays between the pilot and the data.
    alpha, kept = (alpha.clip(0, 2) / (1 + of_pilot / 8)).clip(0, 1), (1 - beta).clip(0, 1)
    weight = (1 + (kept * kept).sum(axis=-2, keepdims=True)) ** -0.5 * xp.asarray(window(how.sides))[:, None]
    return along_each(lambda side: cosines(side).T, kept * d - alpha * p), weight


def accumulate(
    noisy: np.ndarray, pilot: np.ndarray, how: Shrinkage, shift: Sequence[int], sums: np.ndarray
) -> None:
    """One tiling of `Backend.shrink`."""
    (channels, *shape), axes, size = noisy.shape, len(how.sides), math.prod(how.sides)
    padding = [(s, -(n + s) % side) for n, s, side in zip(shape, shift, how.sides, strict=True)]
    padded = np.pad([noisy, pilot], [(0, 0), (0, 0), *padding], "symmetric")
    split = [m for n, side in zip(padded.shape[2:], how.sides, strict=True) for m in (n // side, side)]
    order = [0, 1, *range(3, 3 + 2 * axes, 2), *range(2, 2 + 2 * axes, 2)]
    view = padded.reshape(2, channels, *split).transpose(order)
    blocks, step = view.reshape(2, channels, size, -1), max(_AT_ONCE // (channels * size), 1)
    for start in range(0, blocks.shape[-1], step):
        some = blocks[..., start : start + step]
        change, weight = shrunk(some[0], some[1], how)
        some[0], some[1] = change * weight, weight
    view[...] = blocks.reshape(view.shape)
    sums += padded[(slice(None),) * 2 + tuple(slice(s, s + n) for s, n in zip(shift, shape, strict=True))]


def on_all_axes(values: Sequence[int], filler: int) -> tuple[int, ...]:
    """The kernels always have `MOST_AXES`."""
    return (*[filler] * (MOST_AXES - len(values)), *values)


def packed(how: Shrinkage) -> np.ndarray:
    """Its numbers as the kernels read them. Their transforms are not normalised."""
    norms = _outer([np.where(np.arange(side), 2, 1) / side for side in how.sides])
    columns = np.broadcast_arrays(norms / how.variances, norms, _nearness(how.sides), window(how.sides))
    table = np.concatenate([np.stack(columns, -1), how.biases.swapaxes(1, 2)], -1)
    return np.concatenate([how.weights, how.hinges, table], axis=None, dtype=np.float32)

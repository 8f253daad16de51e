"""A result's values in its own type: white mapped to white, within its bits, and beside its alpha."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._backends.arrays import Array
from ..._diagnostics.messages import Keyword, Notes
from ..._image.image import Image
from ..._tiles.lazy import block_places
from ..running.output import converted

_WELL_BEYOND = 1.25  # of white


def _white(dtype: np.dtype[Any], bits: int | None = None) -> float:
    return 1.0 if dtype.kind in "bfc" else float((1 << bits) - 1 if bits else np.iinfo(dtype).max)


def gain(image: Image, dtype: np.dtype[Any]) -> float:
    """The factor that maps its white to that of the dtype."""
    return _white(dtype) / _white(image.dtype, image._samples.bits)


def copy(source: Array, target: Array, factor: float) -> None:
    for place in block_places(target):
        block = np.asarray(source[place])
        same = factor == 1 and block.dtype.name == target.dtype.name
        target[place] = block if same else converted(block * np.float64(factor), target.dtype)


def limit_to_alpha(result: Array, before: Array, alpha: Array) -> None:
    """No colour may come to exceed its premultiplied alpha."""
    for place in block_places(result, whole=len(result.shape) - 1):
        most = np.maximum(np.asarray(alpha[(*place[:-1], slice(0, 1))]), np.asarray(before[place]))
        result[place] = np.minimum(result[place], most).astype(result.dtype)


def limit_to_bits(result: Array, bits: int, notes: Notes) -> None:
    highest = 0.0
    for place in block_places(result):
        block = np.asarray(result[place])
        highest, result[place] = max(highest, float(block.max())), np.minimum(block, (1 << bits) - 1)
    if highest >= _WELL_BEYOND * (1 << bits):
        notes.note(
            f"the result reaches {highest:g}, and was saturated to the file's {bits} bits; pass ",
            Keyword("dtype", "float32"),
        )


def note_saturation(values: np.ndarray, dtype: np.dtype[Any], notes: Notes) -> None:
    low, high, limits = float(np.nanmin(values)), float(np.nanmax(values)), np.iinfo(dtype)
    cut = low < limits.min or high > limits.max or (values.dtype.kind == "f" and high < 2)
    if math.isfinite(high - low) and cut:
        notes.note(
            f"its values, from {low:g} to {high:g}, were rounded and saturated to {dtype.name}; ",
            Keyword("rescale", True),
            " maps white to white",
        )

"""Copies between the host and a GPU, through pinned memory, which the GPU reads and writes by itself."""

from __future__ import annotations

import collections
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .views import contiguous

# Pinned memory is scarce, and CuPy's pool keeps it, so a large array crosses in pieces. One travels while
# the host copies another.
_PIECE = 1 << 23  # bytes


def _pinned(size: int) -> np.ndarray:
    return np.frombuffer(sys.modules["cupy"].cuda.alloc_pinned_memory(size), np.uint8, size)


def _pieces(array: np.ndarray) -> list[tuple[int, np.ndarray]]:
    flat = array.reshape(-1).view(np.uint8)
    return [(start, flat[start : start + _PIECE]) for start in range(0, len(flat), _PIECE)]


def download(arrays: Sequence[Any]) -> list[np.ndarray]:
    """From one device. Small arrays cost one wait for all."""
    cupy, results = sys.modules["cupy"], [np.empty(array.shape, array.dtype) for array in arrays]
    travelling: collections.deque[tuple[np.ndarray, np.ndarray, Any]] = collections.deque()
    with arrays[0].device:
        stream = cupy.cuda.get_current_stream()
        for array, result in zip(map(contiguous, arrays), results, strict=True):
            for start, piece in _pieces(result):
                stage = _pinned(len(piece))
                (array.data + start).copy_to_host_async(stage.ctypes.data, len(piece), stream)
                travelling.append((piece, stage, stream.record()))
                while sum(len(piece) for piece, _, _ in travelling) > 2 * _PIECE:
                    piece, stage, arrived = travelling.popleft()
                    arrived.synchronize()
                    piece[...] = stage
        stream.synchronize()
    for piece, stage, _ in travelling:
        piece[...] = stage
    return results


def upload(array: np.ndarray) -> Any:
    """To the current device, in C order and native byte order."""
    cupy, array = sys.modules["cupy"], np.asarray(array, array.dtype.newbyteorder("="), order="C")
    if array.nbytes <= _PIECE:
        return cupy.asarray(array)  # which pins a copy, and does not wait
    result, stream = cupy.empty(array.shape, array.dtype), cupy.cuda.get_current_stream()
    stages = [_pinned(_PIECE), _pinned(_PIECE)]
    sent: list[Any] = []
    for index, (start, piece) in enumerate(_pieces(array)):
        if index >= 2:
            sent[index - 2].synchronize()
        stages[index % 2][: len(piece)] = piece
        (result.data + start).copy_from_host_async(stages[index % 2].ctypes.data, len(piece), stream)
        sent.append(stream.record())
    stream.synchronize()
    return result

"""Launches the kernels of ``kernels/cuda/spectra.cu``, whose arguments are mirrored here."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ..arrays import Array, moved
from ..device.source import THREADS, compiled, launch
from .planning import SHARED_BYTES

_BUNDLE, _SECTOR = 1024, 4  # the fewest elements and lines that a block should take
_OVER_LINES = ("invert_band", "fill_band", "cosine")


@functools.cache
def argument_types(dtype: np.dtype[Any]) -> dict[str, np.dtype[Any]]:
    """Of each kernel."""

    def struct(*members: tuple[str, Any]) -> np.dtype[Any]:
        return np.dtype([(name, kind) for names, kind in members for name in names.split()], align=True)

    lines = struct(("roots", "u8"), ("radices count stride", "i8"), ("length passes bundle", "i4"))
    equation = struct(
        ("gain before leak inverse residual after out", "u8"), ("size count", "i8"), ("kept added", dtype)
    )
    band = struct(
        ("equation", equation),
        ("lines", lines),
        ("inverses pairs", "u8"),
        ("matrices", "i8"),
        ("start width", "i4"),
        ("damping", dtype),
    )
    return {
        "copy_corner": struct(
            ("from to", "u8"), ("from_shape to_shape", "3i8"), ("count", "i8"), ("factor", dtype)
        ),
        "filter": struct(("spectrum transfer", "u8"), ("size count", "i8"), ("adjoint", "i4")),
        "invert": struct(("transfer rest inverse gain", "u8"), ("count", "i8")),
        "settle": equation,
        "invert_band": band,
        "fill_band": band,
        "cosine": struct(("lines", lines), ("from to phases", "u8"), ("inverse", "i4")),
    }


def instantiations(dtype: np.dtype[Any], shared: int) -> dict[str, str]:
    real = "float" if dtype == np.float32 else "double"
    return {
        name: f"gputv::{name}<{real}{f',{shared}' * (name in _OVER_LINES)}>" for name in argument_types(dtype)
    }


def address(array: Array | None, dtype: Any) -> int:
    if array is None:
        return 0
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise ValueError(f"a field or spectrum must be contiguous, and of {np.dtype(dtype)}")
    return int(array.data.ptr)


def _radices(length: int) -> list[int] | None:
    found = []
    for radix in (4, 2, 3, 5):
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return found if length == 1 else None


class Spectra:
    """In one precision, on one device, where a block may have ``shared`` bytes."""

    def __init__(self, dtype: np.dtype[Any], shared: int) -> None:
        self.dtype, self.complex, self._shared = dtype, np.promote_types(dtype, np.complex64), shared
        self._tables: dict[tuple[int, str], Array] = {}

    def _launch(self, name: str, blocks: int, members: tuple[Any, ...], shared: int = 0) -> None:
        names = instantiations(self.dtype, max(shared, SHARED_BYTES))
        kernel = compiled("spectra", tuple(names.values()))[list(names).index(name)]
        if shared > SHARED_BYTES:
            kernel.max_dynamic_shared_size_bytes = shared
        launch(kernel, blocks, argument_types(self.dtype)[name], members, shared)

    def over_elements(self, name: str, count: int, *members: Any) -> None:
        self._launch(name, -(-count // THREADS), members)

    def holds(self, length: int, extra: int = 0) -> bool:
        """Whether a block can transform such a line, with room for ``extra`` more numbers."""
        return _radices(length) is not None and (length + extra) * self.complex.itemsize <= self._shared

    def over_lines(
        self, name: str, line: tuple[int, int, int], extra: int, before: tuple[Any, ...], *after: Any
    ) -> None:
        """``line`` has their count, length and stride. They come between the other members."""
        (count, length, stride), size = line, (line[1] + extra) * self.complex.itemsize
        shared, radices = SHARED_BYTES if size <= SHARED_BYTES else self._shared, _radices(length) or []
        bundle = min(max(_BUNDLE // length, _SECTOR if stride > 1 else 1), shared // size)
        packed = sum(radix << 3 * index for index, radix in enumerate(radices))
        lines = (self._table(length, "roots"), packed, count, stride, length, len(radices), bundle)
        self._launch(name, -(-count // bundle), (*before, lines, *after), shared)

    def _table(self, length: int, kind: str) -> int:
        if (length, kind) not in self._tables:
            turns = np.arange(length) / length
            table = np.exp(-2j * np.pi * turns) if kind == "roots" else 2 * np.exp(-0.5j * np.pi * turns)
            if kind.endswith("ortho"):
                table /= np.sqrt(np.where(turns, 2, 4) * length)
            inverse = kind.startswith("i")
            self._tables[length, kind] = moved(
                (1 / (length * table) if inverse else table).astype(self.complex)
            )
        return address(self._tables[length, kind], self.complex)

    def cosines(self, name: str, source: Array, out: Array, axes: tuple[int, ...], norm: str | None) -> Array:
        """``dctn`` or ``idctn``, as in SciPy. ``out`` may be the source."""
        for axis in axes:
            length, stride = out.shape[axis], math.prod(out.shape[axis:][1:])
            arrays = (
                address(source, self.dtype),
                address(out, self.dtype),
                self._table(length, f"{name} {norm}"),
            )
            self.over_lines("cosine", (out.size // length, length, stride), 0, (), *arrays, name == "idctn")
            source = out
        return out

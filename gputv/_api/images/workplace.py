"""Where a call on an `Image` keeps what it makes."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..._backends.arrays import Array, on_device
from ..._image.image import Image
from ..._image.storage import is_large, temporary_array
from ..checking.inputs import is_lazy
from .arrangement import Arrangement


class Workplace:
    """This one serves Python. The command passes its own as ``out``, which keeps all beside OUT."""

    keeps_states = True  # for a later start

    def __init__(
        self,
        out: Array | None = None,
        folder: str | os.PathLike[str] | None = None,
        memory: int | None = None,
    ) -> None:
        self.out, self._folder, self._memory = out, folder, memory

    def array(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        """For values like a lazy image's."""
        return temporary_array(shape, dtype) if is_large(shape, self._memory) else np.empty(shape, dtype)

    def result(self, blank: Image, arrangement: Arrangement) -> Array:
        """For the pixels of that result."""
        out, pixels = self.out, arrangement.image.pixels
        if isinstance(out, np.ndarray):
            # In place, the unknown pixels would be gone before they were put back.
            usable = not (isinstance(pixels, np.ndarray) and np.may_share_memory(out, pixels))
        else:
            usable = out is not None and out is not pixels and arrangement.plain and not on_device(out)
        if usable:
            return out
        return self.array(blank.shape, blank.dtype) if is_lazy(pixels) else np.empty(blank.shape, blank.dtype)

    def checkpoint(self, call: str) -> str | os.PathLike[str] | None:
        return self._folder if self._folder is None or call == "0" else Path(self._folder) / f"call-{call}"

    def begin(self, notes: tuple[str, ...]) -> None:
        """Called before each solve, with the notes so far."""

    def solved(self, arrangement: Arrangement, before: Array, after: Array) -> None:
        """Called after each, with its values in the image's own units."""

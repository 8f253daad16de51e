"""How an image's axes become those of a call: batch, space and channels."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._backends.arrays import Array
from ..._diagnostics.errors import ParameterError
from ..._diagnostics.messages import Name
from ..._image.image import SPACE, Image
from ..._image.views import shown, shown_steps, viewed
from ..._problems.validation import positive


class Arrangement:
    """Calls take views whose axes are an optional batch, space, and optional channels."""

    def __init__(
        self, image: Image, spacing: Any = None, time_step: float | None = None, apart: bool = False
    ) -> None:
        """With a ``time_step``, or one more step in ``spacing``, the time axis is the first of space.

        With ``apart``, each of its images gets a call of its own.
        """
        letters = image.axes
        space = "".join(a for a in letters if a in SPACE)
        given = None if spacing is None else [spacing] if np.ndim(spacing) == 0 else list(spacing)
        if time_step is None and "T" in letters and given and len(given) == 1 + len(space):
            time_step, *given = given
        if time_step is not None and "T" not in letters:
            raise ParameterError(
                (Name("time_step"), f" needs a time axis, but its axes are {letters}"),
                ("name one T with ", Name("axes")),
                "time_step",
            )
        if given is not None and len(given) not in (1, len(space)):
            raise ParameterError(
                (Name("spacing"), f" needs one step for each of the axes {space}, not {len(given)}"),
                parameter="spacing",
            )
        self.image, self.has_spacing = image, given is not None
        steps = _relative_steps(image, space) if given is None else given * (len(space) // len(given))
        if time_step is not None:
            steps = [time_step if time_step == math.inf else positive("time_step", time_step), *steps]
        self.spacing = tuple(steps)
        self.channel = "S" if "S" in letters else "C" if "C" in letters else ""
        self.space = "T" * (time_step is not None) + space
        self.batches = "".join(a for a in letters if a not in self.space + self.channel)
        # One of its images may be wholly unknown, so they are then apart too.
        apart |= image.unknown.nodata is not None or image.unknown.mask is not None
        self._fixed = self.batches if apart else self.batches[:-1]
        self.batched = self._fixed != self.batches
        self._order = self.batches + self.space + self.channel
        has_extras = self.channel == "S" and image._stored_axes[letters.index("S")] == "S"
        self._extras = len(image._samples.extras) * has_extras

    @property
    def plain(self) -> bool:
        """Whether one call can take the array as it is stored."""
        as_stored = self._order == self.image.axes and self.image._orientation == 1
        return as_stored and not self._extras and not self._fixed

    @property
    def channels(self) -> int:
        """How many a call takes."""
        return self.image.size(self.channel) - self._extras if self.channel else 1

    @property
    def stored_channel_axis(self) -> int:
        """Its place among the spatial axes, in the pixels."""
        return [a for a in self.image.axes if a not in self.batches].index(self.channel)

    @property
    def calls_shape(self) -> tuple[int, ...]:
        """A call takes one batch axis. These are the lengths of any others."""
        return tuple(map(self.image.size, self._fixed))

    def calls(self) -> Iterator[tuple[int, ...]]:
        return np.ndindex(self.calls_shape)

    def axes(self) -> dict[str, Any]:
        return {"batch_axis": 0 if self.batched else None, "channel_axis": -1 if self.channel else None}

    def spatial_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(shape[self.batched :][: len(self.space)])

    def colours(self, array: Array, call: tuple[int, ...]) -> Array:
        """What that call takes of an array like the pixels."""
        return array if self.plain else self._view(array, call, slice(-self._extras or None))

    def extras(self, array: Array, call: tuple[int, ...]) -> Array | None:
        return self._view(array, call, slice(-self._extras, None)) if self._extras else None

    def _view(self, array: Array, call: tuple[int, ...], samples: slice) -> Array:
        return viewed(array, lambda whole: shown(self.image, whole, self._order)[(*call, ..., samples)])


def _relative_steps(image: Image, space: str) -> list[float]:
    """Relative to the finest, so that a weight does not depend on the unit. An unknown one is X's."""
    known = shown_steps(image)
    steps = [known.get(axis, known.get("X", 1.0)) for axis in space]
    finest = min([h for h, axis in zip(steps, space, strict=True) if image.size(axis) > 1] or steps)
    return [float(f"{h / finest:.13g}") for h in steps]  # equal steps of a turned affine stay equal

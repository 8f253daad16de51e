"""How a file's axes become those of a call: batch, space and channels."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._backends.arrays import Array
from .._diagnostics.errors import ParameterError
from .._files.arrays import viewed
from .._files.picture import Picture

_SPACE = "ZYX"


def meanings(
    picture: Picture, axes: str | None, channel_axis: int | str | None, batch_axis: int | None
) -> str:
    """A letter for each axis of the picture, after the user's corrections."""
    letters = list(picture.axes)
    if axes is not None:
        letters = list(axes.upper())
        if picture.listed_backwards and letters[:1] == ["X"]:
            letters.reverse()
        if "S" in picture.axes and "S" not in letters and len(letters) == len(picture.axes) - 1:
            letters.insert(picture.axes.index("S"), "S")
        if len(letters) != len(picture.axes) or len(set(letters)) < len(letters) or "X" not in letters:
            raise ParameterError(
                f"--axes needs a different letter for each axis of shape {tuple(picture.pixels.shape)}, X "
                "among them",
                parameter="axes",
            )
        return "".join(letters)
    if channel_axis in (None, "auto") and batch_axis is None:
        return picture.axes
    given = {}
    for name, letter, axis in (("--channel-axis", "C", channel_axis), ("--batch-axis", "T", batch_axis)):
        if isinstance(axis, int):
            if not -len(letters) <= axis < len(letters) or axis % len(letters) in given:
                raise ParameterError(
                    f"{name} is {axis}, but the image has no such free axis: its shape is "
                    f"{tuple(picture.pixels.shape)}"
                )
            given[axis % len(letters)] = (
                "S" if letter == "C" and (not picture.native or letters[axis] == "S") else letter
            )
    if channel_axis in (None, "auto"):
        given = {place: a for place, a in enumerate(letters) if a in "CS"} | given
    rest = [place for place in range(len(letters)) if place not in given]
    if len(rest) > 3:
        raise ParameterError(
            f"{len(rest)} axes are left for space, which has at most 3",
            "name them all with --axes, as in TZYX",
        )
    given |= dict(zip(rest[::-1], _SPACE[::-1], strict=False))
    return "".join(given[place] for place in range(len(letters)))


class Arrangement:
    """Calls take views whose axes are an optional batch, space, and optional channels."""

    def __init__(
        self,
        picture: Picture,
        letters: str,
        spacing: list[float] | None = None,
        time_step: float | None = None,
    ) -> None:
        """With a ``time_step``, or one more step in ``spacing``, the time axis is the first of space."""
        if (
            time_step is None
            and "T" in letters
            and spacing
            and len(spacing) == 1 + sum(a in _SPACE for a in letters)
        ):
            time_step, *spacing = spacing
        self.picture, self.letters, self._spacing, self._time_step = picture, letters, spacing, time_step
        if time_step is not None and "T" not in letters:
            raise ParameterError(
                f"--time-step needs a time axis, but its axes are {letters}",
                "name one T with --axes",
                "time_step",
            )
        self.channel = "S" if "S" in letters else "C" if "C" in letters else ""
        self.space = "T" * (time_step is not None) + "".join(a for a in letters if a in _SPACE)
        self.batches = "".join(a for a in letters if a not in self.space + self.channel)
        order = self.batches + self.space + self.channel
        # One of its images may be wholly unknown, so each then gets a call of its own.
        apart = picture.nodata is not None or picture.unknown is not None
        self._fixed = self.batches if apart else self.batches[:-1]
        self.batched = self._fixed != self.batches
        self._order = "".join(picture.axes[letters.index(a)] for a in order)
        self._extras = len(picture.extras) * (self.channel == "S" and self._order[-1] == "S")

    @property
    def has_spacing(self) -> bool:
        """Whether the user gave it."""
        return self._spacing is not None

    @property
    def plain(self) -> bool:
        """Whether one call can take the array as it is stored."""
        return (
            self._order == self.picture.axes
            and self.picture.orientation == 1
            and not self._extras
            and not self._fixed
        )

    @property
    def channels(self) -> int:
        """How many a call takes."""
        return (
            self.picture.pixels.shape[self.letters.index(self.channel)] - self._extras if self.channel else 1
        )

    @property
    def stored_channel_axis(self) -> int:
        """Its place among the spatial axes, in the file."""
        return [a for a in self.letters if a not in self.batches].index(self.channel)

    def axes(self) -> dict[str, Any]:
        return {"batch_axis": 0 if self.batched else None, "channel_axis": -1 if self.channel else None}

    def spatial_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(shape[self.batched :][: len(self.space)])

    def spacing(self) -> tuple[float, ...]:
        """The file's is relative to the finest step, so that a weight does not depend on the unit."""
        voxel, axes, given = self.picture.voxel, self.space.replace("T", ""), self._spacing
        if given is None:
            sizes = [voxel.get(axis, voxel.get("X", 1.0)) for axis in axes]
            long = [h for h, a in zip(sizes, axes, strict=True) if self.picture.size(a) > 1]
            given = [h / min(long or sizes) for h in sizes]
        if len(given) not in (1, len(axes)):
            raise ParameterError(
                f"--spacing needs one step for each of the axes {axes}, not {len(given)}", parameter="spacing"
            )
        time = () if self._time_step is None else (self._time_step,)
        return (*time, *given * (len(axes) // len(given)))

    def calls(self) -> Iterator[tuple[int, ...]]:
        """A call takes one batch axis. These are the indices along any others."""
        return np.ndindex(*[self.picture.pixels.shape[self.letters.index(a)] for a in self._fixed])

    def spread(self, plane: np.ndarray, call: tuple[int, ...]) -> np.ndarray:
        """An array of the picture's stored rows and columns, arranged and repeated like its colours."""
        sizes = [
            n if axis in "YX" else 1
            for axis, n in zip(self.picture.axes, self.picture.pixels.shape, strict=True)
        ]
        return self.colours(np.broadcast_to(plane.reshape(sizes), self.picture.pixels.shape), call)

    def stored_plane(self, mask: Array, call: tuple[int, ...]) -> np.ndarray:
        """The reverse, for a mask: where it marks every colour."""
        whole = np.ones(self.picture.pixels.shape, bool)
        self.colours(whole, call)[...] = np.asarray(mask[...], bool)
        others = tuple(place for place, axis in enumerate(self.picture.axes) if axis not in "YX")
        return np.asarray(whole.all(axis=others))

    def colours(self, array: Array, call: tuple[int, ...]) -> Array:
        if self.plain:
            return array
        return viewed(
            array, lambda a: self.picture.upright(a, self._order)[(*call, ..., slice(-self._extras or None))]
        )

    def extras(self, array: Array, call: tuple[int, ...]) -> Array | None:
        if not self._extras:
            return None
        return viewed(
            array, lambda a: self.picture.upright(a, self._order)[(*call, ..., slice(-self._extras, None))]
        )

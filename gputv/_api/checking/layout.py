"""Which axes of a caller's array are the batch, the channels and space."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from ..._backends.arrays import Array
from ..._diagnostics.errors import ParameterError, ParameterTypeError
from ..._diagnostics.messages import Name

AXIS_KEYWORDS = (Name("channel_axis"), " and ", Name("batch_axis"))


def _axis(name: str, value: Any, ndim: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        error = ParameterError if isinstance(value, str) else ParameterTypeError
        raise error((Name(name), f" must be an axis number or None, not {value!r}"), parameter=name)
    if not -ndim <= int(value) < ndim:
        raise ParameterError((Name(name), f" is {value}, but the image has only {ndim} axes"), parameter=name)
    return int(value) % ndim


def _batch_axes(value: Any, ndim: int) -> tuple[int, ...]:
    given = () if value is None else value if isinstance(value, tuple | list) else (value,)
    axes = tuple(sorted(_axis("batch_axis", axis, ndim) for axis in given))
    if len(set(axes)) < len(axes):
        raise ParameterError(
            (Name("batch_axis"), f" is {value}, which names an axis twice"), parameter="batch_axis"
        )
    return axes


class Layout(NamedTuple):
    """A field has the ``kept`` spatial axes in their order, after one of length 1 if it needs a second.

    Items are counted in C order over the batch axes.
    """

    shape: tuple[int, ...]
    batch: tuple[int, ...]
    channel: int | None
    spatial: tuple[int, ...]
    kept: tuple[int, ...]
    items: int
    is_complex: bool = False  # whether values are complex, and so take two channels of a field

    @classmethod
    def of(cls, shape: tuple[int, ...], channel_axis: Any, batch_axis: Any) -> Layout:
        batch, last = _batch_axes(batch_axis, len(shape)), len(shape) - 1
        if isinstance(channel_axis, str) and channel_axis == "auto":
            channel_axis = last if last >= 2 and shape[-1] in (3, 4) and last not in batch else None
        channel = None if channel_axis is None else _axis("channel_axis", channel_axis, len(shape))
        if channel in batch:
            raise ParameterError(
                (Name("batch_axis"), " and ", Name("channel_axis"), f" are both axis {channel}"),
                parameter="batch_axis",
            )
        spatial = tuple(a for a in range(len(shape)) if a not in (*batch, channel))
        if not spatial:
            raise ParameterError(
                (f"an image of shape {shape} has no spatial axis left beside ", *AXIS_KEYWORDS),
                parameter="channel_axis",
            )
        return cls(shape, batch, channel, spatial, (), math.prod(shape[a] for a in batch)).keeping(())

    def keeping(self, wanted: Collection[int], apart: Collection[int] = ()) -> Layout:
        """Drop the spatial axes of length 1, but for those that are ``wanted``.

        Those that are ``apart``, with no differences along them, go first. Of four, the shortest goes before
        even them, because the native back end holds all of it at once.
        """
        kept = [a for a in self.spatial if self.shape[a] > 1 or a in wanted]
        if all(axis in apart for axis in kept):
            kept.append([axis for axis in self.spatial if axis not in apart][-1])
        shortest = min(kept, key=self.shape.__getitem__) if len(kept) > 3 else None
        return self._replace(kept=tuple(sorted(kept, key=lambda a: (a != shortest, a not in apart))))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.batch)

    @property
    def channels(self) -> int:
        return 1 if self.channel is None else self.shape[self.channel]

    @property
    def field_channels(self) -> int:
        return self.channels * (1 + self.is_complex)

    @property
    def grid_shape(self) -> tuple[int, ...]:
        return (1,) * (len(self.kept) == 1) + tuple(map(self.shape.__getitem__, self.kept))

    def on_grid(self, values: Any, filler: Any) -> tuple[Any, ...]:
        """One value for each spatial axis, as one for each axis of a field."""
        kept = tuple(values[self.spatial.index(axis)] for axis in self.kept)
        return (filler, *kept) if len(kept) == 1 else kept

    def to_grid(self, array: Array) -> Array:
        """An array with the spatial axes alone, with those of a field."""
        order = [self.spatial.index(axis) for axis in self._order if axis in self.spatial]
        return array.transpose(order).reshape(self.on_grid(array.shape, 1))

    def mask_axes(self, shape: tuple[int, ...], name: str = "missing") -> tuple[int, ...]:
        """The axes of the image that a mask or a map of this shape has."""
        for absent in ((), (self.channel,), (self.channel, *self.batch), self.batch):
            axes = tuple(a for a in range(len(self.shape)) if a not in absent)
            allowed = [(self.shape[a],) if a in self.spatial else (self.shape[a], 1) for a in axes]
            if len(axes) == len(shape) and all(n in sizes for n, sizes in zip(shape, allowed, strict=True)):
                return axes
        spatial = tuple(self.shape[a] for a in self.spatial)
        wanted = f"{self.shape}" + (f" or {spatial}" if spatial != self.shape else "")
        raise ParameterError(
            (Name(name), f" has shape {shape}, but this image needs {wanted}"), parameter=name
        )

    def _box(self, count: int) -> dict[int, int]:
        """The sides of the box that holds that many items in a row, or as many of them as one can."""
        sides = {}
        for axis in reversed(self.batch):
            sides[axis], count = min(self.shape[axis], count), max(count // self.shape[axis], 1)
        return sides

    def runs(self, most: int) -> Iterator[range]:
        """The items in turn, in runs that each fill a box of the array."""
        first, box = 0, self._box(most)
        lengths = [
            [min(box[a], self.shape[a] - i) for i in range(0, self.shape[a], box[a])] for a in self.batch
        ]
        for sides in itertools.product(*lengths):
            yield range(first, first := first + math.prod(sides))

    def place(
        self, item: int, channels: slice, region: tuple[slice, ...], count: int = 1
    ) -> tuple[slice, ...]:
        """Where a region of an item's field is in the caller's array, or of a run of ``count`` from it on."""
        places = {self.channel: channels}
        for axis, side in self._box(count).items():
            item, first = divmod(item, self.shape[axis])
            places[axis] = slice(first, first + side)
        places.update(zip(self.kept[::-1], region[::-1], strict=False))
        return tuple(places.get(axis, slice(None)) for axis in range(len(self.shape)))

    @property
    def _order(self) -> list[int]:
        dropped = [axis for axis in self.spatial if axis not in self.kept]
        return [*self.batch, *([] if self.channel is None else [self.channel]), *dropped, *self.kept]

    def to_field(self, block: Array, axes: tuple[int, ...] | None = None) -> Array:
        """``axes`` are those of the image that the block has, if it lacks some."""
        if axes is not None:
            block = block[tuple(slice(None) if axis in axes else None for axis in range(len(self.shape)))]
        channels = 1 if self.channel is None else block.shape[self.channel]
        return block.transpose(self._order).reshape(
            -1, channels, *self.on_grid([block.shape[a] for a in self.spatial], 1)
        )

    def from_field(self, field: Array) -> Array:
        sizes: dict[int | None, int] = {self.channel: field.shape[1]}
        sizes.update([*self._box(len(field)).items(), *zip(self.kept[::-1], field.shape[::-1], strict=False)])
        order = self._order
        return field.reshape([sizes.get(a, 1) for a in order]).transpose(
            [order.index(a) for a in range(len(order))]
        )

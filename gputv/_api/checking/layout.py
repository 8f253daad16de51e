"""Which axes of a caller's array are the batch, the channels and space."""

from __future__ import annotations

import numbers
from collections.abc import Collection
from typing import Any, NamedTuple

from ..._backends.arrays import Array


def _axis(name: str, value: Any, ndim: int) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        error = ValueError if isinstance(value, str) else TypeError
        raise error(f"{name} must be an axis number or None, not {value!r}")
    if not -ndim <= int(value) < ndim:
        raise ValueError(f"{name} is {value}, but the image has only {ndim} axes")
    return int(value) % ndim


class Layout(NamedTuple):
    """A field has the ``kept`` spatial axes, after one of length 1 if that is needed to make two."""

    shape: tuple[int, ...]
    batch: int | None
    channel: int | None
    spatial: tuple[int, ...]
    kept: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], channel_axis: Any, batch_axis: Any) -> Layout:
        batch = _axis("batch_axis", batch_axis, len(shape))
        if isinstance(channel_axis, str) and channel_axis == "auto":
            channel_axis = -1 if len(shape) >= 3 and shape[-1] in (3, 4) and batch != len(shape) - 1 else None
        channel = _axis("channel_axis", channel_axis, len(shape))
        if batch is not None and batch == channel:
            raise ValueError(f"batch_axis and channel_axis are both axis {batch}")
        spatial = tuple(a for a in range(len(shape)) if a not in (batch, channel))
        if not spatial:
            raise ValueError(
                f"an image of shape {shape} has no spatial axis left beside channel_axis and batch_axis"
            )
        return cls(shape, batch, channel, spatial, ()).keeping(())

    def keeping(self, wanted: Collection[int]) -> Layout:
        """Drop the spatial axes of length 1, but for those that are ``wanted``."""
        kept = tuple(a for a in self.spatial if self.shape[a] > 1 or a in wanted) or self.spatial[-1:]
        if len(kept) > 3:
            raise ValueError(
                f"an image of shape {self.shape} has {len(kept)} spatial axes, and at most 3 are supported; "
                "name the others with channel_axis and batch_axis"
            )
        return self._replace(kept=kept)

    @property
    def items(self) -> int:
        return 1 if self.batch is None else self.shape[self.batch]

    @property
    def channels(self) -> int:
        return 1 if self.channel is None else self.shape[self.channel]

    @property
    def grid_shape(self) -> tuple[int, ...]:
        return self.on_grid([self.shape[a] for a in self.spatial], 1)

    def on_grid(self, values: Any, filler: Any) -> tuple[Any, ...]:
        """One value for each spatial axis, as one for each axis of a field."""
        kept = tuple(v for a, v in zip(self.spatial, values, strict=True) if a in self.kept)
        return (filler, *kept) if len(kept) == 1 else kept

    def mask_axes(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The axes of the image that a mask of this shape has."""
        for absent in ((), (self.channel,), (self.channel, self.batch), (self.batch,)):
            axes = tuple(a for a in range(len(self.shape)) if a not in absent)
            allowed = [(self.shape[a],) if a in self.spatial else (self.shape[a], 1) for a in axes]
            if len(axes) == len(shape) and all(n in sizes for n, sizes in zip(shape, allowed, strict=True)):
                return axes
        spatial = tuple(self.shape[a] for a in self.spatial)
        wanted = f"{self.shape}" + (f" or {spatial}" if spatial != self.shape else "")
        raise ValueError(f"missing has shape {shape}, but this image needs {wanted}")

    def place(
        self, item: int, channels: slice, region: tuple[slice, ...], count: int = 1
    ) -> tuple[slice, ...]:
        """Where a region of an item's field is in the caller's array, or of ``count`` items from it on."""
        places = {self.batch: slice(item, item + count), self.channel: channels}
        places.update(zip(self.kept[::-1], region[::-1], strict=False))
        return tuple(places.get(axis, slice(None)) for axis in range(len(self.shape)))

    @property
    def _order(self) -> list[int]:
        return [a for a in (self.batch, self.channel) if a is not None] + list(self.spatial)

    def to_field(self, block: Array) -> Array:
        channels = 1 if self.channel is None else block.shape[self.channel]
        return block.transpose(self._order).reshape(
            -1, channels, *self.on_grid([block.shape[a] for a in self.spatial], 1)
        )

    def from_field(self, field: Array) -> Array:
        sizes: dict[int | None, int] = {
            self.batch: len(field),
            self.channel: field.shape[1],
            **dict(zip(self.kept[::-1], field.shape[::-1], strict=False)),
        }
        order = self._order
        return field.reshape([sizes.get(a, 1) for a in order]).transpose(
            [order.index(a) for a in range(len(order))]
        )

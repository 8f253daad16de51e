"""What a first look at the values says of how to solve an image, where the caller has left that open."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..._backends.arrays import Array, count, device_of, namespace, on_device, to_host
from ..._diagnostics.messages import Keyword, Notes
from ..._noise import channels
from ..._noise.sampling import places
from .layout import Layout
from .maps import UserMap

_PIXELS = 3 << 12  # in a look
_WHITES = (1, 255, 65535)
_FARTHEST_SINGLE = 30.0  # values over their range, up to which float32 can mix the channels


def look(
    image: Array, layout: Layout, missing: UserMap | None, item: int = 0, pixels: int = _PIXELS
) -> np.ndarray:
    """A few blocks of an item, as ``(blocks, channels, *space)``, with NaN where they are unknown."""
    regions = places(layout.grid_shape, pixels)
    indices = [layout.place(item, slice(None), region) for region in regions]

    def gathered(array: Array, each: list[tuple[slice, ...]], axes: tuple[int, ...] | None) -> np.ndarray:
        blocks = [array[index] if on_device(array) else np.asarray(array[index]) for index in each]
        with device_of(array):
            return to_host(namespace(blocks[0]).concatenate([layout.to_field(b, axes) for b in blocks]))

    sample = gathered(image, indices, None)
    sample = (abs(sample) if layout.is_complex else sample).astype(
        np.promote_types(sample.real.dtype, np.float32)
    )
    unknown = ~np.isfinite(sample)
    if missing is not None:
        unknown = unknown | (gathered(missing.array, [*map(missing.within, indices)], missing.axes) != 0)
    sample[unknown] = np.nan
    return sample


def is_alpha(channel: Array) -> bool:
    """Whether it is nearly all 0 or white."""
    white = float(channel.max())
    return white in _WHITES and count(channel == 0) + count(channel == white) >= 0.75 * channel.size


def distance(sample: np.ndarray) -> float:
    """0, or the size of values so far from zero that mixing channels in float32 would change them."""
    by_channel = sample.swapaxes(0, 1).reshape(sample.shape[1], -1)
    low, high = np.fmin.reduce(by_channel, axis=1).astype(float), np.fmax.reduce(by_channel, axis=1)
    size = float(np.fmax.reduce(np.fmax(-low, high)))
    return size if size > _FARTHEST_SINGLE * np.fmax.reduce(high - low) > 0 else 0.0


def needs_separating(samples: Iterable[np.ndarray], chosen: str | None, notes: Notes) -> bool:
    """For an automatic weight. If the caller has ``chosen`` how channels are solved, that stands."""
    if not any(map(channels.unlike_noise, samples)):
        return False
    if chosen is None:
        notes.note("its channels differ widely in their noise, so each was restored on its own")
    else:
        notes.warn(
            "its channels differ widely in their noise, so the quieter may be changed by more than "
            "their own; pass ",
            Keyword("channels", "separate"),
        )
    return chosen is None


def check_for_unnamed_channels(layout: Layout, notes: Notes) -> None:
    """A few planes beside two long axes are likelier to be colours than a volume."""
    sizes = {axis: layout.shape[axis] for axis in layout.kept}
    short = [axis for axis, size in sizes.items() if 2 <= size <= 4]
    if layout.channel is None and short and sum(size >= 16 for size in sizes.values()) >= 2:
        notes.warn(
            f"axis {short[0]} has only {sizes[short[0]]} planes, and was taken as depth; "
            "if those are channels, pass ",
            Keyword("channel_axis", short[0]),
            ", and if not, ",
            Keyword("channel_axis", None),
        )

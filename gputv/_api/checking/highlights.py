"""Clipped highlights of a picture that is to be deblurred."""

from __future__ import annotations

import functools

import numpy as np

from ..._backends.arrays import Array, device_of, on_device
from ..._problems.clipping import Clipping, clipping
from ..._tiles.lazy import block_places, masked_by
from .inputs import is_lazy
from .layout import Layout


def found_in(image: Array, layout: Layout, **limits: float) -> Clipping | None:
    blocks = (image[place] for place in block_places(image))
    with device_of(image):
        return clipping(map(np.asarray, blocks) if is_lazy(image) else blocks, layout.spatial, **limits)


def confidence(found: Clipping, image: Array, shared: int | None) -> Array:
    """``shared`` is the axis of channels that must be trusted alike, since they are mixed."""
    trust = functools.partial(found.trust, shared)
    with device_of(image):
        return trust(image) if on_device(image) else masked_by(trust, image, dtype=np.float32)

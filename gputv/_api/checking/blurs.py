"""What a look at the values finds that no blur explains."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._backends.arrays import count, device_of, on_device, to_host
from ..._diagnostics.messages import Keyword, Notes
from ..._noise.sampling import PIXELS
from ..._problems import padding
from ..._problems.clipping import ClippingWarning
from ..._tiles.checkpoint import recorded
from ..._tiles.lazy import block_places
from ..._tuning.deblurring import dark_ground
from . import appearance, highlights, inputs
from .layout import Layout
from .psfs import Folder
from .request import Observation, Request


def warn_of_clipping(request: Request) -> None:
    """A lazy image is not computed for this alone."""
    first, layout = request.primary, request.layout
    if (
        first.missing is not None
        or first.noise.removes_outliers
        or layout.is_complex
        or inputs.is_lazy(first.image)
    ):
        return
    if found := highlights.found_in(first.image, layout):
        request.notes.warn(
            f"{found.values} values are clipped at {found.white:g}, and will ring; pass ",
            Keyword("missing"),
            f"=image == {found.white:g} to treat them as unknown",
            category=ClippingWarning,
        )


def _blocks(observation: Observation, layout: Layout) -> Iterator[np.ndarray]:
    """Those that have zeros, with NaN where they are missing already."""
    image, missing = observation.image, observation.missing
    for place in block_places(image):
        block = image[place] if on_device(image) else np.asarray(image[place])
        with device_of(block):
            if count(block == 0) in (0, block.size):
                continue
        block = to_host(block)
        if missing is not None:
            spread = tuple(slice(None) if axis in missing.axes else None for axis in range(block.ndim))
            block = np.where(to_host(missing.array[missing.within(place)])[spread], np.nan, block)
        yield block


def is_padded(
    observation: Observation, layout: Layout, psfs: list[np.ndarray], checkpoint: Folder, notes: Notes
) -> bool:
    if not psfs or layout.is_complex or observation.noise.removes_outliers:
        return False
    if recorded(checkpoint, "data"):  # a run resumes as it began
        found = any(recorded(checkpoint, "padded"))
    else:
        axes = tuple(a for a, side in zip(layout.spatial, psfs[0].shape, strict=True) if side > 1)
        found = padding.is_padded(_blocks(observation, layout), axes)
    if found:
        notes.note(
            "its zeros end at a cliff that no blur leaves, so they are taken as padding, and stay as they are"
        )
    return found


def wants_floors(request: Request) -> bool:
    """Whether its colours are to be solved apart, so that each can be kept above its background."""
    if request.psf is None or not (request.may_bound and request.chooses_weight):
        return False
    if began := recorded(request.settings.checkpoint, "data"):
        return began[0][1] == "separate"
    sample = appearance.look(request.image, request.layout, request.primary.missing, pixels=PIXELS)
    return all(dark_ground(channel) is not None for channel in sample.swapaxes(0, 1))

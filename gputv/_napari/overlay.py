"""The layer that shows the preview over its image."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image

from . import layers
from .preview import Preview

NAME = "gputv preview"
_SPREADS = 3.0  # root mean squares of what was removed, from mid-grey to white


def _removed(preview: Preview) -> np.ndarray:
    """From 0 to 1, with mid-grey where nothing changed."""
    removed = np.nan_to_num(preview.original.astype(np.float32) - preview.restored, posinf=0, neginf=0)
    spread = float(np.sqrt(np.mean(np.square(removed, dtype=float)))) or 1.0
    return np.clip(0.5 + removed / np.float32(2 * _SPREADS * spread), 0, 1)


class Overlay:
    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.layer: Any = None
        self._shown: tuple[Any, ...] = ()  # what the layer was made for

    def show(self, image: Any, preview: Preview, removed: bool) -> None:
        data = _removed(preview) if removed else preview.restored
        affine = layers.placed_like(image, tuple(start for start, _ in preview.spans))
        if self.layer is None or self._shown != (id(image), removed, data.ndim):
            self.remove()
            self._add(image, data, affine, removed)
            self._shown = (id(image), removed, data.ndim)
            return
        self.layer.data = data
        if not np.array_equal(affine, self.layer.affine.affine_matrix):
            self.layer.affine = affine

    def follow(self, image: Any) -> None:
        """Take on the image's contrast and colours."""
        if self.layer is not None and self._shown[:2] == (id(image), False):
            for name, value in layers.look_of(image).items():
                if name != "blending" and getattr(self.layer, name) != value:
                    setattr(self.layer, name, value)

    def _add(self, image: Any, data: np.ndarray, affine: np.ndarray, removed: bool) -> None:
        """Just above the image, so that the mask stays in sight and selected."""
        look: dict[str, Any] = {"contrast_limits": (0, 1)} if removed else layers.look_of(image)
        look["blending"] = "translucent_no_depth"
        self.layer = Image(data, name=NAME, rgb=image.rgb, affine=affine, units=image.units, **look)
        every, selected = self._viewer.layers, set(self._viewer.layers.selection)
        every.insert(every.index(image) + 1, self.layer)
        every.selection = selected

    def remove(self) -> None:
        layer, self.layer = self.layer, None
        if layer is not None and layer in self._viewer.layers:
            selected = set(self._viewer.layers.selection) - {layer}
            self._viewer.layers.remove(layer)
            self._viewer.layers.selection = selected

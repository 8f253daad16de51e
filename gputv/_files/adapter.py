"""The contract of a format's module in `adapters`. Each has one `Adapter`, as ``ADAPTER``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from .._image.geometry import Geometry
from .._image.image import Image


class Writer(NamedTuple):
    """Its images have only this format's native metadata, and are upright unless it can state a turn.

    All but ``write`` are asked before the work, of an image whose pixels have only a shape and a dtype.
    """

    # Fills a hidden file with the images. That is then renamed to the last argument.
    write: Callable[[Path, list[Image], Path], None]
    # Names what of an image the format cannot hold. It is then refused.
    obstacle: Callable[[Image], str | None] = lambda image: None
    # The geometry that would be read back from a new file. What it lacks is noted as lost.
    recorded: Callable[[Image], Geometry] = lambda image: Geometry()
    # Notes on what a new file must state, although the image does not.
    forced: Callable[[Image], Sequence[str]] = lambda image: ()


class Adapter(NamedTuple):
    # From a path, which may go on inside the file, and a memory budget, to the file's images.
    # It checks every count in a header before it acts on one, and may leave pixels as `Pieces`.
    # It refuses by name any variant that it would misread.
    read: Callable[[Path, int | None], list[Image]]
    writer: Writer | None = None

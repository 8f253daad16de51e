"""The tags of a TIFF page that are written back as they are, and those that cannot be."""

from __future__ import annotations

import re
from typing import Any

# Names, positions, colorimetry and rights.
_GENERAL = (269, 271, 272, 285, 286, 287, 301, 306, 315, 316, 318, 319, 33432, 33723)
# Tags of a field or a vendor that hold no offsets into the file, and so stay true when they are copied.
_SPECIAL = {
    "georeferencing": (33550, 33920, 33922, 34264, 34735, 34736, 34737, 50844, 50908, 50909),
    "GDAL metadata": (42112,),
    "the nodata value": (42113,),
    "microscope settings": (34118, 34119, 34680, 34682, 34683, 50431, *range(65000, 65028)),
}
# Those that the reader or the writer deals with by itself.
HISTORY = 37395  # TIFF/EP's ImageHistory
_HANDLED = {HISTORY, 700, 32995, 32996, 32997, 32998, 34665, 34675, 34853, 50838, 50839}
_FIRST_PRIVATE = 32768
_GDAL_METADATA = 42112
_STATISTICS = re.compile(rb'\s*<Item name="STATISTICS_\w+"[^>]*>[^<]*</Item>')


def _copied(tag: Any) -> tuple[Any, ...]:
    """The tag as tifffile writes it. It would miscount the raw bytes of fractions."""
    if tag.dtype in (5, 10):
        return tag.code, tag.dtype, tag.count, tag.value, True
    code, dtype, count, value, once = tag.astuple()
    if code == _GDAL_METADATA:  # the statistics of the old pixels would be false
        return code, dtype, 0, _STATISTICS.sub(b"", value).rstrip(b"\0").rstrip(), once
    return code, dtype, count, value, once


def kept(tags: Any) -> list[tuple[Any, ...]]:
    codes = [*_GENERAL, *(code for codes in _SPECIAL.values() for code in codes)]
    return [_copied(tags[code]) for code in codes if code in tags]


def special(tags: Any) -> list[str]:
    """What of `kept` a user would miss in another format."""
    return [name for name, codes in _SPECIAL.items() if any(code in tags for code in codes)]


def dropped(tags: Any) -> list[str]:
    known = _HANDLED.union(_GENERAL, *_SPECIAL.values())
    names = [tag.name for tag in tags.values() if tag.code >= _FIRST_PRIVATE and tag.code not in known]
    return [f"the TIFF tags {', '.join(dict.fromkeys(names))}"] if names else []

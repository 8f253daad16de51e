"""A plugin for pydicom that decodes what Pillow cannot, with imagecodecs. Archives favour lossless JPEG."""

from __future__ import annotations

from typing import Any

import imagecodecs

_JPEG = "1.2.840.10008.1.2.4."
_CODECS = {"jpeg": (51, 57, 70), "jpegls": (80, 81), "jpeg2k": (90, 91, 201, 202, 203)}
_BY_SYNTAX = {f"{_JPEG}{number}": name for name, numbers in _CODECS.items() for number in numbers}

# pydicom looks for these two by name.
DECODER_DEPENDENCIES = dict.fromkeys(_BY_SYNTAX, ("imagecodecs",))


def is_available(syntax: str) -> bool:
    return syntax in _BY_SYNTAX


def decode(data: bytes, runner: Any) -> bytes:
    name, options = _BY_SYNTAX[runner.transfer_syntax], {}
    if name == "jpeg" and runner.samples_per_pixel == 3:
        options = {"colorspace": "rgb", "outcolorspace": "rgb"}  # pydicom converts colours itself
    values = getattr(imagecodecs, f"{name}_decode")(data, **options)
    runner.set_option("planar_configuration", 0)
    runner.set_option("bits_allocated", 8 * values.itemsize)
    return values.tobytes()


def can_decode(pydicom: Any, syntax: Any) -> bool:
    try:
        return bool(pydicom.pixels.get_decoder(syntax).is_available)
    except NotImplementedError:
        return False


def register(pydicom: Any) -> None:
    for syntax in _BY_SYNTAX:
        pydicom.pixels.get_decoder(syntax).add_plugin("gputv", (__name__, "decode"))

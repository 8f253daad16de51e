"""The axes and the pixel sizes that a FITS header states."""

from __future__ import annotations

import math
import re
from typing import Any

from ... import units
from ...picture import SPARE_LETTERS, Picture

_KINDS = {
    "E": "FREQ|ENER|WAV|AWAV|VRAD|VOPT|ZOPT|VELO|FELO|BETA|LAMBDA",
    "C": "STOKES|CHANNEL|BAND|RGB",
    "T": "TIME|UTC|TAI|TT|TDB|MJD|JD",
    "Z": "Z$|DEPTH",
}
_WRITTEN = {"X": "X", "Y": "Y", "Z": "Z", "T": "TIME", "C": "CHANNEL", "S": "CHANNEL"}


def _step(header: Any, number: int) -> float | None:
    """The length of one pixel along that axis, in world coordinates."""
    numbers = range(1, header["NAXIS"] + 1)
    if any(f"CD{row}_{number}" in header for row in numbers):
        return math.hypot(*[float(header.get(f"CD{row}_{number}", 0)) for row in numbers])
    if not any(f"CDELT{row}" in header for row in numbers):
        return None
    turned = [float(header.get(f"PC{row}_{number}", row == number)) for row in numbers]
    return math.hypot(
        *[t * float(header.get(f"CDELT{row}", 1)) for row, t in zip(numbers, turned, strict=True)]
    )


def read(picture: Picture, header: Any) -> None:
    """A spectral axis counts separate images. A third one of no stated kind is guessed to be depth."""
    count, letters, spare = header["NAXIS"], "XY"[: header["NAXIS"]], iter(SPARE_LETTERS)
    for number in range(3, count + 1):
        name = str(header.get(f"CTYPE{number}", "")).upper()
        letter = next(
            (a for a, pattern in _KINDS.items() if re.match(pattern, name) and a not in letters), None
        )
        picture.guessed |= letter is None
        letters += letter or ("Z" if number == 3 else next(spare))
    picture.axes = letters[::-1]
    steps = {
        axis: (step, str(header.get(f"CUNIT{number}", "")).strip())
        for number, axis in enumerate(letters, 1)
        if (step := _step(header, number))
    }
    picture.interval = units.seconds(*steps.get("T", (None, None)))
    if "X" in steps:
        # A step in another kind of unit than X's cannot be compared with it.
        unit, on_sky = steps["X"][1], "-" in str(header.get("CTYPE1", ""))
        alike = {
            a: s for a, s in steps.items() if s[1] == unit or (units.metres(s[1]) and units.metres(unit))
        }
        spectral = any(re.match(_KINDS["E"], str(header.get(f"CTYPE{n}", "")).upper()) for n in (1, 2))
        units.set_voxel(
            picture, {a: s for a, s in alike.items() if not spectral and not (on_sky and a == "Z")}
        )


def cards(picture: Picture, letters: str) -> list[tuple[str, Any]]:
    """What `read` reads back."""
    sizes, measured = units.stated_voxel(picture)
    factor, unit = (1e3, "mm") if measured else (1.0, None)
    steps = {axis: (units.tidy(size * factor), unit) for axis, size in sizes.items()}
    if picture.interval:
        steps["T"] = (picture.interval, "s")
    found = []
    for number, axis in enumerate(letters[::-1], 1):
        step, unit = steps.get(axis, (None, None))
        name = None if picture.guessed else _WRITTEN.get(axis)
        values = {"CTYPE": name, "CDELT": step, "CUNIT": unit}
        found += [(f"{key}{number}", value) for key, value in values.items() if value]
    return found

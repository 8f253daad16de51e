"""The axes and the geometry that a FITS header states."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ...._image import units
from ...._image.geometry import COLUMNS, Geometry, measured
from ...._image.image import SPARE_LETTERS, Image
from ... import axis_order

ORDER = "TCZYX"
_KINDS = {
    "E": "FREQ|ENER|WAV|AWAV|VRAD|VOPT|ZOPT|VELO|FELO|BETA|LAMBDA",
    "C": "STOKES|CHANNEL|BAND|RGB",
    "T": "TIME|UTC|TAI|TT|TDB|MJD|JD",
    "Z": "Z$|DEPTH",
}
_WRITTEN = {"X": "X", "Y": "Y", "Z": "Z", "T": "TIME", "C": "CHANNEL", "S": "CHANNEL"}
_PROJECTED = re.compile(r".{4}-\w{3}")  # as RA---TAN is


def _type(header: Any, number: int) -> str:
    return str(header.get(f"CTYPE{number}", "")).strip().upper()


def letters_of(header: Any) -> tuple[str, bool]:
    """And whether they are a guess.

    A spectral axis counts separate images. A third one of no stated kind is guessed to be depth.
    """
    count, guessed = header["NAXIS"], False
    letters, spare = "XY"[:count], iter(SPARE_LETTERS)
    for number in range(3, count + 1):
        kinds = [a for a, pattern in _KINDS.items() if re.match(pattern, _type(header, number))]
        letter = next((a for a in kinds if a not in letters), None)
        guessed |= letter is None
        letters += letter or ("Z" if number == 3 else next(spare))
    return letters[::-1], guessed


def _matrix(header: Any) -> np.ndarray:
    """From pixels to world coordinates. The row of an axis that states no step is zero."""
    numbers = range(1, header["NAXIS"] + 1)
    if any(f"CD{i}_{j}" in header for i in numbers for j in numbers):
        return np.array([[float(header.get(f"CD{i}_{j}", 0)) for j in numbers] for i in numbers])
    turn = np.array([[float(header.get(f"PC{i}_{j}", i == j)) for j in numbers] for i in numbers])
    stated = [any(f"PC{i}_{j}" in header for j in numbers) for i in numbers]
    matrix = turn * np.array([[float(header.get(f"CDELT{i}", stated[i - 1]))] for i in numbers])
    if header.get("CROTA2") and not any(stated) and len(numbers) > 1:
        angle = np.radians(float(header["CROTA2"]))
        matrix[:2] = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) @ matrix[:2]
    return matrix


def _measure(header: Any, number: int) -> tuple[str, float] | None:
    """The kind of an axis's coordinate, and its unit in that kind's own. None if it is no distance."""
    name, unit = _type(header, number), str(header.get(f"CUNIT{number}", "")).strip()
    is_dispersed = (
        header.get("DISPAXIS") == number or "wavelength" in str(header.get(f"WAT{number}_001")).lower()
    )
    if is_dispersed or any(re.match(_KINDS[kind], name) for kind in "ECT"):
        return None
    if _PROJECTED.match(name) and unit.lower() in ("", "deg", "degree", "degrees"):
        return "sky", 1.0
    if size := units.metres(unit):
        # Spectra are in these, but pixels are not, unless the axis is named for space.
        return ("length", size) if size > 1e-6 or name in tuple(COLUMNS) else (f"length {size}", size)
    return (unit, 1.0) if unit or name in ("", *COLUMNS) else None


def geometry_of(header: Any, letters: str) -> Geometry:
    """Only axes that are stated to be alike make a voxel."""
    numbers = {letter: number for number, letter in enumerate(letters[::-1], 1)}
    matrix, unit = _matrix(header), str(header.get("CUNIT1", "")).strip()
    interval = None
    if (time := numbers.get("T")) is not None:
        interval = units.seconds(float(matrix[time - 1, time - 1]), header.get(f"CUNIT{time}", "s"))
    measures = {axis: _measure(header, numbers[axis]) for axis in COLUMNS if axis in numbers}
    if (first := measures["X"]) is None or not np.isfinite(matrix).all():
        return Geometry(interval=interval)
    factors = {axis: own[1] / first[1] for axis, own in measures.items() if own and own[0] == first[0]}
    if "Y" in measures and "Y" not in factors:
        return Geometry(interval=interval)
    inside, stored = [COLUMNS.index(a) for a in factors], [numbers[a] - 1 for a in factors]
    scales, affine = np.array(list(factors.values())), np.diag([0.0, 0.0, 0.0, 1.0])
    affine[np.ix_(inside, inside)] = block = scales[:, None] * matrix[np.ix_(stored, stored)]
    if not (unit or _type(header, 1)) and 1.0 in block.diagonal():
        return Geometry(interval=interval)  # one axis counts pixels, and another need not
    if first[0] == "sky" or not any(f"{key}{n + 1}" in header for key in ("CRVAL", "CRPIX") for n in stored):
        steps = Geometry(affine).steps
        return measured({axis: (step, unit) for axis, step in steps.items()})._replace(interval=interval)
    value, pixel = (
        np.array([float(header.get(f"{key}{n + 1}", 0)) for n in stored]) for key in ("CRVAL", "CRPIX")
    )
    affine[inside, 3] = scales * value + block @ (1 - pixel)
    return Geometry(
        affine, units.length_name(unit), "RAS" if header.get("WCSNAME") == "RAS" else "XYZ", interval
    )


def needs_reordering(image: Image) -> bool:
    """The first two axes of a file are its columns and rows."""
    return len(image.axes) > 1 and not image.axes.endswith("YX") and not axis_order.excess(image, ORDER)


def recorded(image: Image) -> Geometry:
    geometry = image.geometry._in("mm")
    if not (image.axes.endswith("YX") or needs_reordering(image) or image.axes == "X"):
        return Geometry()
    return geometry if geometry.frame and geometry._lies_within(image.axes) else geometry._unplaced()


def cards(image: Image, letters: str) -> list[tuple[str, Any]]:
    """What `letters_of` and `geometry_of` read back."""
    geometry, numbers = recorded(image), {letter: number for number, letter in enumerate(letters[::-1], 1)}
    steps = {axis: step for axis, step in geometry._tidy_steps().items() if axis in numbers}
    found: list[tuple[str, Any]] = []
    for axis, number in numbers.items():
        values: dict[str, Any] = {
            "CTYPE": None if image.metadata.guessed and axis not in steps else _WRITTEN.get(axis)
        }
        if axis == "T" and geometry.interval:
            values |= {"CDELT": geometry.interval, "CUNIT": "s"}
        if axis in steps:
            values |= {"CDELT": steps[axis], "CUNIT": geometry.unit and "mm"}
        if axis in steps and geometry.frame:
            values |= {"CRPIX": 1.0, "CRVAL": float(geometry.affine[COLUMNS.index(axis), 3])}
        found += [(f"{key}{number}", value) for key, value in values.items() if value is not None]
    if geometry.frame and not geometry._is_aligned(letters):
        found += [
            (
                f"PC{numbers[i]}_{numbers[j]}",
                float(geometry.affine[COLUMNS.index(i), COLUMNS.index(j)] / steps[i]),
            )
            for i in steps
            for j in steps
        ]
    return found + [("WCSNAME", "RAS")] * (geometry.frame == "RAS")

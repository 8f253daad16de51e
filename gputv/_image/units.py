"""Units of length and time, as file formats spell them."""

from __future__ import annotations

# The first name of each is OME-Zarr's.
_METRES = {
    1.0: ("meter", "m", "metre"),
    1e3: ("kilometer", "km"),
    1e-2: ("centimeter", "cm"),
    1e-3: ("millimeter", "mm", "millimetre"),
    1e-6: ("micrometer", "µm", "μm", "um", "micron", "micrometre", "\\u00b5m"),
    1e-9: ("nanometer", "nm", "nanometre"),
    1e-10: ("angstrom", "å", "\\u00c5", "\\u212b"),
    1e-12: ("picometer", "pm"),
    0.0254: ("inch", "in", "inches"),
}
_BY_NAME = {name: size for size, names in _METRES.items() for name in names}
_SECONDS = {
    1.0: ("s", "sec", "second", "seconds"),
    1e-3: ("ms", "msec", "millisecond"),
    1e-6: ("µs", "us", "usec", "microsecond"),
    60.0: ("min", "minute"),
    3600.0: ("h", "hour"),
}
# From each size on, the unit in which people of that field would give it.
_CUSTOMARY = (
    (1.0, "meter"),
    (1e-4, "millimeter"),
    (1e-8, "micrometer"),
    (1e-9, "nanometer"),
    (0.0, "angstrom"),
)


def metres(unit: object) -> float | None:
    name = str(unit).strip().lower()
    return _BY_NAME.get(name) or (_BY_NAME.get(name[:-1]) if len(name) > 3 and name.endswith("s") else None)


def length_name(unit: object) -> str | None:
    """The one spelling of a unit of length, or None if it is none."""
    return _METRES[size][0] if (size := metres(unit)) else None


def customary(size: float) -> str:
    """The unit for a voxel of that many metres."""
    return next(name for least, name in _CUSTOMARY if tidy(size) >= least)


def seconds(amount: object, unit: object) -> float | None:
    factor = next((size for size, names in _SECONDS.items() if str(unit).strip().lower() in names), None)
    return float(amount) * factor if factor and isinstance(amount, int | float) and amount > 0 else None


def tidy(size: float) -> float:
    """Without the digits that float32 and a change of unit add."""
    return float(f"{size:.7g}")

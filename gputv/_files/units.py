"""Units of length and time, as file formats spell them, and the sizes of voxels."""

from __future__ import annotations

import math

from .picture import Picture

_METRES = {
    1.0: ("m", "meter", "metre"),
    1e3: ("km", "kilometer"),
    1e-2: ("cm", "centimeter"),
    1e-3: ("mm", "millimeter", "millimetre"),
    1e-6: ("µm", "μm", "um", "micron", "micrometer", "micrometre", "\\u00b5m"),
    1e-9: ("nm", "nanometer", "nanometre"),
    1e-10: ("å", "angstrom", "\\u00c5", "\\u212b"),
    1e-12: ("pm", "picometer"),
    0.0254: ("in", "inch", "inches"),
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


def in_metres(sizes: dict[str, tuple[float, object]]) -> dict[str, float]:
    """Those of the sizes, by axis, whose unit is known."""
    return {axis: size * factor for axis, (size, unit) in sizes.items() if (factor := metres(unit))}


def in_one_unit(sizes: dict[str, tuple[float, object]]) -> dict[str, float]:
    """Sizes with their units, by axis. They stay as they are unless every unit is known."""
    factors = [metres(unit) for _, unit in sizes.values()]
    known = [f for f in factors if f] if None not in factors and len(set(factors)) > 1 else [1.0] * len(sizes)
    return {axis: size * factor for (axis, (size, _)), factor in zip(sizes.items(), known, strict=True)}


def seconds(amount: object, unit: object) -> float | None:
    factor = next((size for size, names in _SECONDS.items() if str(unit).strip().lower() in names), None)
    return float(amount) * factor if factor and isinstance(amount, int | float) and amount > 0 else None


def set_voxel(picture: Picture, sizes: dict[str, tuple[float, object]]) -> None:
    """From sizes with their units, by axis. Those of other axes than space, and those of 0, say nothing."""
    stated = {
        a: (abs(float(h)), unit) for a, (h, unit) in sizes.items() if a in "ZYX" and 0 < abs(h) < math.inf
    }
    picture.voxel, picture.voxel_metres = in_one_unit(stated), in_metres(stated)


def stated_voxel(picture: Picture) -> tuple[dict[str, float], bool]:
    """For another format: the size along each spatial axis, or nothing, and whether that is in metres."""
    voxel, measured = picture.voxel, "X" in picture.voxel_metres
    # Writers that know no size put 1, or 1 µm, on every axis.
    if "X" not in voxel or (not measured and set(voxel.values()) in ({1.0}, {1e-6})):
        return {}, False
    unit = picture.voxel_metres["X"] / voxel["X"] if measured else 1.0
    return {axis: voxel.get(axis, voxel["X"]) * unit for axis in picture.axes if axis in "ZYX"}, measured


def tidy(size: float) -> float:
    """Without the digits that float32 and a change of unit add."""
    return float(f"{size:.7g}")


def customary_voxel(picture: Picture) -> tuple[dict[str, float], str | None]:
    """`stated_voxel` in a unit that suits it, and the name that OME-Zarr gives that unit."""
    sizes, measured = stated_voxel(picture)
    unit = (
        next(name for least, name in _CUSTOMARY if tidy(min(sizes.values())) >= least) if measured else None
    )
    return {axis: tidy(size / (metres(unit) or 1.0)) for axis, size in sizes.items()}, unit

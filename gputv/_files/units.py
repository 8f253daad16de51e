"""Units of length, as file formats spell them."""

from __future__ import annotations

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

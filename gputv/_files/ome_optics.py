"""The objective and the wavelengths in OME-XML."""

from __future__ import annotations

import math
from xml.etree import ElementTree

from .._image import units
from .._image.image import Optics

_INDICES = {"Air": 1.0, "Water": 1.33, "WaterDipping": 1.33, "Glycerol": 1.47, "Oil": 1.518}


def _amount(element: ElementTree.Element | None, name: str) -> float | None:
    """Writers put zero or nonsense for what they do not know."""
    try:
        value = 0.0 if element is None else float(element.get(name, 0))
    except ValueError:
        return None
    return value if 0 < value < math.inf else None


def _wavelengths(channels: list[ElementTree.Element], name: str) -> tuple[float, ...] | None:
    found = [
        (_amount(channel, name) or 0) * (units.metres(channel.get(f"{name}Unit", "nm")) or 0)
        for channel in channels
    ]
    return tuple(units.tidy(1e9 * metres) for metres in found) if found and all(found) else None


def optics(xml: str, number: int) -> Optics:
    """Of the image of that number."""
    root = ElementTree.fromstring(xml)
    if number >= len(images := root.findall("{*}Image")):
        return Optics()
    settings, objectives = (
        images[number].find("{*}ObjectiveSettings"),
        root.findall("{*}Instrument/{*}Objective"),
    )
    if settings is not None:
        objectives = [each for each in objectives if each.get("ID") == settings.get("ID")]
    objective, channels = (
        objectives[0] if len(objectives) == 1 else None,
        images[number].findall("{*}Pixels/{*}Channel"),
    )
    named = None if objective is None else _INDICES.get(objective.get("Immersion", ""))
    return Optics(
        _amount(objective, "LensNA"),
        _amount(settings, "RefractiveIndex") or named,
        _wavelengths(channels, "EmissionWavelength"),
        _wavelengths(channels, "ExcitationWavelength"),
    )

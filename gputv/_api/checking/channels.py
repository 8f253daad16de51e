"""Settles how channels are solved: coupled, separate or decorrelated."""

from __future__ import annotations

import math

from ..._problems.validation import choice
from ..problem import Problem
from .layout import Layout
from .maps import Overlay
from .request import Observation

_CHANNELS = ("coupled", "separate", "decorrelated")


def channel_mode(
    problem: Problem,
    layout: Layout,
    observations: list[Observation],
    weight_map: Overlay | None,
    bounds: tuple[float, float],
) -> str:
    """Only a Gaussian term that treats all channels alike is unchanged by rotating them."""
    own_maps = weight_map is not None and weight_map.differs_along(layout.channel)
    if own_maps or any(len(o.psfs) > 1 for o in observations):
        if problem.channels not in (None, "separate"):
            choice("channels", problem.channels, _CHANNELS)
            cause = "weight_map" if own_maps else "psf"
            raise ValueError(
                f"with a {cause} for each channel, channels must be 'separate', not {problem.channels!r}"
            )
        return "separate"
    if problem.channels is None:
        rotated = problem.weight is None and _is_rotatable(problem, layout, observations, bounds)
        return "decorrelated" if rotated else "coupled"
    rotated = choice("channels", problem.channels, _CHANNELS) == "decorrelated"
    if rotated and not _is_rotatable(problem, layout, observations, bounds):
        raise ValueError(
            "decorrelated channels need real values, Gaussian noise, no bounds, one mask and confidence for "
            "all channels, and for inpainting a weight; use channels='coupled' or 'separate'"
        )
    return problem.channels


def _is_rotatable(
    problem: Problem, layout: Layout, observations: list[Observation], bounds: tuple[float, float]
) -> bool:
    if layout.paired or problem.keep_known or bounds != (-math.inf, math.inf):
        return False
    overlays = [overlay for o in observations for overlay in (o.missing, o.confidence) if overlay]
    gaussian = all(o.noise == "gaussian" for o in observations)
    return gaussian and not any(overlay.differs_along(layout.channel) for overlay in overlays)

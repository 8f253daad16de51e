"""Settles how channels are solved: coupled, separate or decorrelated."""

from __future__ import annotations

import math
import os

from ..._diagnostics.errors import UnsupportedError
from ..._diagnostics.messages import Keyword
from ..._problems.models import Mixed
from ..._problems.validation import choice
from ..._tiles.checkpoint import recorded
from ..problem import Problem
from .layout import Layout
from .maps import UserMap
from .request import Observation

_CHANNELS = ("coupled", "separate", "decorrelated")


def channel_mode(
    problem: Problem,
    layout: Layout,
    observations: list[Observation],
    weight_map: UserMap | None,
    bounds: tuple[float, float],
    checkpoint: str | os.PathLike[str] | None,
) -> str:
    """Only a Gaussian term that treats all channels alike is unchanged by rotating them."""
    own_maps = weight_map is not None and weight_map.differs_along(layout.channel)
    if own_maps or any(len(o.operators) > 1 for o in observations):
        if problem.channels not in (None, "separate"):
            choice("channels", problem.channels, _CHANNELS)
            cause = "weight_map" if own_maps else "psf"
            raise UnsupportedError(
                f"with a {cause} for each channel, channels must be 'separate', not {problem.channels!r}",
                parameter="channels",
            )
        return "separate"
    if problem.channels is None:
        rotated = problem.weight is None and _is_rotatable(problem, layout, observations, bounds)
        return "decorrelated" if rotated and not _was_coupled(problem, checkpoint) else "coupled"
    rotated = choice("channels", problem.channels, _CHANNELS) == "decorrelated"
    if rotated and not _is_rotatable(problem, layout, observations, bounds):
        raise UnsupportedError(
            "decorrelated channels need real values, Gaussian noise, no bounds, one mask and confidence "
            "for all channels, and for inpainting a weight",
            ("use ", Keyword("channels", "coupled"), " or 'separate'"),
            "channels",
        )
    return problem.channels


def _was_coupled(problem: Problem, checkpoint: str | os.PathLike[str] | None) -> bool:
    """Whether a run is resumed from a release that did not take ``Mixed(0, l2)`` for Gaussian noise."""
    return isinstance(problem.noise, Mixed) and any(
        data[1] == "coupled" for data in recorded(checkpoint, "data")
    )


def _is_rotatable(
    problem: Problem, layout: Layout, observations: list[Observation], bounds: tuple[float, float]
) -> bool:
    if layout.is_complex or problem.keep_known or bounds != (-math.inf, math.inf):
        return False
    overlays = [overlay for o in observations for overlay in (o.missing, o.confidence) if overlay]
    gaussian = all(o.noise.is_gaussian for o in observations)
    return gaussian and not any(overlay.differs_along(layout.channel) for overlay in overlays)

"""The geometry of a series, from its frames."""

from __future__ import annotations

import math

import numpy as np

from ...._image.geometry import Geometry, measured
from .dimensions import SAME_PLACE, Lattice, stacking_direction
from .frames import Frame

_EVEN = 0.05  # of a step, by which positions or times may stray, since they are written to few digits
_STRAY = 0.1  # of a pixel
_LEAST_TILT = 0.1  # degrees


def _interval(frames: list[Frame]) -> float | None:
    """Seconds. A stated period is more exact than the clocks, unless they contradict it."""
    first = frames[0]
    if first.interval or len(frames) < 2:
        return first.interval and first.interval / 1000
    for clock in zip(*[frame.clocks for frame in frames], strict=True):
        if None in clock or not (steps := np.diff(clock)).any():
            continue
        if first.period and math.isclose(steps.mean(), first.period, rel_tol=_EVEN):
            break
        return (
            float(steps.mean()) / 1000 if steps.min() > 0 and np.ptp(steps) <= _EVEN * steps.mean() else None
        )
    return first.period and first.period / 1000


def _step(slices: list[Frame], normal: np.ndarray, notes: list[str]) -> np.ndarray:
    """From one slice to the next, or zero if that is unknown."""
    if len(slices) == 1:
        return normal * abs(slices[0].depth or 0.0)
    positions = np.array([frame.position for frame in slices])
    gaps = np.diff(positions @ normal)
    step = (positions[-1] - positions[0]) / len(gaps)
    if np.ptp(gaps) > _EVEN * np.median(gaps):
        step *= np.median(gaps) / gaps.mean()
        notes.append(
            f"its slices are unevenly spaced, from {gaps.min():.4g} to {gaps.max():.4g} mm, so one "
            f"may be missing; all are taken as {np.median(gaps):.4g} mm apart"
        )
    line = np.outer((positions - positions[0]) @ normal / (step @ normal), step)
    if (stray := np.linalg.norm(positions - positions[0] - line, axis=1).max()) > _STRAY * min(
        slices[0].pixel or ()
    ):
        notes.append(
            f"its slices are shifted within their planes by up to {stray:.3g} mm, and are stacked as if they "
            "were not, so the position of some is not kept"
        )
    tilt = math.degrees(math.atan2(np.linalg.norm(np.cross(step, normal)), step @ normal))
    if tilt > _LEAST_TILT:
        notes.append(
            f"its slices are sheared by {tilt:.3g} degrees, as by a tilted gantry; they are restored as they "
            "are stacked, and only NIfTI and FITS record the shear"
        )
    return step


def geometry_of(lattice: Lattice) -> tuple[Geometry, list[str]]:
    slices, notes = lattice.along("Z"), list[str]()
    first, interval = slices[0], _interval(lattice.along("T"))
    if first.pixel is None or min(first.pixel) <= 0:
        return Geometry(interval=interval), notes
    is_placed = first.directions is not None and all(frame.position is not None for frame in slices)
    if not is_placed:
        locations = [
            frame.location for frame in slices if frame.location is not None and frame.in_millimetres
        ]
        gaps = np.diff(locations)
        depth = float(np.median(gaps)) if len(gaps) and gaps.min() > SAME_PLACE else first.depth or 0.0
        sizes = {axis: (abs(h), "mm") for axis, h in zip("ZYX", (depth, *first.pixel), strict=True)}
        return measured(sizes)._replace(interval=interval), notes
    across, down = (d / np.linalg.norm(d) for d in np.reshape(first.directions or (), (2, 3)))
    step, affine = _step(slices, stacking_direction(slices), notes), np.eye(4)
    affine[:3] = np.transpose([across * first.pixel[1], down * first.pixel[0], step, first.position])
    affine[:2] *= -1  # DICOM counts to the left and back
    return Geometry(affine, "mm", "RAS", interval), notes

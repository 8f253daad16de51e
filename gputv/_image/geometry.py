"""The size and the place of voxels. What a file does not state stays unknown."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from .._diagnostics.errors import ParameterError
from . import units

Measures: TypeAlias = Mapping[str, tuple[float, object]]  # a size and its unit, by axis

COLUMNS = "XYZ"  # of an affine
_FRAMES = ("XYZ", "RAS", None)
_ROUNDING = 1e-5  # of a direction, which headers hold in float32 or in six digits


@dataclass(frozen=True, eq=False, repr=False)
class Geometry:
    """The size and the place of an image's voxels, and the time between its frames.

    Attributes
    ----------
    affine : 4 x 4 array
        From the indices along X, Y and Z, in that order, to the centre of that voxel. The column of an axis
        whose step is unknown is zero.
    unit : str or None
        Of that place, such as "micrometer". None is unknown.
    frame : {"XYZ", "RAS", None}
        What the place is measured along: the instrument's own axes, or right, forwards and up in a body. With
        None the place is unknown, and the affine holds only the steps.
    interval : float or None
        Seconds between frames.
    """

    affine: np.ndarray = field(default_factory=lambda: np.diag([0.0, 0.0, 0.0, 1.0]))
    unit: str | None = None
    frame: str | None = "XYZ"
    interval: float | None = None
    _: KW_ONLY
    _defaults: str = ""  # axes whose step is only their format's default

    def __post_init__(self) -> None:
        affine = np.array(self.affine, float)
        if affine.shape != (4, 4) or not np.isfinite(affine).all() or affine[3].tolist() != [0, 0, 0, 1]:
            raise ParameterError("affine must be 4 x 4 and finite, and end in 0, 0, 0, 1", parameter="affine")
        if self.unit is not None and not units.metres(self.unit):
            raise ParameterError(f"unit must be a length such as 'mm', not {self.unit!r}", parameter="unit")
        if self.frame not in _FRAMES:
            raise ParameterError(f"frame must be one of {_FRAMES}, not {self.frame!r}", parameter="frame")
        if self.interval is not None and not 0 < self.interval < math.inf:
            raise ParameterError(f"interval must be positive, not {self.interval!r}", parameter="interval")
        frame = self.frame if affine[:3, 0].any() else None
        if frame is None:
            affine = np.diag([*np.linalg.norm(affine[:3, :3], axis=0), 1.0])
        affine.flags.writeable = False
        for name, value in (("affine", affine), ("unit", units.length_name(self.unit)), ("frame", frame)):
            object.__setattr__(self, name, value)

    @classmethod
    def from_steps(
        cls, steps: Mapping[str, float], unit: str | None = None, interval: float | None = None
    ) -> Geometry:
        """Of voxels with those sizes along "X", "Y" and "Z", whose place is unknown."""
        if not all(axis in tuple(COLUMNS) and 0 < size < math.inf for axis, size in steps.items()):
            raise ParameterError(f"steps must be positive, for X, Y or Z, not {steps!r}", parameter="steps")
        return cls(np.diag([*[steps.get(axis, 0.0) for axis in COLUMNS], 1.0]), unit, None, interval)

    @property
    def steps(self) -> dict[str, float]:
        """The distance between neighbours along each of Z, Y and X for which it is known."""
        lengths = {axis: math.hypot(*self.affine[:3, COLUMNS.index(axis)]) for axis in "ZYX"}
        return {axis: length for axis, length in lengths.items() if length}

    def __repr__(self) -> str:
        parts = [self._listed() or "unknown", f"in {self.frame}" if self.frame else ""]
        parts += [f"every {self.interval:g} s"] if self.interval else []
        return f"<Geometry {', '.join(filter(None, parts))}>"

    def _listed(self) -> str:
        return f"{', '.join(f'{a} {h:g}' for a, h in self.steps.items())} {self.unit or ''}".strip()

    def _replace(self, **changes: Any) -> Geometry:
        return replace(self, **changes)

    def _in(self, unit: str) -> Geometry:
        """Unchanged if its own unit is unknown."""
        own, wanted = units.metres(self.unit), units.metres(unit)
        if not own or not wanted or own == wanted:
            return self
        return replace(self, affine=np.diag([*[own / wanted] * 3, 1]) @ self.affine, unit=unit)

    def _customary(self) -> Geometry:
        """In the unit that suits its size."""
        size = min(self.steps.values(), default=0.0) * (units.metres(self.unit) or 0.0)
        return self._in(units.customary(size)) if size else self

    def _tidy_steps(self) -> dict[str, float]:
        return {axis: units.tidy(step) for axis, step in self.steps.items()}

    def _unplaced(self) -> Geometry:
        return replace(self, frame=None)

    def _along(self, sources: Mapping[str, str]) -> Geometry:
        """For an array whose axes have other letters. ``sources`` gives the old one for each new one."""
        affine = np.diag([0.0, 0.0, 0.0, 1.0])
        affine[:, 3] = self.affine[:, 3]
        for new, old in sources.items():
            affine[:, COLUMNS.index(new)] = self.affine[:, COLUMNS.index(old)]
        return replace(self, affine=affine)

    def _lies_within(self, axes: str) -> bool:
        """Whether those spatial axes give a voxel's place with no more coordinates than their own."""
        inside = np.array([axis in axes for axis in COLUMNS])
        stray = self.affine[:3][~inside][:, [*inside, True]]
        return self.frame is not None and bool((abs(stray) <= _ROUNDING * self.steps["X"]).all())

    def _is_aligned(self, axes: str) -> bool:
        """Whether a positive step and an offset for each of those axes say it all."""
        present = [place for place, axis in enumerate(COLUMNS) if axis in axes]
        lengths = np.linalg.norm(self.affine[:3, present], axis=0)
        turned = abs(self.affine[:3, present] - np.eye(3)[:, present] * lengths)
        return self._lies_within(axes) and bool((turned <= _ROUNDING * lengths).all())

    def _matches(self, other: Geometry) -> bool:
        """To the digits that headers keep."""
        theirs = other._in(self.unit) if self.unit else other
        close = np.allclose(self.affine, theirs.affine, _ROUNDING, 1e-3 * min(self.steps.values(), default=0))
        return close and (self.unit, self.frame) == (theirs.unit, theirs.frame)


def measured(sizes: Measures, origin: Mapping[str, float] | None = None) -> Geometry:
    """From what a file states of each axis, with T for time. ``origin`` is in the unit of each one's size.

    A size counts only if its unit is like X's: both are lengths, or they are the same. A negative one runs
    against its coordinate.
    """
    interval = units.seconds(*sizes.get("T", (None, None)))
    stated = {
        a: (float(h), u or None) for a, (h, u) in sizes.items() if a in COLUMNS and 0 < abs(h) < math.inf
    }
    if "X" not in stated:
        return Geometry(interval=interval)
    unit = stated["X"][1]
    base, affine = units.metres(unit), np.diag([0.0, 0.0, 0.0, 1.0])
    for axis, (size, own) in stated.items():
        factor = (units.metres(own) or 0.0) / base if base else float(own == unit)
        affine[COLUMNS.index(axis), [COLUMNS.index(axis), 3]] = (
            size * factor,
            (origin or {}).get(axis, 0) * factor,
        )
    if not base and origin is None and set(affine.diagonal()) <= {0.0, 1.0}:
        return Geometry(interval=interval)  # which is what writers put when they know no size
    placed = origin is not None and np.isfinite(affine).all()
    return Geometry(np.nan_to_num(affine), units.length_name(unit), "XYZ" if placed else None, interval)


def evenly_spaced(coordinates: np.ndarray) -> float | None:
    """The step of a list of coordinates, if it has one."""
    if coordinates.ndim != 1 or coordinates.dtype.kind not in "iuf" or len(coordinates) < 2:
        return None
    steps = np.diff(coordinates.astype(float))
    return float(steps.mean()) if np.allclose(steps, steps.mean(), rtol=0.01, atol=0) else None


def of_coordinates(axes: Mapping[str, tuple[np.ndarray, object]]) -> Geometry:
    """From xarray's, with their units, by spatial axis. They count only if all are even, and are lengths."""
    sizes = {a: (evenly_spaced(values) or 0.0, unit) for a, (values, unit) in axes.items() if len(values) > 1}
    if not all(step and units.metres(unit) for step, unit in sizes.values()):
        return Geometry()
    return measured(sizes, {axis: float(axes[axis][0][0]) for axis in sizes})

"""Microscope PSFs by scalar diffraction at high aperture, in a medium that matches the immersion.

The amplitude is Debye's integral over the aperture, of ``sqrt(cos θ) J0(k r sin θ) exp(i k z cos θ) sin θ``.
Lengths are in micrometres.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._diagnostics.errors import ParameterError
from .measured_psf import stacked
from .psf_shapes import check_size
from .validation import number, positive, whole

_STOKES = 0.92  # the exciting wavelength over the emitted one, for a typical dye


class _Objective(NamedTuple):
    na: float
    medium: float  # its refractive index

    def lateral(self, wavelength: float) -> float:
        """The radius of the Airy disk."""
        return 0.61 * wavelength / self.na

    def axial(self, wavelength: float) -> float:
        """From the focus to the first dark point along the axis."""
        return wavelength / (self.medium - math.sqrt(self.medium**2 - self.na**2))

    def intensity(self, wavelength: float, depths: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """At each depth and each distance from the axis."""
        from scipy import special

        k, widest = 2 * math.pi * self.medium / wavelength, math.asin(self.na / self.medium)
        phase = k * (radii.max() * math.sin(widest) + abs(depths).max() * (1 - math.cos(widest)))
        nodes, weights = special.roots_legendre(16 + math.ceil(phase / 2))
        sines, cosines = np.sin(widest * (nodes + 1) / 2), np.cos(widest * (nodes + 1) / 2)
        rings = (weights * np.sqrt(cosines) * sines)[:, None] * special.j0(k * np.outer(sines, radii))
        turns = k * np.outer(depths, cosines)
        return (np.cos(turns) @ rings) ** 2 + (np.sin(turns) @ rings) ** 2

    def confocal(
        self, laser: float, emitted: float, pinhole: float, depths: np.ndarray, radii: np.ndarray
    ) -> np.ndarray:
        """The same, behind a pinhole of that many Airy units."""
        lit, opening = self.intensity(laser, depths, radii), pinhole * self.lateral(emitted)
        if pinhole < 0.02:
            return lit * self.intensity(emitted, depths, radii)
        step = min(radii[1], opening / 8)
        rings = np.arange(step / 2, radii.max() + opening, step)[:, None]
        # Half the angle over which each ring about the point lies within the pinhole.
        cosines = (rings**2 + radii**2 - opening**2) / np.maximum(2 * rings * radii, 1e-30)
        return lit * (
            self.intensity(emitted, depths, rings[:, 0]) @ (rings * np.arccos(np.clip(cosines, -1, 1)))
        )


def _samples(step: float, size: int, finest: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's points in each voxel from the origin on, and their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(1 + math.ceil(2 * step / finest))
    return step * (np.arange(size // 2 + 1)[:, None] + nodes / 2), weights


def _in_voxels(
    profile: Callable[[np.ndarray, np.ndarray], np.ndarray],
    steps: Sequence[float],
    shape: Sequence[int],
    detail: tuple[float, float],
) -> np.ndarray:
    """A profile over depth and radius, integrated over each voxel. Two axes are the plane of focus.

    ``detail`` is the size of its finest along the axis, and across it.
    """
    (ys, by_y), (xs, by_x) = (_samples(h, n, detail[1]) for h, n in zip(steps[-2:], shape[-2:], strict=True))
    zs, by_z = _samples(steps[0], shape[0], detail[0]) if len(shape) == 3 else (np.zeros((1, 1)), np.ones(1))
    distances = np.hypot(ys[:, :, None, None], xs)
    radii = np.arange(0, distances.max() + detail[1], max(detail[1] / 32, distances.max() / 4096))
    slices = by_z @ profile(zs.ravel(), radii).reshape(*zs.shape, -1)
    octant = np.array([by_y @ (np.interp(distances, radii, each) @ by_x) for each in slices])
    psf = octant.reshape([n // 2 + 1 for n in shape])[np.ix_(*[abs(np.arange(n) - n // 2) for n in shape])]
    return psf / psf.sum()


def _objective(na: float, index: float) -> _Objective:
    na, index = positive("na", na), number("index", index, 1.0, 2.0)
    if na >= index:
        raise ParameterError(
            f"an NA of {na:g} needs an immersion whose index is higher, not {index:g}",
            "air has 1, water 1.33, silicone 1.41, glycerol 1.47 and oil 1.518",
            "index",
        )
    return _Objective(na, index)


def _microns(name: str, nanometres: ArrayLike) -> list[float]:
    values = [positive(name, value) for value in np.ravel(np.array(nanometres, object))]
    if not values or min(values) < 100 or max(values) > 5000:
        raise ParameterError(f"{name} must be in nanometres, as in 520, not {nanometres!r}", parameter=name)
    return [value / 1000 for value in values]


def _steps(voxel_size: ArrayLike, finest: float) -> list[float]:
    steps = [positive("voxel_size", step) for step in np.ravel(np.array(voxel_size, object))]
    steps = steps * 3 if np.ndim(voxel_size) == 0 else steps
    if len(steps) not in (2, 3):
        raise ParameterError("voxel_size must be (z, y, x), or (y, x) for one plane", parameter="voxel_size")
    if not finest / 100 <= min(steps[-2:]) <= max(steps[-2:]) <= 20 * finest or steps[0] > 200 * finest:
        raise ParameterError(
            f"voxels of {' x '.join(f'{h:g}' for h in steps)} µm do not suit a resolution of {finest:.2g} µm",
            "their size must be in micrometres, at the specimen",
            "voxel_size",
        )
    return steps


def _shape(given: Sequence[int] | None, halves: Sequence[float]) -> list[int]:
    shape = (
        [2 * math.ceil(half) + 1 for half in halves] if given is None else [whole("shape", n) for n in given]
    )
    if len(shape) != len(halves):
        raise ParameterError(f"shape needs {len(halves)} sizes, as voxel_size has", parameter="shape")
    check_size(*shape)
    return shape


def _by_channel(psfs: list[np.ndarray], wavelength: ArrayLike, channel_axis: int) -> np.ndarray:
    return stacked(psfs, channel_axis) if np.ndim(wavelength) else psfs[0]


def widefield(
    na: float,
    wavelength: ArrayLike,
    voxel_size: ArrayLike,
    index: float,
    *,
    shape: Sequence[int] | None = None,
    channel_axis: int = -1,
) -> np.ndarray:
    """That of a widefield fluorescence microscope without aberrations, integrated over each voxel.

    Parameters
    ----------
    na : float
        The objective's numerical aperture.
    wavelength : float or sequence
        Of the emission, in nanometres. A sequence gives a PSF for each channel, along ``channel_axis``.
    voxel_size : sequence or float
        In micrometres, as ``(z, y, x)``, or as ``(y, x)`` for the plane of focus. One number is a cube.
    index : float
        The refractive index of the immersion: 1 for air, 1.33 for water, 1.518 for oil.
    shape : sequence of int, optional
        The haze goes on for ever. By default at least 45 slices of it are kept.

    Examples
    --------
    >>> widefield(1.2, 455, (0.5, 0.25, 0.25), 1.33).shape
    (45, 65, 65)
    """
    objective, psfs = _objective(na, index), []
    for emitted in _microns("wavelength", wavelength):
        detail = objective.axial(emitted), objective.lateral(emitted)
        steps = _steps(voxel_size, detail[1])
        halves = [max(8 * detail[1] / h, 2) for h in steps]
        if len(steps) == 3:
            depth = max(22, 3 * detail[0] / steps[0])
            cone = depth * steps[0] * math.tan(math.asin(objective.na / objective.medium)) + 4 * detail[1]
            halves = [depth, *[min(cone / h, max(32, 15 * detail[1] / h), 96) for h in steps[1:]]]
        profile = functools.partial(objective.intensity, emitted)
        psfs.append(_in_voxels(profile, steps, _shape(shape, halves), detail))
    return _by_channel(psfs, wavelength, channel_axis)


def confocal(
    na: float,
    wavelength: ArrayLike,
    voxel_size: ArrayLike,
    index: float,
    *,
    pinhole: float = 1.0,
    excitation: ArrayLike | None = None,
    shape: Sequence[int] | None = None,
    channel_axis: int = -1,
) -> np.ndarray:
    """That of a confocal microscope: the focus of the excitation, times what the pinhole passes.

    ``pinhole`` is its diameter in Airy units. ``excitation`` is in nanometres, and by default 8% below the
    emission. The other arguments are those of `widefield`.
    """
    objective, pinhole = _objective(na, index), number("pinhole", pinhole, 0.0, 20.0)
    emissions, psfs = _microns("wavelength", wavelength), []
    lasers = (
        [_STOKES * each for each in emissions] if excitation is None else _microns("excitation", excitation)
    )
    if len(lasers) not in (1, len(emissions)):
        raise ParameterError(
            "excitation needs one wavelength, or one for each emission", parameter="excitation"
        )
    for emitted, laser in zip(emissions, itertools.cycle(lasers)):
        detail = objective.axial(min(laser, emitted)) / 1.4, objective.lateral(min(laser, emitted)) / 1.4
        steps, reach = _steps(voxel_size, detail[1]), 3 + 2 * pinhole
        halves = [
            max(reach * size / h, 1)
            for size, h in zip((*detail, detail[1])[-len(steps) :], steps, strict=True)
        ]
        profile = functools.partial(objective.confocal, laser, emitted, pinhole)
        psfs.append(_in_voxels(profile, steps, _shape(shape, halves), detail))
    return _by_channel(psfs, wavelength, channel_axis)

"""The PSF that the command is given, fitted to each picture."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .. import psf as makers
from .._diagnostics.errors import ParameterError
from .._files import locations
from .._files.picture import Picture
from .._files.pieces import ScratchFiles
from .._problems.measured_psf import resampled, stacked
from .arrangement import Arrangement
from .failures import naming
from .options import numbers
from .side_inputs import read_one

_FORMS = "a file, gaussian:SIGMA, disk:RADIUS or motion:LENGTH,DEGREES"
_SAME_SIZE = 0.02  # voxel sizes are written to only a few digits
_COARSEST, _FINEST = 4.0, 50.0  # a PSF's voxels over the image's, and the reverse

# From a picture, its arrangement, the call's spacing, and where notes go, to the PSF for that call.
PsfSource: TypeAlias = Callable[[Picture, Arrangement, tuple[float, ...], Callable[[str], None]], np.ndarray]


def psf_source(text: str, scratch: ScratchFiles, prepare: bool) -> PsfSource:
    """A flat PSF blurs each slice of a volume, and none reaches along time."""
    kind, colon, values = text.partition(":")
    kind = kind.lower()
    with naming(f"--psf {text}"):
        if locations.exists(text) or not (colon and len(kind) > 1 or kind in ("gaussian", "disk", "motion")):
            return _PsfFile(text, scratch, prepare)
        if prepare:
            raise ParameterError(
                "--prepare-psf is for a file with a picture of a bead", parameter="prepare_psf"
            )
        if kind == "gaussian" and values:
            widths = numbers(values)
            makers.gaussian(tuple(widths))
            return lambda _, arrangement, spacing, __: _gaussian(widths, spacing, arrangement)
        if not values or len(numbers(values)) > {"disk": 1, "motion": 2}.get(kind, 0):
            raise ParameterError(f"a PSF is {_FORMS}")
        fixed = getattr(makers, kind)(*numbers(values))
    return lambda _, __, spacing, ___: _with_axes(fixed, len(spacing))


def _gaussian(widths: list[float], spacing: tuple[float, ...], arrangement: Arrangement) -> np.ndarray:
    """One width follows the spacing, and reaches neither along time nor along an axis that is left out."""
    if len(widths) > 1:
        return _with_axes(makers.gaussian(tuple(widths)), len(widths) + ("T" in arrangement.space))
    steps = {axis: h for axis, h in enumerate(spacing) if h < math.inf and arrangement.space[axis] != "T"}
    psf = makers.gaussian(tuple(widths[0] * min(steps.values()) / h for h in steps.values()))
    return np.expand_dims(psf, tuple(axis for axis in range(len(spacing)) if axis not in steps))


def _with_axes(psf: np.ndarray, count: int) -> np.ndarray:
    return psf.reshape((1,) * (count - psf.ndim) + psf.shape)


class _PsfFile:
    def __init__(self, name: str, scratch: ScratchFiles, prepare: bool) -> None:
        self._name, self._prepare = name, prepare
        self._picture, self._pixels = read_one(name, scratch)

    def __call__(
        self,
        image: Picture,
        arrangement: Arrangement,
        spacing: tuple[float, ...],
        note: Callable[[str], None],
    ) -> np.ndarray:
        psfs = self._by_channel(arrangement)
        if self._prepare:
            psfs = [makers.prepare(psf) for psf in psfs]
        if psfs[0].ndim <= len(spacing) and (ratios := self._ratios(image, arrangement, psfs[0], note)):
            psfs = [resampled(psf, ratios) for psf in psfs]
        psfs = [_with_axes(psf, len(spacing)) for psf in psfs]
        return psfs[0] if len(psfs) == 1 else stacked(psfs, -1)

    def _by_channel(self, arrangement: Arrangement) -> list[np.ndarray]:
        """One PSF, or one for each of the image's channels."""
        picture, pixels = self._picture, self._pixels
        letters, channels = picture.axes.replace("S", ""), arrangement.channels
        if "S" in picture.axes and (picture.native or pixels.dtype.kind == "u"):
            colours = pixels[..., : pixels.shape[-1] - len(picture.extras)]
            if 2 in picture.extras:  # darkened where it is transparent
                alpha = pixels[..., colours.shape[-1], None]
                colours = colours * (alpha / max(float(alpha.max()), 1e-30))
            own = colours.shape[-1] == channels and arrangement.channel == "S"
            return list(np.moveaxis(colours, -1, 0)) if own else [colours.mean(axis=-1)]
        if "C" in letters and pixels.shape[letters.index("C")] == channels:
            return list(np.moveaxis(pixels, letters.index("C"), 0))
        if "C" in letters and not picture.guessed:
            raise ParameterError(
                f"the PSF {self._name} has {picture.size('C')} channels, and this image {channels}"
            )
        if arrangement.channel and pixels.ndim == len(arrangement.space.replace("T", "")) + 1:
            # The file does not say, so its channels are where the image has them.
            for axis in (arrangement.stored_channel_axis, 0, -1):
                if pixels.shape[axis] == channels:
                    return list(np.moveaxis(pixels, axis, 0))
        return [pixels]

    def _ratios(
        self, image: Picture, arrangement: Arrangement, psf: np.ndarray, note: Callable[[str], None]
    ) -> list[float] | None:
        """The image's voxel size over the PSF's, along each of its axes, if they differ."""
        own, theirs, axes = self._picture.voxel_metres, image.voxel_metres, arrangement.space[-psf.ndim :]
        if own and not theirs:
            note(f"it states no voxel size, so that of {self._name} is taken to be the same")
        ratios = [
            theirs[axis] / own[axis] if axis in own and axis in theirs and n > 1 else 1.0
            for axis, n in zip(axes, psf.shape, strict=True)
        ]
        ratios = [1.0 if math.isclose(ratio, 1, rel_tol=_SAME_SIZE) else ratio for ratio in ratios]
        if set(ratios) == {1.0}:
            return None
        stated = [axis for axis in axes if axis in own and axis in theirs]
        before, after = (
            " x ".join(f"{sizes[a] * 1e6:.4g}" for a in stated) + " µm" for sizes in (own, theirs)
        )
        if min(ratios) < 1 / _COARSEST or max(ratios) > _FINEST:
            raise ParameterError(
                f"the PSF {self._name} has voxels of {before}, too far from the image's {after} to resample",
                "correct the size in either file, or give the PSF as .npy to use it as it is",
            )
        note(f"the PSF {self._name} is resampled from voxels of {before} to {after}")
        return ratios

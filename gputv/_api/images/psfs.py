"""A PSF, fitted to an image's axes and to the size of its voxels."""

from __future__ import annotations

import abc
import math
from typing import Any

import numpy as np

from ..._diagnostics.errors import ParameterError
from ..._diagnostics.messages import Notes
from ..._image.axes import guessed_letters
from ..._image.image import Image, Metadata
from ..._problems import psf_shapes as makers
from ..._problems.measured_psf import resampled, stacked
from ..checking.inputs import as_whole
from .arrangement import Arrangement
from .overlays import is_painted, name_of, values_of

_SAME_SIZE = 0.02  # voxel sizes are written to only a few digits
_COARSEST, _FINEST = 4.0, 50.0  # a PSF's voxels over the image's, and the reverse


class PsfRecipe(abc.ABC):
    """A PSF whose values depend on the image."""

    @abc.abstractmethod
    def on(self, arrangement: Arrangement, notes: Notes) -> np.ndarray:
        """With the axes of that arrangement's calls. A flat one blurs each slice of a volume."""


def as_recipe(psf: Any) -> PsfRecipe:
    if isinstance(psf, PsfRecipe):
        return psf
    if not isinstance(psf, Image):
        values = as_whole("psf", psf)
        psf = Image(values, guessed_letters(values.shape, False), metadata=Metadata(guessed=True))
    return MeasuredPsf(psf)


class GaussianPsf(PsfRecipe):
    """One width follows the spacing, and reaches neither along time nor along an axis that is left out."""

    def __init__(self, widths: tuple[float, ...]) -> None:
        self._widths, self._as_given = widths, makers.gaussian(widths)

    def on(self, arrangement: Arrangement, notes: Notes) -> np.ndarray:
        spacing, space = arrangement.spacing, arrangement.space
        if len(self._widths) > 1:
            return _with_axes(self._as_given, len(self._widths) + ("T" in space))
        steps = {axis: h for axis, h in enumerate(spacing) if h < math.inf and space[axis] != "T"}
        psf = makers.gaussian(tuple(self._widths[0] * min(steps.values()) / h for h in steps.values()))
        return np.expand_dims(psf, tuple(axis for axis in range(len(spacing)) if axis not in steps))


def _with_axes(psf: np.ndarray, count: int) -> np.ndarray:
    return psf.reshape((1,) * (count - psf.ndim) + psf.shape)


def lengths(image: Image) -> dict[str, float]:
    """The steps that it states, in micrometres."""
    geometry = image.geometry
    steps = geometry._in("micrometer").steps if geometry.unit else {}
    return {axis: step for axis, step in steps.items() if axis not in geometry._defaults}


class MeasuredPsf(PsfRecipe):
    def __init__(self, image: Image, shows_bead: bool = False) -> None:
        self._name, self._shows_bead = name_of(image, "the PSF"), shows_bead
        self._image, self._pixels = values_of(image, "psf", unknown=0, whole=True)

    def on(self, arrangement: Arrangement, notes: Notes) -> np.ndarray:
        psfs, count = self._by_channel(arrangement), len(arrangement.space)
        if self._shows_bead:
            psfs = [makers.prepare(psf) for psf in psfs]
        if psfs[0].ndim <= count and (ratios := self._ratios(arrangement, psfs[0], notes)):
            psfs = [resampled(psf, ratios) for psf in psfs]
        psfs = [_with_axes(psf, count) for psf in psfs]
        return psfs[0] if len(psfs) == 1 else stacked(psfs, -1)

    def _by_channel(self, arrangement: Arrangement) -> list[np.ndarray]:
        """One PSF, or one for each of the image's channels."""
        image, pixels, extras = self._image, self._pixels, self._image._samples.extras
        letters, channels = image.axes.replace("S", ""), arrangement.channels
        if is_painted(image):
            colours = pixels[..., : pixels.shape[-1] - len(extras)]
            if 2 in extras:  # darkened where it is transparent
                alpha = pixels[..., colours.shape[-1], None]
                colours = colours * (alpha / max(float(alpha.max()), 1e-30))
            own = colours.shape[-1] == channels and arrangement.channel == "S"
            return list(np.moveaxis(colours, -1, 0)) if own else [colours.mean(axis=-1)]
        if "C" in letters and image.size("C") == channels:
            return list(np.moveaxis(pixels, letters.index("C"), 0))
        if "C" in letters and not image.metadata.guessed:
            raise ParameterError(
                f"{self._name} has {image.size('C')} channels, and this image {channels}", parameter="psf"
            )
        if arrangement.channel and pixels.ndim == len(arrangement.space.replace("T", "")) + 1:
            # It does not say, so its channels are where the image has them.
            for axis in (arrangement.stored_channel_axis, 0, -1):
                if pixels.shape[axis] in (channels, 1):
                    return list(np.moveaxis(pixels, axis, 0))
        return [pixels]

    def _ratios(self, arrangement: Arrangement, psf: np.ndarray, notes: Notes) -> list[float] | None:
        """The image's voxel size over the PSF's, along each of its axes, if they differ."""
        own, theirs, axes = lengths(self._image), lengths(arrangement.image), arrangement.space[-psf.ndim :]
        if own and not theirs:
            notes.note(f"it states no voxel size, so that of {self._name} is taken to be the same")
        ratios = [
            theirs[axis] / own[axis] if axis in own and axis in theirs and n > 1 else 1.0
            for axis, n in zip(axes, psf.shape, strict=True)
        ]
        ratios = [1.0 if math.isclose(ratio, 1, rel_tol=_SAME_SIZE) else ratio for ratio in ratios]
        if set(ratios) == {1.0}:
            return None
        stated = [axis for axis in axes if axis in own and axis in theirs]
        before, after = (" x ".join(f"{sizes[a]:.4g}" for a in stated) + " µm" for sizes in (own, theirs))
        if min(ratios) < 1 / _COARSEST or max(ratios) > _FINEST:
            raise ParameterError(
                f"{self._name} has voxels of {before}, too far from the image's {after} to resample",
                "correct the size in either file, or give the PSF as .npy to use it as it is",
                "psf",
            )
        notes.note(f"{self._name} is resampled from voxels of {before} to {after}")
        return ratios

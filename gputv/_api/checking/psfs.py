"""Checks a PSF, or one for each channel."""

from __future__ import annotations

import os
from typing import Any, TypeAlias

import numpy as np

from ..._diagnostics.errors import ParameterError
from ..._diagnostics.messages import Notes
from ..._problems import psf_checks
from ..._problems.convolution import Convolution
from ..._problems.operators import IDENTITY, Operator
from ..._tiles.checkpoint import checksum, recorded
from .inputs import as_whole
from .layout import Layout

Folder: TypeAlias = str | os.PathLike[str] | None


def _recorded_sums(checkpoint: Folder) -> set[int]:
    """A run resumes with its PSFs as they were then."""
    return {number for _, *numbers in recorded(checkpoint, "psf") for number in numbers}


def _normalised(psf: np.ndarray, name: str, notes: Notes, checkpoint: Folder) -> np.ndarray:
    if not np.isfinite(psf).all():
        raise ParameterError(f"{name} must be finite, but it holds NaN or infinite values", parameter=name)
    if abs(psf.sum()) <= 1e-7 * np.abs(psf).sum():
        raise ParameterError(
            f"{name} sums to zero, so it cannot be normalised and the image's brightness would be lost",
            parameter=name,
        )
    psf = psf / psf.sum()
    if psf_checks.is_wrapped(psf) and checksum(psf) not in _recorded_sums(checkpoint):
        notes.note(
            f"the {name} has its peak in the corners, as an FFT wants it, so it was shifted to the middle"
        )
        psf = np.fft.fftshift(psf)
    if fault := psf_checks.fault(psf, name):
        notes.warn(fault)
    return psf


def _channel_axis(layout: Layout) -> int:
    return sum(spatial < (layout.channel or 0) for spatial in layout.spatial)


def as_one(psfs: list[np.ndarray], layout: Layout) -> np.ndarray | None:
    """As the caller would give them."""
    return np.stack(psfs, _channel_axis(layout)) if len(psfs) > 1 else next(iter(psfs), None)


def as_psfs(value: Any, layout: Layout, notes: Notes, checkpoint: Folder) -> list[np.ndarray]:
    """One PSF, or one for each channel if they differ. Each is on the host, and sums to 1."""
    psf, axes = as_whole("psf", value).astype(np.float64), len(layout.spatial)
    if psf.ndim == axes:
        return [_normalised(psf, "psf", notes, checkpoint)]
    if layout.channel is None or psf.ndim != axes + 1:
        channels = "" if layout.channel is None else ", and may have one for the channels"
        raise ParameterError(
            f"psf has {psf.ndim} axes, but the image has {axes} spatial axes",
            f"it needs one for each{channels}",
            "psf",
        )
    axis = _channel_axis(layout)
    if psf.shape[axis] not in (1, layout.channels):
        raise ParameterError(
            f"psf has {psf.ndim} axes and shape {psf.shape}, but the image has {axes} spatial axes and "
            f"{layout.channels} channels",
            f"a psf for each channel has them on its axis {axis}",
            "psf",
        )
    psfs = [
        _normalised(one, f"psf of channel {c}", notes, checkpoint)
        for c, one in enumerate(np.moveaxis(psf, axis, 0))
    ]
    return psfs[:1] if all(np.array_equal(one, psfs[0]) for one in psfs) else psfs


def _kept_zeros(psfs: list[list[np.ndarray]], checkpoint: Folder) -> bool:
    """Whether that folder has a solve with a PSF whose border of zeros was not cut."""
    sums = _recorded_sums(checkpoint)
    return any(
        checksum(psf) in sums and psf_checks.trimmed(psf).shape != psf.shape
        for own in psfs
        for psf in own
        if sums
    )


def as_operators(
    psfs: list[list[np.ndarray]], periodic: bool, checkpoint: Folder
) -> list[tuple[Operator, ...]]:
    """For the PSFs of each term. Zeros around them are cut, unless a run is resumed that kept them."""
    if not any(psfs):
        return [(IDENTITY,)]
    if not _kept_zeros(psfs, checkpoint):
        psfs = [list(map(psf_checks.trimmed, own)) for own in psfs]
    return [tuple(Convolution(psf, periodic) for psf in own) for own in psfs]

"""Follows several starts from coarse to fine, and keeps the best that passes its judge."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._backends.base import Backend
from ..._problems.measured_psf import resampled
from ..._problems.mismatch import Periodogram, fitted_block
from . import shaping
from .cepstrum import regular_psfs
from .estimate import SMALLEST, PsfEstimate
from .pyramid import RATIO, Pyramid, View
from .verdict import PsfJudge

_COARSEST, _FOR_JUDGING = 34, 150  # pixels across a level
_WINDOWS = (384, 768)  # the least and the greatest side
_WIDEST = 91  # pixels of a PSF, beyond which no finer level is solved
_TURNS, _LAST_TURNS = 10, 12
_MARGIN = 3  # by which a PSF may grow in a turn
# The width of the spot and the weight of the edges, for the starts at the three coarsest levels.
_STARTS = ((0.5, 2e-2), (0.5, 1e-2), (1.2, 5e-3))
_COOLING, _REHEATED, _LAST_WEIGHT = 1.1, 1.2e-3, 2e-4
_HEAD_START = 0.02  # in cost, of the track that has led so far
_FOR_REGULAR = 0.06  # likewise, of a line or a disk, since no edges were fitted to it
_NARROWED = 0.85  # of a PSF that may be partly the scene's own softness
_SHARPENED = 0.95  # the spreading that one must reach


class _Track(NamedTuple):
    psf: np.ndarray
    weight: float  # of the cartoon's edges
    head_start: float = 0.0


class _Search:
    def __init__(self, pyramid: Pyramid, size: int | None, backend: Backend) -> None:
        self._pyramid, self._size, self._backend = pyramid, size, backend

    def _view(self, level: int, tracks: list[_Track]) -> View:
        widest = max(max(track.psf.shape) for track in tracks)
        return self._pyramid.view(level, min(max(9 * widest, _WINDOWS[0]), _WINDOWS[1]))

    def _reach(self, view: View, level: int) -> int:
        if self._size is None:
            return min(view.values.shape) // 6
        return min(math.ceil(self._size // 2 / RATIO**level), min(view.values.shape) // 3)

    def _advanced(self, track: _Track, view: View, level: int, is_last: bool) -> _Track:
        reach, weight, turns = (
            self._reach(view, level),
            max(track.weight, _REHEATED),
            _LAST_TURNS if is_last else _TURNS,
        )
        psf = shaping.framed(track.psf, _MARGIN, reach)
        alternation = view.alternation(min(max(psf.shape) // 2 + 6, reach + 1), self._backend)
        for turn in range(turns):
            psf = alternation.refitted(psf, max(weight, 10 * view.sigma**2))
            # Its values have the sampling error of a correlation, which would feed on itself.
            psf = shaping.framed(shaping.pruned(psf, 0.4 / math.sqrt(view.values.size)), _MARGIN, reach)
            cooling = (weight / _LAST_WEIGHT) ** (1 / max(turns - turn - 2, 1)) if is_last else _COOLING
            weight = max(weight / cooling, _LAST_WEIGHT)
        return track._replace(psf=shaping.framed(psf), weight=weight)

    def _ranked(self, tracks: list[_Track], view: View) -> list[_Track]:
        judge = PsfJudge(view, self._backend)
        return sorted(tracks, key=lambda track: judge.verdict(track.psf).cost - track.head_start)

    def _coarse_to_fine(self) -> tuple[list[_Track], int]:
        """The best tracks, enlarged for the last level, and that level."""
        shortest = min(self._pyramid.shape)
        top = max(int(math.log(shortest / _COARSEST, RATIO)), 0)
        if self._size is not None:
            top = min(top, max(round(math.log(self._size / 4, RATIO)), 2))
        tracks: list[_Track] = []
        for level in range(top, 0, -1):
            # A blur that is too small to show at the coarse levels needs a start of its own.
            if (age := top - level) < len(_STARTS) or (level % 2 and level > 1):
                width, weight = _STARTS[age if age < len(_STARTS) else 1]
                tracks.append(_Track(shaping.spot(width), weight))
            view = self._view(level, tracks)
            tracks = _distinct([self._advanced(track, view, level, False) for track in tracks])
            if len(tracks) > 1 and (
                level == 1 or (min(view.values.shape) >= _FOR_JUDGING and level % 2 == 0)
            ):
                best, *others = self._ranked(tracks, view)
                tracks = [best._replace(head_start=_HEAD_START), *(others[:1] if level == 1 else [])]
            tracks = [track._replace(psf=_finer(track.psf)) for track in tracks]
            if len(tracks) == 1 and max(tracks[0].psf.shape) > _WIDEST / RATIO:
                return tracks, level - 1
        return tracks or [_Track(shaping.spot(width), weight) for width, weight in _STARTS[1:]], 0

    def _regular(self, view: View, level: int, judge: PsfJudge) -> list[tuple[float, np.ndarray]]:
        """The lines and disks that the spectrum and the judge confirm, with their costs."""
        periodogram = Periodogram(fitted_block(view.known)[None], self._backend)
        psfs = regular_psfs(periodogram, view.sigma, 2 * self._reach(view, level))
        return [
            (verdict.cost - _FOR_REGULAR, psf)
            for psf, verdict in zip(psfs, map(judge.verdict, psfs), strict=True)
            if verdict.spreading < _SHARPENED
        ]

    def estimate(self) -> PsfEstimate:
        tracks, level = self._coarse_to_fine()
        view = self._view(level, tracks)
        judge = PsfJudge(view, self._backend)
        if not judge.can_tell:
            return PsfEstimate(np.ones((1, 1)), "doubtful")
        passed = self._regular(view, level, judge)
        for track in tracks:
            psf = self._advanced(track, view, level, True).psf
            is_sharp = judge.finds_sharp(psf, verdict := judge.verdict(psf))
            if not is_sharp and not judge.doubts(psf, verdict):
                is_unsure = judge.is_unsure(psf, verdict)
                passed.append((verdict.cost, resampled(psf, [1 / _NARROWED] * 2) if is_unsure else psf))
            if passed:
                psf = min(passed, key=lambda each: each[0])[1]
                psf = shaping.enlarged(psf, RATIO**level) if level else psf
                return PsfEstimate(
                    shaping.framed(psf, 0, (self._size - 1) // 2 if self._size else math.inf), "blurred"
                )
            if is_sharp:
                return PsfEstimate(np.ones((1, 1)), "sharp")
        return PsfEstimate(np.ones((1, 1)), "doubtful")


def _distinct(tracks: list[_Track]) -> list[_Track]:
    """Starts that have met need not both go on."""
    return [a for i, a in enumerate(tracks) if not any(shaping.are_alike(a.psf, b.psf) for b in tracks[:i])]


def _finer(psf: np.ndarray) -> np.ndarray:
    return shaping.pruned(ndimage.gaussian_filter(np.pad(shaping.enlarged(psf, RATIO), 2), 0.5))


def estimate(
    picture: np.ndarray, clipped: np.ndarray | None, size: int | None, backend: Backend
) -> PsfEstimate:
    """``picture`` is grey, with NaN where it is missing. ``size`` limits the PSF's sides."""
    clipped = np.zeros(picture.shape, bool) if clipped is None else clipped
    if min(picture.shape) < SMALLEST or not (pyramid := Pyramid(picture, clipped)).span:
        return PsfEstimate(np.ones((1, 1)), "doubtful")
    return _Search(pyramid, size, backend).estimate()

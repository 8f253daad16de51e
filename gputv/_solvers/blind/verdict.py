"""Judges a PSF by a quick deblurring. The limits were set by eye, on seeds below 2000 of ``bench.blind``."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._backends.base import Backend
from ..._backends.stages.data import Loss
from ..._problems.clipping import TRUST
from ..._problems.convolution import Convolution
from ..._problems.energy import DataTerm, Energy
from ..._problems.maps import EVEN, Map
from ..._problems.mismatch import covariance
from ..._problems.operators import IDENTITY, Operator
from ..._problems.regularisers import TotalVariation
from ..._problems.summary import Range, summarise
from ..methods.pdr.method import PDR
from ..planning import plan
from ..starting import from_data
from .pyramid import View
from .shaping import smoothness

_ITERATIONS = 16
_SHARP, _STEEP = 1.07, 0.28  # of the spreading with the steepness, and of that alone
_SURE, _MOST_RISK = 0.88, 1.38  # an energy that needs no more evidence, and the limit on it with the ringing
_UNSEEN, _FOR_UNSEEN = 0.17, 1.03  # the share of edges across a PSF below which its energy has that limit
_STRIPED, _ONE_WAY = 0.1, 0.02  # the same share for any direction: as a rule, and however sure the energy
_SOFT, _FOR_SOFT, _FEW = 0.975, 0.96, 0.4  # the smoothness, energy and extent of a scene's own softness
_FAINT, _FEATURELESS = 12.0, 0.93  # a change over the noise, and a smoothness
_NARROWEST = 0.17  # the sum of squares from which a PSF is no more than a lens's own softness


class Verdict(NamedTuple):
    energy: float  # of the cartoon, over that with no blur
    spreading: float  # how evenly the result's gradient is spread, over the picture's. Sharpening lowers it.
    darkening: float  # the RMS by which the result is darker than any pixel was, over their mean deviation
    change: float  # the RMS of all that it changes, likewise
    extent: float  # about the share of the picture that it changes

    @property
    def cost(self) -> float:
        """By which PSFs are compared. The energy alone would favour those that are too small."""
        return self.energy + 1.3 * self.spreading + 0.15 * self.darkening

    @property
    def risk(self) -> float:
        return self.energy + 2 * self.darkening / self.change


def _steps(u: np.ndarray) -> np.ndarray:
    return np.hypot(np.diff(u, axis=0)[:, 1:], np.diff(u, axis=1)[1:])


class PsfJudge:
    def __init__(self, view: View, backend: Backend) -> None:
        self._view, self._backend = view, backend
        self._data = view.known[None, None]
        low, high = float(view.values.min()), float(view.values.max())
        self._summary = summarise(self._data, low, high, bool(view.missing.any()))
        self._clean = self._restored(IDENTITY, 0.7 * view.sigma + 1e-5, EVEN)
        rim = min(8, min(view.values.shape) // 8)
        self._counted = np.pad(ndimage.minimum_filter(~view.missing, 3)[rim:-rim, rim:-rim], rim)
        self._edge_weight = 2e-3 + 10 * view.sigma**2
        self._unblurred = view.alternation(8, backend).energy(np.ones((1, 1)), self._edge_weight)

    def _restored(self, operator: Operator, weight: float, confidence: Map) -> np.ndarray:
        term = DataTerm(self._data, Loss(0.0, 1.0), self._summary, operator, None, confidence)
        solver = from_data(plan(Energy((term,), TotalVariation(weight), (1.0, 1.0)), PDR()), self._backend)
        solver.estimate(_ITERATIONS)
        return solver.image()[0, 0]

    def _spreading(self, u: np.ndarray) -> float:
        steps = _steps(u)[self._counted[1:, 1:]]
        return float(steps.sum() / math.sqrt(steps.size * np.sum(steps**2) + 1e-30)) or 1.0

    def verdict(self, psf: np.ndarray) -> Verdict:
        view, confidence, clean = self._view, EVEN, self._clean
        if view.clipped.any():
            trust = np.where(view.clipped, np.float32(TRUST), np.float32(1))[None, None]
            confidence = Map.of(trust, Range(TRUST, 1.0, False))
        u = self._restored(Convolution(psf, False), 3e-4 + 0.03 * view.sigma + 4 * view.sigma**2, confidence)
        u, spread = np.minimum(u, view.values.max()), max(self._summary.spread, 1e-6)
        changed = ndimage.uniform_filter((u - clean).astype(float) ** 2, 24)
        energy = view.alternation(max(psf.shape) // 2 + 6, self._backend).energy(psf, self._edge_weight)
        return Verdict(
            energy / (self._unblurred + 1e-30),
            self._spreading(u) / self._spreading(clean),
            math.sqrt(np.mean(np.minimum(u - clean.min(), 0) ** 2)) / spread,
            float(np.std(u - clean)) / spread + 1e-9,
            float(changed.mean() ** 2 / (np.mean(changed**2) + 1e-60)),
        )

    @functools.cached_property
    def _edges(self) -> np.ndarray:
        """The structure tensor of the whole window, with trace 1."""
        gradient = np.array(np.gradient(ndimage.gaussian_filter(self._clean, 1.5)))[:, self._counted]
        return gradient @ gradient.T / (np.sum(gradient**2) + 1e-30)

    @property
    def can_tell(self) -> bool:
        """Not if all its edges run one way."""
        return bool(np.linalg.eigvalsh(self._edges)[0] > _ONE_WAY)

    def doubts(self, psf: np.ndarray, verdict: Verdict) -> bool:
        """Whether it rings, or may be of the scene: it runs along its lines, or suits a few soft edges."""
        if verdict.energy <= _SURE:
            return False
        longest = np.linalg.eigh(covariance(psf))[1][:, -1]
        is_striped = np.linalg.eigvalsh(self._edges)[0] < _STRIPED
        is_unseen = longest @ self._edges @ longest < _UNSEEN and verdict.energy > _FOR_UNSEEN
        is_soft = verdict.energy > _FOR_SOFT and verdict.extent < _FEW and smoothness(psf) > _SOFT
        return bool(verdict.risk > _MOST_RISK or is_striped or is_unseen or is_soft)

    def is_unsure(self, psf: np.ndarray, verdict: Verdict) -> bool:
        """Whether it may be too wide, since neither its shape nor its effect stands out."""
        return verdict.change < _FAINT * self._view.sigma and smoothness(psf) > _FEATURELESS

    def finds_sharp(self, psf: np.ndarray, verdict: Verdict) -> bool:
        """Whether the picture has steep edges in every direction, and that PSF hardly sharpens it."""
        # A clipped light has steep edges however blurred it is.
        counted = self._counted & ~ndimage.maximum_filter(self._view.clipped, 7)
        counted = counted if 10 * counted.sum() > counted.size else self._counted
        moves = ((0, 1), (1, 0), (1, 1), (1, -1))
        steps = [abs(np.roll(self._clean, move, (0, 1)) - self._clean)[counted] for move in moves]
        steepness = np.percentile(steps, 99.95, axis=1).min() / np.ptp(self._clean)
        is_steep = steepness > _STEEP and verdict.energy > _SURE
        return bool(np.sum(psf**2) > _NARROWEST or verdict.spreading + 0.8 * steepness > _SHARP or is_steep)

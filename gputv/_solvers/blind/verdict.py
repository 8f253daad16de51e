"""Judges a PSF by a quick deblurring with it. The limits were set by eye, on ``python -m bench.blind``."""

from __future__ import annotations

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
from ..._problems.operators import IDENTITY, Operator
from ..._problems.regularisers import TotalVariation
from ..._problems.summary import Range, summarise
from ..methods.pdr.method import PDR
from ..planning import plan
from ..starting import from_data
from .pyramid import View

_ITERATIONS = 16
_SHARP = 1.07  # of the spreading and the steepness together
_MOST_RINGING = 0.055
_CAUTION = 4.0
_NARROWEST = 0.17  # the sum of squares from which a PSF is no more than a lens's own softness


class Verdict(NamedTuple):
    spreading: float  # how evenly the result's gradient is spread, over the picture's. Sharpening lowers it.
    ringing: float  # the RMS by which the result is darker than any pixel was, over their mean deviation
    cost: float  # by which PSFs are compared


def _steps(u: np.ndarray) -> np.ndarray:
    return np.hypot(np.diff(u, axis=0)[:, 1:], np.diff(u, axis=1)[1:])


class Judge:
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

    def verdict(self, psf: np.ndarray, caution: float = 1.0) -> Verdict:
        """``caution`` is a factor on the weight."""
        view, confidence = self._view, EVEN
        if view.clipped.any():
            trust = np.where(view.clipped, np.float32(TRUST), np.float32(1))[None, None]
            confidence = Map.of(trust, Range(TRUST, 1.0, False))
        u = self._restored(
            Convolution(psf, False), caution * (3e-4 + 0.03 * view.sigma + 4 * view.sigma**2), confidence
        )
        spreading = self._spreading(np.minimum(u, view.values.max())) / self._spreading(self._clean)
        darker = np.minimum(u - self._clean.min(), 0)
        ringing = math.sqrt(np.mean(darker**2)) / max(self._summary.spread, 1e-6)
        energy = view.alternation(max(psf.shape) // 2 + 6, self._backend).energy(psf, self._edge_weight)
        return Verdict(
            spreading, ringing, energy / (self._unblurred + 1e-30) + 0.8 * spreading + 0.3 * ringing
        )

    def caution(self, psf: np.ndarray, verdict: Verdict) -> float | None:
        """The factor on the weight at which it does not ring, if there is one."""
        if verdict.ringing <= _MOST_RINGING:
            return 1.0
        return _CAUTION if self.verdict(psf, _CAUTION).ringing <= _MOST_RINGING else None

    def finds_sharp(self, psf: np.ndarray, verdict: Verdict) -> bool:
        """Whether the picture has steep edges in every direction, and that PSF hardly sharpens it."""
        # A clipped light has steep edges however blurred it is.
        counted = self._counted & ~ndimage.maximum_filter(self._view.clipped, 7)
        counted = counted if 10 * counted.sum() > counted.size else self._counted
        steepness = (
            min(
                np.percentile(abs(np.roll(self._clean, move, (0, 1)) - self._clean)[counted], 99.95)
                for move in ((0, 1), (1, 0), (1, 1), (1, -1))
            )
            / max(np.ptp(self._clean), 1e-6)
            if counted.any()
            else 1.0
        )
        return bool(np.sum(psf**2) > _NARROWEST or verdict.spreading + 0.8 * steepness > _SHARP)

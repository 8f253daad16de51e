"""Finds what a result loses on its way out: to rounding, to saturation, or to the Poisson term."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._backends.arrays import Array, ends, namespace, total
from ..._diagnostics.messages import Keyword, Notes
from ..._noise.sampling import PIXELS, sampled
from ..._problems.energy import DataTerm, Energy
from ..._problems.values import Number
from .output import Finish, limits_of

_SAMPLE = PIXELS // 4
_FEW_LEVELS = 3.0  # the mean deviation of an image, below which rounding to whole numbers may matter
_ROUNDED = 0.3  # rounding's error that counts, over the variation that is left
_CUT, _MUCH_CUT = 0.002, 0.02  # shares of the image's variation that are worth a note, and a warning
_DIMMED, _MUCH_DIMMED = 0.03, 0.2  # shares of its light, likewise


class Saturation(NamedTuple):
    """What saturation takes from some of a result."""

    amount: float = 0.0
    variation: float = 0.0  # the sum of all the distances from the image's mean
    farthest: float = 0.0  # the value that is most beyond the dtype


def is_coarse(stored: np.dtype[np.generic]) -> bool:
    return stored.kind in "iu" or (stored.kind == "f" and stored.itemsize == 2)


def may_be_cut(given: np.dtype[np.generic], stored: np.dtype[np.generic]) -> bool:
    """Whether a result within the range of its data may be saturated."""
    return is_coarse(stored) and not np.can_cast(given, stored)


def has_few_levels(stored: np.dtype[np.generic], spread: Number) -> Number:
    """Whether rounding may matter to an image of that mean deviation."""
    return (stored.kind in "iu") & (spread > 0) & (spread < _FEW_LEVELS)


class Exposure(NamedTuple):
    """What the data of one solve tell of how its result may suffer."""

    highest: float  # as a grey value
    incomplete: bool
    spread: float
    counts: np.ndarray | None  # a sample, if they have the only term and it is Poisson's
    may_overshoot: bool  # the range of the data

    @classmethod
    def of(cls, energy: Energy, term: DataTerm, gain: float, may_overshoot: bool) -> Exposure:
        """``gain`` is that of a grey value in this solve."""
        summary = term.summary
        counts = sampled(term.data, _SAMPLE) if term.loss.poisson and len(energy.terms) == 1 else None
        return cls(
            (summary.high + energy.offset) / gain, summary.incomplete, summary.spread, counts, may_overshoot
        )


class OutputChecks:
    """For one item. It looks at the result only where the data give cause."""

    def __init__(
        self, given: np.dtype[np.generic], stored: np.dtype[np.generic], parts: list[Exposure], notes: Notes
    ) -> None:
        self._stored, self._notes = stored, notes
        self._is_coarse = is_coarse(stored)
        self._converts = not np.can_cast(given, stored)
        self._may_exceed = self._converts or any(part.may_overshoot for part in parts)
        self._least_negative = -np.inf if given.kind in "if" else 0.0
        # The highlights may be what is missing.
        hidden = stored.itemsize == 1 and any(part.incomplete for part in parts)
        self._highest = np.inf if hidden else max(part.highest for part in parts)
        self._spreads = [part.spread for part in parts]
        self._counts = {index: part.counts for index, part in enumerate(parts) if part.counts is not None}

    @property
    def _has_few_levels(self) -> bool:
        return has_few_levels(self._stored, max(self._spreads))

    @property
    def likely(self) -> bool:
        """Whether there is anything to check."""
        return bool(self._counts) or self._has_few_levels or (self._is_coarse and self._may_exceed)

    def check_samples(self, fields: Sequence[Array], finish: Finish) -> None:
        """The fields need only be indexed like arrays."""
        for part, counts in self._counts.items():
            self._check_light(counts, sampled(fields[part], _SAMPLE), finish.bounds[0] - finish.offsets[part])
        if self._has_few_levels:
            samples = [sampled(field, _SAMPLE) for field in fields]
            self._check_rounding(finish._replace(limits=None).values(samples), max(self._spreads))

    def _check_light(self, counts: np.ndarray, result: np.ndarray, dark: float) -> None:
        known = ~np.isnan(counts)
        before, after = (float((sample[known] - dark).sum(dtype=float)) for sample in (counts, result))
        if before > 0 and (lost := 1 - after / before) > _DIMMED:
            (self._notes.warn if lost > _MUCH_DIMMED else self._notes.note)(
                f"the Poisson term lost {lost:.0%} of the light, as it does in proportion to the detail; ",
                Keyword("noise", "gaussian"),
                " keeps the total",
            )

    def _check_rounding(self, values: np.ndarray, spread: float) -> None:
        error = float(np.sqrt(np.mean((np.rint(values) - values) ** 2)))
        if error > _ROUNDED * max(float(values.std()), spread / 2):
            self._notes.warn(
                f"the result varies by so little that rounding it to {self._stored.name} loses much of it; "
                "pass ",
                Keyword("dtype", "float32"),
            )

    def cut_finder(self, finish: Finish) -> Callable[[list[Array]], Saturation] | None:
        """What measures a region of the fields, if the result may be saturated. A worker can run it."""
        if not (self._is_coarse and self._may_exceed):
            return None
        low, high = limits_of(self._stored)
        # Light cannot be negative, so cutting what rings below zero loses nothing.
        return _SaturationFinder(
            finish._replace(limits=None), -np.inf if low == self._least_negative else low, high
        )

    def check_cuts(self, cuts: Iterable[Saturation]) -> None:
        amounts, variations, farthest = zip(*cuts, Saturation(), strict=True)
        if (share := sum(amounts) / (sum(variations) or 1.0)) > _CUT:
            # A picture that already touches white is expected to go on doing so.
            white = not self._converts and self._highest > 0.999 * limits_of(self._stored)[1]
            (self._notes.warn if share > _MUCH_CUT and not white else self._notes.note)(
                f"the result reaches {max(farthest, key=abs):.6g}, and was saturated to "
                f"{self._stored.name}; pass ",
                Keyword("dtype", "float32"),
                " to keep those values",
            )


@dataclass(frozen=True)
class _SaturationFinder:
    finish: Finish
    low: float
    high: float

    def __call__(self, fields: list[Array]) -> Saturation:
        values = self.finish.values(fields)
        (least, most), xp = ends(values), namespace(values)
        variation = total(abs(values - total(values) / values.size))
        if self.low <= least and most <= self.high:
            return Saturation(0.0, variation)
        farthest = most if most - self.high > self.low - least else least
        return Saturation(total(abs(values - xp.clip(values, self.low, self.high))), variation, farthest)

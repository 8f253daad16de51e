"""The noise in the data of one solve, from whatever is known of it."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from .._backends.arrays import Array
from .._diagnostics.errors import ParameterError
from .._diagnostics.messages import Name
from .._problems.models import Poisson
from .._problems.summary import Summary, summarise
from . import measured
from .constants import FITTED, Constants
from .estimate import Estimate, estimate
from .model import Curve, NoiseModel
from .pixels import rounding_step
from .sampling import gathered, places, sampled, without_outliers

_MOST_OUTLIERS = 0.08  # the share of a sample, beside any values at its extremes


class Region(NamedTuple):
    box: tuple[slice, ...]  # along the spatial axes of a field
    inside: np.ndarray | None  # of the box's shape, unless it is all inside

    def sample(self, field: Array, apart: tuple[int, ...]) -> np.ndarray:
        """With NaN outside."""
        parts = places(tuple(side.stop - side.start for side in self.box), apart=apart)
        starts = [side.start for side in self.box]
        moved = [tuple(slice(s.start + a, s.stop + a) for s, a in zip(p, starts, strict=True)) for p in parts]
        if self.inside is None:
            return gathered(field, moved)
        return np.where(gathered(self.inside[None, None], parts), gathered(field, moved), np.nan)


@dataclass(eq=False)
class Survey:
    """Nothing is read or estimated until it is asked for."""

    data: Array  # a field, less ``offset``
    summary: Summary
    offset: float = 0.0
    blurred: bool = False
    counts: Poisson | None = None
    flat: Region | None = None
    second: Array | None = None  # a field of another exposure
    luma: Survey | None = None  # if this is of a chroma
    apart: tuple[int, ...] = ()  # the axes along which neighbours may show other scenes

    constants: ClassVar[Constants] = FITTED

    @classmethod
    def of(cls, data: Array, flat: Region | None, second: Array | None) -> Survey:
        """For a field of which nothing is known yet. Only its sample is read."""
        sample = sampled(data)
        known = sample[~np.isnan(sample)]
        low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            summary = summarise(np.concatenate(sample, axis=1)[None], low, high, known.size < sample.size)
        survey = cls(data, summary, flat=flat, second=second)
        survey.as_it_is = sample
        return survey

    @functools.cached_property
    def as_it_is(self) -> np.ndarray:
        """``(blocks, channels, *space)``, with NaN for what is missing."""
        return sampled(self.data, apart=self.apart)

    @functools.cached_property
    def sample(self) -> np.ndarray:
        """The same, with NaN for outliers too."""
        found, summary = without_outliers(self.as_it_is, self.summary.inliers), self.summary
        if summary.inliers is None:
            return found
        # The summary's few pixels may lock on to a regular pattern, and take all its strokes for outliers.
        dropped = np.isnan(found) & (self.as_it_is > summary.low) & (self.as_it_is < summary.high)
        return found if dropped.mean() < _MOST_OUTLIERS else self.as_it_is

    @functools.cached_property
    def silent(self) -> np.ndarray | None:
        """Where the sample is constant or clipped, and so has no noise."""
        masks = [] if self._is_given else [found.pixels and found.pixels.silent for found in self._estimates]
        if all(mask is None for mask in masks):
            return None
        return np.stack([np.zeros(self.sample[:, 0].shape, bool) if m is None else m for m in masks], axis=1)

    @functools.cached_property
    def _flat_sample(self) -> np.ndarray:
        assert self.flat is not None
        return without_outliers(self.flat.sample(self.data, self.apart), self.summary.inliers)

    @functools.cached_property
    def _estimates(self) -> list[Estimate]:
        luma = None if self.luma is None else self.luma._estimates[0]
        channels = list(self.sample.swapaxes(0, 1))
        if self.second is not None:
            again = without_outliers(
                sampled(self.second, apart=self.apart) - self.offset, self.summary.inliers
            )
            if luma is None and np.array_equal(again, self.sample, equal_nan=True):
                raise ParameterError(
                    (Name("second"), " is the same as the image"),
                    "it must be another exposure of the scene",
                    "second",
                )
            return [measured.between_exposures(s, again[:, c], luma) for c, s in enumerate(channels)]
        if self.flat is not None:
            region, lit = self._flat_sample, (self.luma or self)._flat_sample
            return [measured.in_flat_region(s, region[:, c], luma, lit[:, c]) for c, s in enumerate(channels)]
        constants = self.constants.for_blur() if self.blurred else self.constants
        return [estimate(sample, luma, constants) for sample in channels]

    @property
    def noises(self) -> list[NoiseModel]:
        """One for each channel."""
        channels = list(self.sample.swapaxes(0, 1))
        if self.counts is not None and self._is_given:
            return [self._of_camera(self.counts, sample) for sample in channels]
        models = [found.model for found in self._estimates]
        if self.counts is None:
            return models
        # A photon is at least one step of the values, even where no flat patch shows its noise.
        steps = [rounding_step(sample, self.summary.span) for sample in channels]
        least = [
            self._of_camera(replace(self.counts, gain=step), sample) if step else model
            for step, sample, model in zip(steps, channels, models, strict=True)
        ]
        return [
            model if 2 * model.sigma > other.sigma else other
            for model, other in zip(models, least, strict=True)
        ]

    @property
    def _is_given(self) -> bool:
        return bool(self.counts and self.counts.gain) and self.flat is None and self.second is None

    def _of_camera(self, counts: Poisson, sample: np.ndarray) -> NoiseModel:
        gain, dark, floor = counts.gain or 0.0, counts.offset - self.offset, counts.read_noise**2
        known = sample[~np.isnan(sample)]
        mean = floor + gain * max(float(known.mean(dtype=float)) - dark, 0.0) if known.size else 0.0
        if mean == 0:
            return NoiseModel.white(0.0, sample.ndim - 1)
        above = max(self.summary.ordinary[1] - dark, gain) * np.geomspace(1e-3, 1, 12)
        model = NoiseModel.white(mean, sample.ndim - 1, Curve(dark + above, (floor + gain * above) / mean))
        return model._replace(photon=gain) if mean < gain**2 else model

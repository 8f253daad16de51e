"""Reads one solve's share of a caller's array, as a field."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ..._backends.arrays import Array, beside, count, device_of, ends, namespace, on_device
from ..._backends.grid import Box
from ..._diagnostics.errors import ParameterError, UnsupportedError
from ..._diagnostics.messages import Keyword
from ..._problems.likelihood import GAUSSIAN
from ..._problems.summary import Range, summarised_ranges
from ..checking.evidence import SecondExposure
from ..checking.inputs import is_lazy, reading_dtype
from ..checking.layout import Layout
from ..checking.maps import either
from ..checking.request import Observation, Request
from .bands import bands, for_each

Reader: TypeAlias = Callable[[Array, tuple[slice, ...]], Array]

_CAMERA = Keyword("noise", "poisson:GAIN,OFFSET,READ_NOISE", "noise=gputv.Poisson(gain, offset, read_noise)")


def read(array: Array, index: tuple[slice, ...]) -> Array:
    """That block, in memory."""
    return array[index] if on_device(array) else np.asarray(array[index])


def colour_basis(channels: int) -> np.ndarray:
    """Orthonormal cosines across the channels: for RGB, luma and two chromas. A fourth is left alone."""
    if channels == 4:
        basis = np.eye(4)
        basis[:3, :3] = colour_basis(3)
        return basis
    basis = np.cos(np.pi / channels * np.outer(np.arange(channels), np.arange(channels) + 0.5))
    return basis / np.sqrt((basis**2).sum(axis=1, keepdims=True))


def mixed(fields: list[Array], shares: np.ndarray) -> Array:
    terms = (float(share) * field for share, field in zip(shares, fields, strict=True) if abs(share) > 1e-12)
    return functools.reduce(operator.add, terms)


@dataclass(frozen=True, eq=False)
class Source:
    """One item of a batch, with all its channels or with one channel or colour component."""

    layout: Layout
    observation: Observation
    item: int
    channels: slice
    shares: np.ndarray | None  # of each channel in the colour component
    dtype: np.dtype[Any]
    limit: float = math.inf  # values of a greater magnitude count as missing
    count: int = 1  # of the items from ``item`` on, whose fields are stacked
    part: int = 0

    @classmethod
    def of(
        cls, request: Request, observation: Observation, item: int, part: int, limit: float = math.inf
    ) -> Source:
        channels = slice(part, part + 1) if request.channels == "separate" else slice(None)
        shares = colour_basis(request.parts)[part] if request.rotated else None
        return cls(
            request.layout, observation, item, channels, shares, request.reading_dtype, limit, part=part
        )

    @property
    def shape(self) -> tuple[int, ...]:
        channels = 1 if self.shares is not None else len(range(self.layout.channels)[self.channels])
        return (1, channels * (1 + self.layout.is_complex), *self.layout.grid_shape)

    def places(self, region: tuple[slice, ...]) -> list[tuple[Array, tuple[slice, ...]]]:
        """The image and any mask, each with the index of a region."""
        index = self.layout.place(self.item, self.channels, region, self.count)
        image, mask = self.observation.image, self.observation.missing
        return [(image, index)] if mask is None else [(image, index), (mask.array, mask.within(index))]

    def of_exposure(self, second: SecondExposure) -> Source:
        """The same part of another image of the scene."""
        missing = (
            either(second.missing, self.observation.missing) if second.missing else self.observation.missing
        )
        observation = self.observation._replace(image=second.image, noise=GAUSSIAN, missing=missing)
        return replace(self, observation=observation, dtype=reading_dtype(second.image))

    def without_arrays(self) -> Source:
        """All that `field` needs, small enough to send to a worker."""
        mask = self.observation.missing
        return replace(
            self,
            observation=Observation(None, self.observation.noise, (), mask and mask._replace(array=None)),
        )

    def _in_floats(self, block: Array) -> Array:
        xp, field = namespace(block), self.layout.to_field(block)
        field = xp.concatenate([field.real, field.imag], axis=1) if self.layout.is_complex else field
        field = xp.ascontiguousarray(field, self.dtype)
        return field if on_device(field) or field.flags.aligned else field.copy()

    def field(self, block: Array, mask: Array | None = None) -> tuple[Array, Range]:
        """What `places` selects, in floats with NaN where it is missing, and its range.

        The imaginary parts of all channels follow their real parts.
        """
        xp, is_complex, field = namespace(block), self.layout.is_complex, self._in_floats(block)
        if mask is not None:
            mask = beside(mask, block) != 0
        if mask is not None and not count(mask):
            mask = None
        if mask is not None:
            assert self.observation.missing is not None
            mask = self.layout.to_field(mask, self.observation.missing.axes)
            mask = xp.broadcast_to(
                xp.concatenate([mask] * 2, axis=1) if is_complex and mask.shape[1] > 1 else mask, field.shape
            )
        if self.limit < math.inf:
            beyond = (abs(field) > self.limit) & ~xp.isinf(field)
            beyond = beyond if self.shares is None else beyond.any(axis=1, keepdims=True)
            mask = beyond if mask is None else mask | beyond
        known = field if mask is None else xp.where(mask, self.dtype.type(np.nan), field)
        if self.shares is None:
            return known, self._checked(_range(field, mask))
        with np.errstate(over="ignore", invalid="ignore"):  # sentinels, which the next reading leaves out
            part = mixed([known[:, c : c + 1] for c in range(known.shape[1])], self.shares)
        found = _range(part, None if mask is None else mask[:, :1])
        plain = len(self.shares) == 3 and not self.observation.noise.needs_counts
        # The luma has a share of each of three channels, so it shows a fault in any.
        if not math.isfinite(found.high - found.low) or mask is not None or not plain:
            self._checked(_range(field, mask))
        return part, found

    def _checked(self, found: Range) -> Range:
        if math.isnan(found.low) or -math.inf == found.low or found.high == math.inf:
            fault = "NaN" if math.isnan(found.low) else "infinite"
            raise ParameterError(
                f"the image holds {fault} values",
                ("mark them as unknown with ", Keyword("missing", "nan", "missing=~np.isfinite(image)")),
                "image",
            )
        if found.low < 0 and self.observation.noise.needs_counts:
            raise UnsupportedError(
                f"Poisson noise needs counts, but the image has negative values, down to {found.low:g}",
                ("for a camera's values, use ", _CAMERA),
                "noise",
            )
        return found

    def check(self) -> None:
        """Raise what `load` would. Without a mask the extremes tell, so nothing is converted."""
        (image, index), *masks = self.places(())
        if not masks and not is_lazy(image) and image.dtype.kind != "c":
            if image.dtype.kind in "bu":
                return
            low, high = ends(image[index])
            if math.isfinite(low + high) and (low >= 0 or not self.observation.noise.needs_counts):
                return
        for item in range(self.item, self.item + self.count):
            replace(self, item=item, count=1).load()

    def load(self, region: tuple[slice, ...] = (), reader: Reader = read) -> tuple[Array, Range]:
        """The image is read by ``reader``, and converted wherever that puts it."""
        image, *masks = self.places(region)
        with device_of(block := reader(*image)):
            return self.field(block, *[read(*mask) for mask in masks])

    def load_whole(self, reader: Reader = read) -> tuple[Array, Range]:
        """What `load` gives, but quicker for a large array on the host that needs converting."""
        image, regions = self.observation.image, bands(self.layout.grid_shape)
        ready = reader is not read or (image.dtype == self.dtype and self.layout.field_channels == 1)
        if ready or not regions or not isinstance(image, np.ndarray) or self.observation.missing is not None:
            return self.load((), reader)
        field: Array = np.empty(self.shape, self.dtype)

        def load(region: Box) -> Range:
            field[(..., *region)], found = self.load(region)
            return found

        return field, Range.over(for_each(load, regions))

    def load_stack(self, reader: Reader) -> Array:
        """The fields of `load`, for an observation without a mask that `check` has passed."""
        with device_of(block := reader(*self.places(())[0])), np.errstate(over="ignore", invalid="ignore"):
            field = self._in_floats(block)
            return (
                field
                if self.shares is None
                else mixed([field[:, c : c + 1] for c in range(field.shape[1])], self.shares)
            )

    def load_each(self, reader: Reader) -> list[tuple[Array, Range]]:
        """What `load` gives for each item, likewise."""
        with device_of(stack := self.load_stack(reader)):
            return [(stack[index : index + 1], found) for index, found in enumerate(summarised_ranges(stack))]

    def __getitem__(self, index: Any) -> Array:
        """A region of the field, for an index of the form ``[..., *region]``."""
        return self.load(index[1:])[0]


def _range(field: Array, mask: Array | None) -> Range:
    if mask is None:
        return (
            summarised_ranges(field)[0]
            if on_device(field) and len(field) == 1
            else Range(*ends(field), False)
        )
    xp = namespace(field)
    return Range(ends(xp.where(mask, np.inf, field))[0], ends(xp.where(mask, -np.inf, field))[1], True)

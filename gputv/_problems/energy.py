"""One checked problem in the form that solvers take: a single image, as fields on a grid."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._backends.arrays import Array, namespace
from .._backends.base import Workspace
from .._backends.grid import Grid
from .._backends.stages.data import Fidelity, rounded
from .._backends.stages.regulariser import DualResolvent, Norm
from .maps import EVEN, Map, continued, converted
from .rounding import within
from .summary import Summary


class Regulariser(NamedTuple):
    """``weight |grad u - w| + bending |E w|``, where ``w`` is ``shift`` or 0 at order 1.

    With a ``budget``, the first term is the constraint ``sum |grad u - w| <= budget``, and
    ``weight`` is an estimate of its multiplier. ``weight_map`` multiplies ``weight`` and ``bending``.
    """

    weight: float
    order: int = 1
    bending: float = 0.0
    anisotropic: bool = False
    gamma: float = 0.0  # where positive, Huber's function replaces the length
    exponent: float = 2.0
    mu: float = 0.0
    shift: Array | None = None
    budget: float | None = None
    weight_map: Map = EVEN

    @property
    def shift_slot(self) -> str | None:
        """Its name in a workspace, if there is one. Likewise `map_slot`."""
        return None if self.shift is None else "shift"

    @property
    def map_slot(self) -> str | None:
        return None if self.weight_map.field is None else "weights"

    @property
    def radii(self) -> tuple[float, float]:
        return self.weight, self.bending

    def resolvent(self, step1: float, step2: float) -> DualResolvent:
        """The resolvent of the conjugate, for an exponent of 2."""
        if isinstance(self.gamma, float | int) and not self.gamma:  # in a batch it may be an array
            return DualResolvent(
                step1, step2, *self.radii, ceiling=1.0, floor=0.0, bend=0.0, anisotropic=self.anisotropic
            )
        stiffness, floor = self.weight / self.gamma + self.mu, self.mu / (self.mu + step1)
        ceiling = stiffness / (stiffness + step1)
        radius, bend = self.weight * (1 - floor), self.gamma * step1
        return DualResolvent(
            step1, step2, radius, radius2=0.0, ceiling=ceiling, floor=floor, bend=bend, anisotropic=False
        )

    @property
    def norm(self) -> Norm:
        return Norm(*self.radii, self.gamma, self.mu, self.anisotropic)


class Fit(NamedTuple):
    """A data term. ``data`` is a scalar field, with NaN where it is missing.

    With a ``radius``, the term is the constraint ``|z - data| <= radius``, and ``fidelity.l2`` is
    an estimate of its multiplier.
    """

    data: Array
    fidelity: Fidelity
    summary: Summary
    psf: np.ndarray | None = None
    radius: float | None = None
    confidence: Map = EVEN

    @property
    def map_slot(self) -> str | None:
        """The name of the confidence in a workspace, if there is one."""
        return None if self.confidence.field is None else "confidence"

    def energies(self, predicted: Array) -> Array:
        """Of each pixel."""
        energy = self.fidelity.energy(self.data, predicted)
        return energy * self.confidence.field if self.map_slot else energy

    def astype(self, dtype: np.dtype[Any]) -> Fit:
        return self._replace(data=self.data.astype(dtype), confidence=converted(self.confidence, dtype))

    @property
    def quadratic(self) -> bool:
        """Whether the term is ``l2/2 |z - f|²`` at every pixel, with no constraint."""
        term = self.fidelity
        uneven = self.summary.incomplete or self.confidence.field is not None
        return term.l2 > 0 and not (term.l1 or term.poisson or term.bounded or uneven)


class Scope(NamedTuple):
    """Which pixels a check sums over."""

    first: float = -math.inf  # the data term counts those whose data are from ``first`` to ``last``
    last: float = math.inf
    largest: float = math.inf  # the regulariser counts those where it is at most this


class Energy(NamedTuple):
    """``sum of fits + regulariser``, within ``bounds``.

    Either there is one fit, with no PSF and with the bounds in its fidelity, or every fit has a PSF.
    """

    fits: tuple[Fit, ...]
    regulariser: Regulariser
    spacing: tuple[float, ...]
    bounds: tuple[float, float] = (-math.inf, math.inf)
    periodic: bool = False
    offset: float = 0.0  # was subtracted from the data, and will be added to the result
    narrow: bool = False  # whether the result is float32, whatever the precision of the work

    @property
    def blurred(self) -> bool:
        return self.fits[0].psf is not None

    @property
    def constrained(self) -> bool:
        return self.fits[0].radius is not None or self.regulariser.budget is not None

    @property
    def mapped(self) -> bool:
        return self.regulariser.weight_map.field is not None or any(
            fit.confidence.field is not None for fit in self.fits
        )

    @property
    def confidence_slot(self) -> str | None:
        """That of the `pointwise` term."""
        return None if self.blurred else self.fits[0].map_slot

    @property
    def pointwise(self) -> Fidelity:
        """The term that acts on ``u`` itself. With blur that is only the bounds."""
        return Fidelity(0.0, 0.0, False, *self.bounds) if self.blurred else self.fits[0].fidelity

    @property
    def result_dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32) if self.narrow else self.dtype

    @property
    def reachable(self) -> Fidelity:
        """`pointwise`, with bounds that the result's precision can hold."""
        term, offset = self.pointwise, self.offset
        if not term.bounded:
            return term
        low, high = within((term.low + offset, term.high + offset), self.result_dtype)
        return term._replace(low=low - offset, high=high - offset) if low <= high else term

    def as_returned(self, image: Array) -> Array:
        """Rounded as the caller will see it, and within the bounds."""
        return self.reachable.boxed(rounded(image, self.offset, self.result_dtype == np.float32))

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.fits[0].data.dtype

    @property
    def margins(self) -> list[tuple[int, int]]:
        """How far the unknown extends before and after the image, along each axis."""
        sizes = [fit.psf.shape for fit in self.fits if fit.psf is not None and not self.periodic]
        longest = [max(axis) for axis in zip(*sizes, strict=True)] or [1] * len(self.spacing)
        return [(k - 1 - k // 2, k // 2) for k in longest]

    @property
    def shown(self) -> tuple[Any, ...]:
        """The index of the part of the unknown that the image shows."""
        sizes = self.fits[0].data.shape[2:]
        return (..., *[slice(a, a + n) for (a, _), n in zip(self.margins, sizes, strict=True)])

    @property
    def grid(self) -> Grid:
        _, channels, *shape = self.fits[0].data.shape
        if self.blurred:
            shape = [n + a + b for n, (a, b) in zip(shape, self.margins, strict=True)]
        return Grid(tuple(shape), channels, self.spacing, self.regulariser.order)

    @property
    def curvature(self) -> float:
        """The modulus of strong convexity in ``u``, or zero."""
        fit = self.fits[0]
        return 0.0 if self.blurred or fit.summary.incomplete else fit.fidelity.l2 * fit.confidence.least

    @property
    def scopes(self) -> list[Scope]:
        """Every pixel and, if there are outliers, the other pixels alone. Each must reach the tolerance."""
        summary, regulariser = self.fits[0].summary, self.regulariser
        if summary.bulk is None:
            return [Scope()]
        steepest = summary.span * math.sqrt(self.grid.channels * self.grid.laplacian_bound)
        largest = steepest * (
            sum(regulariser.radii) * regulariser.weight_map.greatest + regulariser.mu * steepest
        )
        return [Scope(), Scope(*summary.bulk, largest)]

    @property
    def rounding_energy(self) -> float:
        """About how much rounding the result to its dtype can add to the regulariser."""
        summary = self.fits[0].summary
        unit = float(np.finfo(self.result_dtype).eps) * (abs(self.offset) + max(-summary.low, summary.high))
        weight = self.regulariser.weight * self.regulariser.weight_map.typical
        return weight / min(self.spacing) * unit * self.grid.size

    def most_added(self, value: float, error: float) -> float:
        """How far a quadratic energy can rise from ``value``, if each pixel moves by up to ``error``."""
        grid, regulariser = self.grid, self.regulariser
        steepness = math.sqrt(grid.laplacian_bound * (grid.axes if regulariser.anisotropic else 1))
        stiffness = regulariser.mu * grid.laplacian_bound + sum(
            fit.fidelity.l2 * fit.confidence.greatest * (1.0 if fit.psf is None else abs(fit.psf).sum() ** 2)
            for fit in self.fits
        )
        squares = stiffness * grid.size * error**2 / 2
        linear = regulariser.weight * regulariser.weight_map.greatest * grid.size * steepness * error
        return linear + 2 * math.sqrt(value * squares) + squares

    def astype(self, dtype: np.dtype[Any]) -> Energy:
        if self.dtype == dtype:
            return self
        old = self.regulariser
        shift = None if old.shift is None else old.shift.astype(dtype)
        return self._replace(
            fits=tuple(fit.astype(dtype) for fit in self.fits),
            regulariser=old._replace(shift=shift, weight_map=converted(old.weight_map, dtype)),
        )

    def without_maps(self) -> Energy:
        return self._replace(
            fits=tuple(fit._replace(confidence=EVEN) for fit in self.fits),
            regulariser=self.regulariser._replace(weight_map=EVEN),
        )

    def on_grid(self, found: Map) -> Array | None:
        """The field of a map, continued over any margins."""
        return (
            continued(found.field, self.margins) if self.blurred and found.field is not None else found.field
        )

    def store_given(self, work: Workspace) -> None:
        """The fields of the regulariser, and those of the data term unless it is blurred."""
        regulariser, fit = self.regulariser, self.fits[0]
        if regulariser.shift_slot:
            work["shift"] = regulariser.shift
        if regulariser.map_slot and "weights" not in work.fields:
            work["weights"] = self.on_grid(regulariser.weight_map)
        if not self.blurred:
            work["data"] = fit.data
        if self.confidence_slot:
            work["confidence"] = fit.confidence.field

    def weighted(self, weight: float) -> Energy:
        old = self.regulariser
        return self._replace(
            regulariser=old._replace(weight=weight, bending=old.bending * weight / old.weight)
        )

    def in_unit_spacing(self) -> Energy:
        """The same function of ``u``, on a grid whose finest step is 1. Slopes are that step times larger."""
        h, old = min(self.spacing), self.regulariser
        new = old._replace(
            weight=old.weight / h,
            bending=old.bending / h**2,
            gamma=old.gamma * h ** (old.exponent - 1),
            mu=old.mu / h**2,
            shift=None if old.shift is None else old.shift * h,
            budget=None if old.budget is None else old.budget * h,
        )
        return self._replace(regulariser=new, spacing=tuple(step / h for step in self.spacing))

    def embedded(self, data: Array, shape: tuple[int, ...]) -> Array:
        """A field of the image's size, at its place in a larger one that is NaN elsewhere."""
        if data.shape[2:] == shape:
            return data
        result = namespace(data).full((*data.shape[:2], *shape), np.nan, data.dtype)
        result[self.shown] = data
        return result

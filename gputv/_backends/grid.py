"""The grid that fields live on, and its finite differences.

A field has the shape ``(components, channels, *grid.shape)``. The primal is ``(u, w)`` and the
dual ``(p, q)``, where ``w`` and ``q`` exist only at order 2. ``q`` holds the diagonal of a
symmetric matrix and then ``sqrt(2)`` times each entry below it, so its length is Frobenius.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

from .arrays import Array, namespace

Box: TypeAlias = tuple[slice, ...]  # a region of a grid

_ROOT_HALF = math.sqrt(0.5)


class Grid(NamedTuple):
    """Two or more spatial axes; a signal is an image of one row."""

    shape: tuple[int, ...]
    channels: int
    spacing: tuple[float, ...]
    order: int  # of the regulariser: 1 for TV, 2 for TGV
    window: tuple[tuple[int, int], ...] | None = None  # where totals are taken, if not everywhere

    @property
    def axes(self) -> int:
        return len(self.shape)

    @property
    def compiled(self) -> bool:
        """Whether its stages have a compiled form. If not, every back end runs the array forms."""
        return self.axes <= (4 if self.order == 1 else 3)

    @property
    def linked(self) -> tuple[int, ...]:
        """The axes along which differences are taken. The others, with an infinite spacing, are `apart`."""
        return tuple(axis for axis, h in enumerate(self.spacing) if h < math.inf)

    @property
    def apart(self) -> tuple[int, ...]:
        return tuple(axis for axis, h in enumerate(self.spacing) if h == math.inf)

    @property
    def size(self) -> int:
        return self.channels * math.prod(self.shape)

    @property
    def counted(self) -> tuple[tuple[int, int], ...]:
        return self.window or tuple((0, n) for n in self.shape)

    @property
    def laplacian_bound(self) -> float:
        """An upper bound on the squared norms of the gradient and of the strain."""
        return 4 * sum(h**-2 for h, n in zip(self.spacing, self.shape, strict=True) if n > 1) or 1.0

    @property
    def operator_bound(self) -> float:
        """The same for `operator`."""
        bound = self.laplacian_bound
        return bound if self.order == 1 else bound + 0.5 + math.sqrt(bound + 0.25)

    @property
    def dual_blocks(self) -> tuple[slice, ...]:
        """The components of ``p`` in a dual, and those of ``q`` if there is one."""
        return (slice(self.axes), slice(self.axes, None))[: self.order]

    def field_shape(self, kind: str) -> tuple[int, ...]:
        return (components(kind, self.axes, self.order), self.channels, *self.shape)

    def indices(self, xp: Any) -> list[Array]:
        """The index along each axis, shaped to broadcast."""
        return [
            xp.arange(n).reshape([-1] + [1] * (self.axes - 1 - axis)) for axis, n in enumerate(self.shape)
        ]

    def parity(self, xp: Any) -> Array:
        """0 at the red pixels, and 1 at the black."""
        return sum(self.indices(xp)) % 2

    def along(self, axis: int, part: slice) -> tuple[object, ...]:
        return (..., part, *[slice(None)] * (self.axes - 1 - axis))

    def forward(self, u: Array, axis: int) -> Array:
        """The forward difference, zero at the last index."""
        head, tail = self.along(axis, slice(None, -1)), self.along(axis, slice(1, None))
        result = namespace(u).zeros_like(u)
        result[head] = (u[tail] - u[head]) * (1 / self.spacing[axis])
        return result

    def _add_backward(self, total: Array, p: Array, axis: int, factor: float = 1.0) -> None:
        """Add ``factor`` times the negative adjoint of `forward`."""
        head, factor = self.along(axis, slice(None, -1)), factor / self.spacing[axis]
        scaled, before, after = (
            p[head] if factor == 1 else p[head] * factor,
            total[head],
            total[self.along(axis, slice(1, None))],
        )
        before += scaled
        after -= scaled

    def with_earlier(self, field: Array, axes: Iterable[int]) -> Array:
        """Each value plus the one before it along each of those axes."""
        result = field.copy()
        for axis in axes:
            result[self.along(axis, slice(1, None))] += field[self.along(axis, slice(-1))]
        return result

    def gradient(self, u: Array) -> Array:
        xp = namespace(u)
        result = xp.empty((self.axes, *u.shape), u.dtype)
        for axis, h in enumerate(self.spacing):
            head, part = self.along(axis, slice(None, -1)), result[axis]
            xp.subtract(u[self.along(axis, slice(1, None))], u[head], out=part[head])
            part[self.along(axis, slice(-1, None))] = 0
            if h != 1:
                part *= 1 / h
        return result

    def divergence(self, p: Array) -> Array:
        result = namespace(p).zeros_like(p[0])
        for axis in range(self.axes):
            self._add_backward(result, p[axis], axis)
        return result

    def laplacian(self, u: Array) -> Array:
        return self.divergence(self.gradient(u))

    def pairs(self) -> list[tuple[int, int]]:
        return [(a, b) for a in range(self.axes) for b in range(a)]

    def strain(self, w: Array) -> Array:
        """The symmetrised gradient ``E w``."""
        diagonal = [self.forward(w[a], a) for a in range(self.axes)]
        mixed = [(self.forward(w[b], a) + self.forward(w[a], b)) * _ROOT_HALF for a, b in self.pairs()]
        return namespace(w).stack(diagonal + mixed)

    def strain_adjoint(self, q: Array) -> Array:
        w = namespace(q).zeros_like(q[: self.axes])
        for a in range(self.axes):
            self._add_backward(w[a], q[a], a, -1.0)
        for entry, (a, b) in enumerate(self.pairs(), self.axes):
            self._add_backward(w[a], q[entry], b, -_ROOT_HALF)
            self._add_backward(w[b], q[entry], a, -_ROOT_HALF)
        return w

    def operator(self, x: Array) -> Array:
        """``K (u, w) = (grad u - w, E w)``."""
        if self.order == 1:
            return self.gradient(x[0])
        return namespace(x).concatenate([self.gradient(x[0]) - x[1:], self.strain(x[1:])])

    def adjoint(self, y: Array) -> Array:
        u = -self.divergence(y)[None]
        if self.order == 1:
            return u
        return namespace(y).concatenate([u, self.strain_adjoint(y[self.axes :]) - y[: self.axes]])

    def stepped(self, y: Array, step1: float, step2: float) -> Array:
        """A dual with ``p`` scaled by ``step1`` and ``q`` by ``step2``."""
        result = y * step1
        result[self.axes :] = y[self.axes :] * step2
        return result


def region(field: Array, box: Box) -> Array:
    """Of an array, or of a stored field that acts like one."""
    return field[(..., *box)]


def whole(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, n) for n in shape)


def slabs(box: Box, count: int) -> list[Box]:
    """At most that many parts, whose thickness is a multiple of 4."""
    axis = max(range(len(box)), key=lambda a: box[a].stop - box[a].start)
    first, last = box[axis].start, box[axis].stop
    step = 4 * math.ceil((last - first) / (4 * count))
    return [(*box[:axis], slice(a, min(a + step, last)), *box[axis + 1 :]) for a in range(first, last, step)]


def components(kind: str, axes: int, order: int) -> int:
    matrix = axes * (axes + 1) // 2
    if kind == "primal":
        return 1 + (order - 1) * axes
    if kind == "dual":
        return axes + (order - 1) * matrix
    return {"scalar": 1, "vector": axes, "matrix": matrix}[kind]


def lengths(field: Array) -> Array:
    """The Euclidean length at each pixel, across components and channels."""
    return namespace(field).sqrt((field * field).sum(axis=(0, 1)))


def project(field: Array, radius: Array | float) -> Array:
    """The nearest field whose lengths are at most ``radius``, which may be one for each pixel."""
    xp = namespace(field)
    if not isinstance(radius, float | int):
        size = lengths(field)
        return field * xp.where(size > radius, radius / xp.where(size > radius, size, 1), 1)
    return field * (radius / xp.maximum(lengths(field), radius)) if radius else field * 0


def mapped(number: Array | float, factors: Array | None) -> Any:
    """A number times a map, if there is one."""
    return number if factors is None else number * factors


def by_pixel(weights: Array | None) -> Array | None:
    """A scalar field whose channels are alike, as one value for each pixel."""
    return None if weights is None else weights[0, 0]

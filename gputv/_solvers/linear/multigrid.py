"""A multigrid preconditioner for ``mass - div(tensor grad)``, with coefficients that may jump.

The operator is a network: each pixel has a mass, and a conductance to each neighbour. A coarser network joins
pairs of pixels along every axis and adds up both, which is Galerkin's operator for piecewise constants. It
keeps the jumps, where averaging the coefficients would not. Channels are taken to be independent.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._backends.arrays import Array, namespace, to_host
from ..._backends.grid import Grid

Offset: TypeAlias = tuple[int, ...]
Tensor: TypeAlias = Callable[[int, int], Array]  # the entries of a semi-definite matrix at each pixel

_DIRECT = 256  # pixels of a network whose matrix is inverted
_SWEEPS = 3  # before the coarser networks, and again after them
_BOOST = 1.5  # steps make a smooth error look stiffer than it is, so its correction falls short


def _from(start: Offset, stop: Any = None, step: int = 1) -> tuple[Any, ...]:
    return (..., *[slice(a, b, step) for a, b in zip(start, stop or [None] * len(start), strict=True)])


def _leading(shape: Sequence[int]) -> tuple[Any, ...]:
    return (..., *map(slice, shape))


class _Direct:
    def __init__(self, mass: Array, links: dict[Offset, Array]) -> None:
        shape, size = mass.shape[1:], mass[0].size
        rows, places = np.arange(size), np.indices(shape).reshape(-1, size)
        matrix = to_host(mass + sum(links.values())).reshape(-1, size, 1) * np.eye(size)
        for offset, link in links.items():
            columns = np.ravel_multi_index(tuple(places + np.reshape(offset, (-1, 1))), shape, "clip")
            matrix[:, rows, columns] -= to_host(link).reshape(-1, size)
        self._inverse = namespace(mass).asarray(np.linalg.inv(matrix))

    def solve(self, b: Array, cycles: int) -> Array:
        return (self._inverse * b.reshape(len(b), 1, -1)).sum(axis=-1).reshape(b.shape)


class _Colour(NamedTuple):
    """The pixels whose indices have some parities. None is another's neighbour."""

    x: Array
    diagonal: Array
    neighbours: list[tuple[Array, Array]]  # their shares of the diagonal, and their values

    def relax(self, start: Array, out: Array) -> Array:
        """A Gauss-Seidel step, from the right-hand side over the diagonal."""
        out[...] = start
        for share, value in self.neighbours:
            out += share * value
        return out


class _Cycled:
    """Each colour is a flat array, in which a neighbour is a fixed distance away."""

    def __init__(self, mass: Array, links: dict[Offset, Array]) -> None:
        self._xp = xp = namespace(mass)
        self._halved = (len(mass), *[(n + 1) // 2 for n in mass.shape[1:]])
        size, omegas = (
            math.prod(self._halved),
            [math.prod(self._halved[a + 1 :]) for a in range(1, mass.ndim)],
        )
        self._parities = list(itertools.product(*[range(min(n, 2)) for n in mass.shape[1:]]))
        values = {parity: xp.zeros(size + 2 * sum(omegas), mass.dtype) for parity in self._parities}

        def beside(parity: Offset, distance: Offset) -> Array:
            start = sum((1 + d) * omega for d, omega in zip(distance, omegas, strict=True))
            return values[parity][start : start + size]

        masses, parts = self._split(mass), {offset: self._split(link) for offset, link in links.items()}
        joined = {offset: xp.zeros(size, mass.dtype) for offset in links}
        self._colours = []
        for index, parity in enumerate(self._parities):
            diagonal, neighbours = masses[index] + sum(part[index] for part in parts.values()), []
            diagonal = xp.where(diagonal > 0, diagonal, 1)  # beyond an odd end
            for offset, part in parts.items():
                far, other = zip(
                    *[divmod(p + o, 2) for p, o in zip(parity, offset, strict=True)], strict=True
                )
                neighbours.append((part[index] / diagonal, beside(other, far)))
                if any(far):
                    joined[far] += part[index]
            self._colours.append(_Colour(beside(parity, (0,) * len(parity)), diagonal, neighbours))
        links = {offset: link.reshape(self._halved) for offset, link in joined.items()}
        self._coarser = _solver(masses.sum(axis=0).reshape(self._halved), links)

    def _split(self, field: Array) -> Array:
        parts = self._xp.zeros((len(self._parities), *self._halved), field.dtype)
        for index, parity in enumerate(self._parities):
            own = field[_from(parity, step=2)]
            parts[index][_leading(own.shape[1:])] = own
        return parts.reshape(len(parts), -1)

    def solve(self, b: Array, cycles: int) -> Array:
        """W-cycles from zero. The sweeps come back in reverse, so the map is symmetric."""
        pairs = [
            (colour, part / colour.diagonal)
            for colour, part in zip(self._colours, self._split(b), strict=True)
        ]
        spare, result = self._xp.empty_like(pairs[0][1]), self._xp.empty_like(b)
        for colour in self._colours:
            colour.x[...] = 0
        for cycle in range(cycles):
            for colour, start in (pairs * _SWEEPS)[cycle > 0 :]:
                colour.relax(start, colour.x)
            # The last colour has no residual.
            left: Array = sum((c.relax(start, spare) - c.x) * c.diagonal for c, start in pairs[:-1])
            change = _BOOST * self._coarser.solve(left.reshape(self._halved), 2).ravel()
            for colour in self._colours:
                colour.x[...] += change
            for colour, start in reversed(pairs * _SWEEPS):
                colour.relax(start, colour.x)
        for parity, colour in zip(self._parities, self._colours, strict=True):
            own = result[_from(parity, step=2)]
            own[...] = colour.x.reshape(self._halved)[_leading(own.shape[1:])]
        return result


def _solver(mass: Array, links: dict[Offset, Array]) -> _Direct | _Cycled:
    """The arrays are ``(channels, *shape)``, and a conductance is zero where there is no neighbour."""
    return (_Direct if mass[0].size <= _DIRECT else _Cycled)(mass, links)


def _network(grid: Grid, mass: Array, tensor: Tensor) -> tuple[Array, dict[Offset, Array]]:
    xp, units = namespace(mass), np.eye(grid.axes, dtype=int)
    long = [axis for axis, n in enumerate(grid.shape) if n > 1]
    links: dict[Offset, Array] = {}

    def connect(first: np.ndarray, second: np.ndarray, conductance: Array) -> None:
        """Each pixel ``i + first`` with ``i + second``."""
        for here, there in ((first, second), (second, first)):
            link: Array = links.setdefault(tuple((there - here).tolist()), xp.zeros_like(mass[0]))
            link[_from(tuple(here.tolist()), (here + conductance.shape[1:]).tolist())] += conductance

    # A product of two differences is half their squares, less half the square of the diagonal's.
    for a, b in itertools.combinations_with_replacement(long, 2):
        inside = _from((0,) * grid.axes, (np.array(grid.shape) - (units[a] | units[b])).tolist())
        entry = tensor(a, b)[inside] / (grid.spacing[a] * grid.spacing[b])
        connect(0 * units[a], units[a], entry)
        if a != b:
            connect(0 * units[b], units[b], entry)
            connect(units[a], units[b], -entry)
    least = 1e-12 * float((mass[0] + sum(links.values())).max())
    return xp.maximum(mass[0], least), links


def multigrid(grid: Grid, mass: Array, tensor: Tensor) -> Callable[[Array], Array]:
    """An approximate inverse, on scalar fields."""
    solver = _solver(*_network(grid, mass, tensor))
    return lambda b: solver.solve(b[0], 1)[None]


def jacobi(grid: Grid, mass: Array, tensor: Tensor) -> Callable[[Array], Array]:
    """The inverse of the same operator's diagonal."""
    mass, links = _network(grid, mass, tensor)
    inverse = 1 / (mass + sum(links.values()))
    return lambda b: b * inverse

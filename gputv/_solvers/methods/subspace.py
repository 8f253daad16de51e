"""Subspace correction with surrogate functionals, after Hintermüller and Langer."""

from __future__ import annotations

import dataclasses
import itertools
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._backends.arrays import Array, total
from ..._backends.base import Backend, Workspace
from ..._backends.grid import by_pixel, lengths, mapped
from ..._problems.blur import gain
from ..._problems.energy import Energy
from ..._problems.maps import cut
from ..._problems.validation import choice, number, whole
from ..certificates.base import Assessment, Progress
from ..certificates.judge import Judge
from ..saddle.imaging import ImagingSaddle
from ..steps.rules import constant_steps
from .base import Method, Solver
from .chambolle_pock import chambolle_pock

_DOUBLE = np.dtype(np.float64)
_SHORTER = 0.8  # each share that the parallel form tries, over the one before


@dataclass(frozen=True)
class Subspace(Method):
    """Subspace correction with surrogate functionals (Hintermüller and Langer).

    It lowers the energy at every iteration, but may stall short of the minimiser. ``damping`` is the
    paper's δ, over the squared norm of the blur. Each surrogate gets ``inner`` primal-dual steps.
    """

    subdomains: int = 4
    splitting: str = "windows"
    parallel: bool = False
    surrogates: int = 2
    inner: int = 25
    damping: float = 1.1

    _takes_second_order: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in ("subdomains", "surrogates", "inner"):
            whole(name, getattr(self, name))
        choice("splitting", self.splitting, ("stripes", "windows"))
        number("damping", self.damping, 1.0, strict=True)

    def _start(self, energy: Energy, work: Workspace) -> Solver:
        return SubspaceCorrection(energy, work, self)


def subdomains(shape: tuple[int, ...], method: Subspace) -> list[tuple[slice, ...]]:
    """Boxes that cover the grid. Windows give each prime factor to the axis with the longest pieces."""
    counts, left, factor = [1] * len(shape), method.subdomains, 2
    while left > 1:
        while left % factor:
            factor += 1
        pieces = [
            n / (1 if method.splitting == "stripes" else count)
            for n, count in zip(shape, counts, strict=True)
        ]
        counts[int(np.argmax(pieces))] *= factor
        left //= factor
    edges = [
        sorted({n * i // count for i in range(count + 1)}) for n, count in zip(shape, counts, strict=True)
    ]
    return list(itertools.product(*[[slice(*pair) for pair in itertools.pairwise(axis)] for axis in edges]))


class _Subdomain:
    """One box, in a window that holds every term of the energy that its pixels take part in."""

    def __init__(self, energy: Energy, backend: Backend, box: tuple[slice, ...], method: Subspace) -> None:
        extra, shape = [a + b for a, b in energy.margins], energy.grid.shape
        spans = [
            (0, n) if energy.periodic else (max(part.start - max(k, 1), 0), min(part.stop + max(k, 1), n))
            for part, k, n in zip(box, extra, shape, strict=True)
        ]
        self.box: tuple[Any, ...] = (..., *box)
        self.window: tuple[Any, ...] = (..., *[slice(a, b) for a, b in spans])
        self.core: tuple[Any, ...] = (
            ...,
            *[slice(p.start - a, p.stop - a) for p, (a, _) in zip(box, spans, strict=True)],
        )
        seen = (..., *[slice(a, b - k) for (a, b), k in zip(spans, extra, strict=True)])
        self._fits = [
            fit._replace(data=fit.data[seen], confidence=cut(fit.confidence, seen)).astype(_DOUBLE)
            for fit in energy.fits
        ]
        # The window's own margins would only repeat its edges.
        weights = energy.on_grid(energy.regulariser.weight_map)
        # Blurred quadratic terms go into the surrogate. The rest stay as they are.
        sharp = [
            f._replace(fidelity=f.fidelity._replace(l2=0.0)) if energy.blurred else f for f in self._fits
        ]
        self._stiffness = method.damping * sum(
            f.fidelity.l2 * f.confidence.greatest * gain(f.psf) ** 2 for f in self._fits if f.psf is not None
        )
        steps = constant_steps(energy)
        scales = [
            math.sqrt(step / steps.step1) if f.fidelity.l1 else 1e-6
            for step, f in zip(steps.blurred, sharp, strict=False)
        ]
        self.saddle = ImagingSaddle(energy._replace(fits=tuple(sharp)), backend, scales)
        self.saddle.weights = None if weights is None else weights[self.window]
        self._problem, self._method, self._xp = self.saddle.problem(), method, backend.xp
        self._step, self.y = 1 / (steps.step1 * self._problem.norm**2), self._problem.y

    def value(self, u: Array) -> float:
        saddle, regulariser = self.saddle, self.saddle.energy.regulariser
        gradient = saddle.grid.gradient(u[0])
        sizes = abs(gradient) if regulariser.anisotropic else lengths(gradient)
        value = regulariser.weight * total(mapped(sizes, by_pixel(saddle.weights)))
        predictions = [blur.forward(u) for blur in saddle.blurs] or [u]
        return value + sum(
            total(mapped(fit.fidelity.energy(f, z), trust))
            for fit, f, z, trust in zip(self._fits, saddle.data, predictions, saddle.confidences, strict=True)
        )

    def smooth_duals(self, u: Array) -> list[Array]:
        xp, saddle = self._xp, self.saddle
        return [
            xp.where(xp.isnan(f), 0, mapped(fit.fidelity.l2, trust) * (blur.forward(u) - f))
            for fit, f, trust, blur in zip(
                self._fits, saddle.data, saddle.confidences, saddle.blurs, strict=False
            )
        ]

    def corrected(self, u: Array) -> Array:
        """The window after the surrogate steps. Inexact solves count only if they lower the energy."""
        least = self.value(u)
        for _ in range(self._method.surrogates):
            duals = zip(self.saddle.blurs, self.smooth_duals(u), strict=True)
            pull = self._stiffness * u - sum(blur.adjoint(v) for blur, v in duals)

            def resolvent(x: Array, step: float, u: Array = u, pull: Array = pull) -> Array:
                result = u.copy()
                free = self.saddle.primal_resolvent((x + step * pull) / (1 + step * self._stiffness), step)
                result[self.core] = free[self.core]
                return result

            problem = dataclasses.replace(self._problem, x=u, y=self.y, primal_resolvent=resolvent)
            points = chambolle_pock(problem, self._step, 0.0)
            for _ in range(4):
                found, self.y = next(itertools.islice(points, self._method.inner - 1, None))
                if (value := self.value(found)) <= least:
                    u, least = found, value
                    break
        return u


class SubspaceCorrection(Solver):
    check_cost = 0.0

    def __init__(self, energy: Energy, work: Workspace, method: Subspace) -> None:
        regulariser = energy.regulariser
        if regulariser.order == 2 or regulariser.gamma or regulariser.shift is not None or energy.constrained:
            raise ValueError(
                "method 'subspace' needs model 'tv' or 'tv-anisotropic', with a weight; use 'pdr'"
            )
        if any(fit.fidelity.poisson for fit in energy.fits):
            raise ValueError("method 'subspace' is for Gaussian, impulse and mixed noise; use 'pdr'")
        self._parts = [
            _Subdomain(energy, work.backend, box, method) for box in subdomains(work.grid.shape, method)
        ]
        self._whole = ImagingSaddle(
            energy.astype(_DOUBLE)._replace(narrow=energy.result_dtype == np.float32),
            work.backend,
            [1.0] * (len(energy.fits) * energy.blurred),
        )
        problem = self._whole.problem()
        self._u, self._y = energy.pointwise.boxed(problem.x), problem.y
        self._step, box = 1 / constant_steps(energy).pointwise, tuple(slice(0, n) for n in work.grid.shape)
        self._everything = _Subdomain(energy, work.backend, box, method) if method.parallel else None
        self._judge = Judge(self._whole.energy, work.backend.workspace(work.grid, _DOUBLE))
        self._dtype, self._done = energy.dtype, 0
        self._values: list[float] = []

    def _iterate(self) -> None:
        before, axes = self._u if self._everything is None else self._u.copy(), self._whole.grid.axes
        for part in self._parts:
            local = part.corrected(before[part.window])
            self._u[part.box] = local[part.core]
            self._y[:axes][part.box] = part.y[:axes][part.core]
            for index, (sharp, smooth) in enumerate(
                zip(part.saddle.data_duals(part.y), part.smooth_duals(local), strict=True)
            ):
                self._y[axes + index][part.box] = (sharp + smooth)[0][part.core]
        if self._everything is not None:
            self._u = self._searched(self._everything, before, self._u - before)

    def _searched(self, everything: _Subdomain, u: Array, change: Array) -> Array:
        """Corrections that were found side by side overshoot together, but much less than their number.

        The paper takes their mean. The energy is convex along the way, so the share found here is no worse.
        """
        share, safe, least = 1.0, 1 / len(self._parts), everything.value(u + change)
        while share > safe:
            shorter = max(_SHORTER * share, safe)
            if (value := everything.value(u + shorter * change)) > least:
                break
            share, least = shorter, value
        return self._whole.energy.pointwise.boxed(u + share * change)

    def _indicator(self) -> float:
        """The least norm, among subdomains, of the multiplier that holds the other pixels fixed."""
        whole, step = self._whole, self._step
        moved = whole.primal_resolvent(self._u - step * whole.adjoint(self._y), step)
        square = ((self._u - moved) / step) ** 2
        return math.sqrt(max(total(square) - max(total(square[part.box]) for part in self._parts), 0.0))

    def expected(self, tol: float) -> int:
        return 1

    def advance(self, count: int) -> Assessment:
        for _ in range(count):
            self._iterate()
        self._done += count
        self._judge.store(self._u, self._y[: self._whole.grid.axes])
        duals = [v[self._whole.energy.shown] for v in self._whole.data_duals(self._y)]
        found = self._judge.assess(Progress(self._done, duals))
        self._values.append(found.energy)
        # At the rate of the last 20 iterations, closing the gap would take more than 20,000.
        stalled = (
            len(self._values) > 20 and self._values[-21] - found.energy <= 1e-3 * found.error * found.energy
        )
        return found._replace(stalled=stalled, residual=self._indicator())

    def image(self) -> Array:
        return self._judge.image().astype(self._dtype)

    @property
    def penalised(self) -> Energy:
        return self._judge.energy

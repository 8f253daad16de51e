"""The built-in problems as saddle-point problems, for Chambolle-Pock and DR-PCG."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._backends.arrays import Array, total
from ..._backends.base import Backend
from ..._backends.fourier import corner
from ..._backends.grid import mapped
from ..._problems.blur import Blur, blurs, first_guess, gain
from ..._problems.constraints import fit_multiplier, regulariser_multiplier
from ..._problems.energy import Energy
from ..linear.cosine import CosineSolver, neumann_symbol
from .problem import SaddleProblem


class ImagingSaddle:
    """The dual stacks ``p``, ``q`` and a component for each blurred term, whose row is scaled by ``scales``.

    With ``difference``, the primal is ``(u, grad u - w)`` in place of ``(u, w)``.
    """

    def __init__(
        self, energy: Energy, backend: Backend, scales: list[float], difference: bool = False
    ) -> None:
        self.energy, self.grid = energy, energy.grid  # the energy follows the multipliers of its constraints
        self.blurs, self._scales, self._backend = blurs(energy, backend), scales, backend
        self.data = [energy.embedded(fit.data, self.grid.shape) for fit in energy.fits]
        self.weights = energy.on_grid(energy.regulariser.weight_map)
        self.confidences = [energy.on_grid(fit.confidence) for fit in energy.fits]
        self._difference = difference and self.grid.order == 2
        self._own = self.grid.field_shape("dual")[0]

    def problem(self) -> SaddleProblem:
        xp, grid, bound = self._backend.xp, self.grid, self.grid.laplacian_bound
        x = xp.zeros(grid.field_shape("primal"), self.energy.dtype)
        x[:1] = first_guess(self.energy)
        y = xp.zeros((self._own + len(self.blurs), *x.shape[1:]), x.dtype)
        square = bound if grid.order == 1 else bound + 0.5 + math.sqrt(bound + 0.25)
        if self._difference:
            square = 1 + bound * (bound + 1)
        square += sum(
            (scale * gain(fit.psf)) ** 2
            for scale, fit in zip(self._scales, self.energy.fits, strict=False)
            if fit.psf is not None
        )
        return SaddleProblem(
            self.operator,
            self.adjoint,
            math.sqrt(square),
            self.standard(x),
            y,
            primal_resolvent=self.primal_resolvent,
            dual_resolvent=self.dual_resolvent,
        )

    def standard(self, x: Array) -> Array:
        """Change between the two choices of variables. The map is its own inverse."""
        if not self._difference:
            return x
        return self._backend.xp.concatenate([x[:1], self.grid.gradient(x[0]) - x[1:]])

    def operator(self, x: Array) -> Array:
        y = self.grid.operator(self.standard(x))
        rows = [scale * blur.forward(x[:1]) for scale, blur in zip(self._scales, self.blurs, strict=True)]
        return self._backend.xp.concatenate([y, *rows]) if rows else y

    def _force(self, y: Array) -> Array:
        """The adjoint, in the image and its slope."""
        x = self.grid.adjoint(y[: self._own])
        for blur, dual in zip(self.blurs, self.data_duals(y), strict=True):
            x[:1] += blur.adjoint(dual)
        return x

    def adjoint(self, y: Array) -> Array:
        x = self._force(y)
        if self._difference:
            x[0] -= self.grid.divergence(x[1:])
            x[1:] *= -1
        return x

    def imbalance(self, x: Array, y: Array) -> float:
        """The work that the force left on ``x`` would do, over the image's contrast. It ends at 0."""
        energy, force = self.energy, self._force(y)
        summary, h = energy.fits[0].summary, min(energy.spacing)
        step = summary.spread * h / energy.regulariser.weight or 1.0
        moved = energy.pointwise.boxed(x[:1] - step * force[:1])
        if not energy.blurred:
            reach = mapped(step, self.confidences[0])
            moved = energy.pointwise.resolvent(self.data[0], x[:1] - step * force[:1], reach)
        on_slope = total(abs(force[1:])) * summary.roughness / h if len(force) > 1 else 0.0
        return total(abs(moved - x[:1])) / step * summary.spread + on_slope

    def data_duals(self, y: Array) -> list[Array]:
        return [scale * y[self._own + i][None] for i, scale in enumerate(self._scales)]

    def primal_resolvent(self, x: Array, step: float) -> Array:
        energy, result = self.energy, x.copy()
        if energy.blurred:
            result[:1] = energy.pointwise.boxed(x[:1])
            return result
        if energy.fits[0].radius is not None:
            self.energy = energy._replace(fits=(fit_multiplier(energy.fits[0], x[:1] - self.data[0], step),))
        result[:1] = self.energy.pointwise.resolvent(self.data[0], x[:1], mapped(step, self.confidences[0]))
        return result

    def dual_resolvent(self, y: Array, step: float) -> Array:
        regulariser = regulariser_multiplier(self.energy.regulariser, y[: self.grid.axes], step)
        resolvent, fits = regulariser.resolvent(step, step), []
        rows = [resolvent(self.grid, y[: self._own], regulariser.shift, self.weights)]
        for index, (fit, f, scale) in enumerate(zip(self.energy.fits, self.data, self._scales, strict=False)):
            # Moreau's identity, for the term as a function of scale times its prediction.
            z, reach = y[self._own + index][None] / (step * scale), 1 / (step * scale**2)
            fits.append(fit_multiplier(fit, z - f, reach))
            nearest = fits[-1].fidelity.resolvent(f, z, mapped(reach, self.confidences[index]))
            rows.append(step * scale * (z - nearest))
        self.energy = self.energy._replace(regulariser=regulariser, fits=tuple(fits) or self.energy.fits)
        return self._backend.xp.concatenate(rows) if fits else rows[0]

    def block_preconditioner(self, shift: float, step: float) -> Callable[[Array], Array]:
        """Inverts the diagonal blocks of ``shift + step K* K``, each approximated in the cosine basis."""
        grid, laplacian = self.grid, neumann_symbol(self.grid)
        image = 0.75 * laplacian**2 if self._difference else laplacian
        for scale, fit in zip(self._scales, self.energy.fits, strict=False):
            assert fit.psf is not None
            mirrored = Blur(fit.psf, tuple(2 * n for n in grid.shape), np.dtype(float), Backend())
            image = image + scale**2 * abs(mirrored.transfer[corner(grid.shape)]) ** 2
        blocks = np.stack([image, *[1 + 0.75 * laplacian] * (grid.field_shape("primal")[0] - 1)])
        return CosineSolver(shift + step * blocks[:, None], grid.axes, self.energy.dtype, self._backend)

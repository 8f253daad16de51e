"""A proven duality gap for first-order deblurring.

A dual point must satisfy ``sum Lᵀ v + v0 = div p``. The mean of ``v`` is removed, a Neumann Poisson
problem corrects ``p``, and then all are rescaled into their bounds. ``docs/certificates.md`` has more.
"""

from __future__ import annotations

import math

import numpy as np

from ..._backends.arrays import Array, total
from ..._backends.base import Workspace
from ..._backends.grid import lengths
from ..._backends.stages.data import data_gap
from ..._backends.stages.regulariser import regulariser_gap
from ..._problems.blur import blurs, corner, fast_shape
from ..._problems.energy import Energy
from ..linear.cosine import CosineSolver
from .base import Assessment, Certificate, Progress, certified

_DOUBLE = np.dtype(np.float64)
_ROUNDING = 64 * float(np.finfo(_DOUBLE).eps)


class BlurCertificate(Certificate):
    """Certifies the field ``image``, from ``flux`` and from the duals of the data terms."""

    cost = 30.0

    def __init__(self, energy: Energy, work: Workspace) -> None:
        self._energy, self._work = energy, work
        self._blurs = blurs(energy, work.backend, _DOUBLE)
        self._exact = CosineSolver.laplacian(work.grid, _DOUBLE, work.backend)
        self._quick = CosineSolver.laplacian(
            work.grid._replace(shape=fast_shape(work.grid.shape)), work.dtype, work.backend
        )
        work.allocate(image="scalar", flux="vector")

    def assess(self, progress: Progress) -> Assessment:
        energy, work = self._energy, self._work
        grid, xp, regulariser = work.grid, work.backend.xp, energy.regulariser
        u, flux = work["image"].astype(_DOUBLE), work["flux"]
        data = [energy.embedded(fit.data, grid.shape).astype(_DOUBLE) for fit in energy.fits]
        duals = [
            xp.where(xp.isnan(f), 0, v).astype(_DOUBLE) for f, v in zip(data, progress.duals, strict=True)
        ]
        force, contact = self._balanced(u, flux, data, duals)

        flux = self._repaired(flux, force.astype(work.dtype), progress.iterations).astype(_DOUBLE)
        flux += grid.gradient(self._exact(grid.divergence(flux) - force[0]))
        leftover = total(abs(grid.divergence(flux) - force[0]))
        scale = self._scale(flux, duals)

        precise = work.backend.workspace(grid, _DOUBLE)
        precise["image"], precise["flux"] = u, flux
        if regulariser.shift is not None:
            precise["shift"] = regulariser.shift.astype(_DOUBLE)
        shift = None if regulariser.shift is None else "shift"
        scopes = energy.scopes
        smoothness = regulariser_gap("image", None, shift, "flux", None)
        misfit = data_gap("image", "data", "force")
        precise.submit(
            [smoothness(norm=regulariser.norm, scale=scale, slack=0.0, largest=s.largest) for s in scopes]
        )
        for fit, blur, f, v in zip(energy.fits, self._blurs, data, duals, strict=True):
            predicted = blur.forward(u)
            if fit.fidelity.poisson:
                predicted = xp.maximum(predicted, 0)
            precise["image"], precise["data"], precise["force"] = predicted, f, v
            precise.submit(
                [
                    misfit(
                        term=fit.fidelity, scale=scale, slack=0.0, quadratic=False, first=s.first, last=s.last
                    )
                    for s in scopes
                ]
            )
        totals = precise.totals()
        value, gap, *_ = map(math.fsum, zip(*totals[:: len(scopes)], strict=False))
        if contact is not None:
            gap += total(energy.pointwise.gap(u * math.nan, u, scale * contact))

        # What rounding leaves of the equation is paired with a minimiser, whose range is at most its TV.
        variation = value / regulariser.weight + regulariser.gamma * grid.size
        reach = variation * max(grid.spacing) * math.sqrt(grid.axes) + float(abs(u).max())
        found = certified(value, gap, _ROUNDING * value + leftover * reach)
        found = found.with_bulk(totals[1::2]) if len(scopes) > 1 else found
        # The rounding of the image shows in the data's force, which the weight must balance.
        summary, curvature = energy.fits[0].summary, energy.fits[0].fidelity.l2
        noise = 4 + 0.02 * curvature * summary.span * min(grid.spacing) / regulariser.weight
        return found._replace(floor=found.floor + noise * float(np.finfo(work.dtype).eps)).with_rounding(
            energy.rounding_energy
        )

    def _balanced(
        self, u: Array, flux: Array, data: list[Array], duals: list[Array]
    ) -> tuple[Array, Array | None]:
        """Shift ``duals`` so that the total force is zero. Returns it, and the share from the bounds."""
        xp, (low, high) = self._work.backend.xp, self._energy.bounds

        def through_blurs() -> Array:
            return sum(blur.adjoint(v) for blur, v in zip(self._blurs, duals, strict=True))

        contact, axes = None, tuple(range(2, u.ndim))
        if self._energy.pointwise.bounded:
            wanted = self._work.grid.divergence(flux) - through_blurs()
            near = 4 * float(np.finfo(self._work.dtype).eps) * abs(u)
            contact = xp.where(xp.where(wanted > 0, u + near >= high, u - near <= low), wanted, 0)
        # Duals near their limits move least. A PSF sums to 1, so a dual and its force have equal sums.
        excess = sum(
            v.sum(axis=axes, keepdims=True) for v in [*duals, *([] if contact is None else [contact])]
        )
        rooms = []
        for fit, f, v in zip(self._energy.fits, data, duals, strict=True):
            low_limit, high_limit = fit.fidelity.slopes
            room = xp.where(excess > 0, v - low_limit, high_limit - v)
            rooms.append(
                xp.where(xp.isnan(f), 0, xp.where(xp.isinf(room), 1, xp.maximum(room, 1e-9 * abs(v))))
            )
        share = excess / xp.maximum(sum(room.sum(axis=axes, keepdims=True) for room in rooms), 1e-300)
        for v, room in zip(duals, rooms, strict=True):
            v -= share * room
        return through_blurs() + (0 if contact is None else contact), contact

    def _repaired(self, flux: Array, force: Array, iterations: int) -> Array:
        """Douglas-Rachford steps towards a flux that has this divergence and is within its bound.

        They are preconditioned by the Poisson problem on a larger grid, whose transform is fast.
        """
        regulariser, grid, xp = self._energy.regulariser, self._work.grid, self._work.backend.xp
        if regulariser.mu:
            return flux
        project, inside = regulariser._replace(gamma=0.0).resolvent(0.0, 0.0), corner(grid.shape)
        padded = xp.zeros((grid.channels, *fast_shape(grid.shape)), flux.dtype)
        state, correction = flux.copy(), xp.zeros_like(flux)
        for _ in range(min(6 + iterations // 12, 60)):
            padded[inside] = grid.divergence(state + correction) - force[0]
            correction += grid.gradient(self._quick(padded)[inside])
            state = project(grid, state + 2 * correction, None) - correction
        return state + correction

    def _scale(self, flux: Array, duals: list[Array]) -> float:
        regulariser, ratios = self._energy.regulariser, [1.0]
        if not regulariser.mu:
            ratios.append(
                float((abs(flux) if regulariser.anisotropic else lengths(flux)).max()) / regulariser.weight
            )
        for fit, v in zip(self._energy.fits, duals, strict=True):
            ratios += [float(v.min()) / fit.fidelity.slopes[0], float(v.max()) / fit.fidelity.slopes[1]]
        return (1 - _ROUNDING) / max(ratios)

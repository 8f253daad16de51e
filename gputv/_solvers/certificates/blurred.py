"""A proven duality gap for first-order deblurring.

A dual point must satisfy ``sum Lᵀ v + contact = div p``. After a repair in the working precision, the rest is
in float64: the mean of ``v`` is removed, a Poisson problem corrects ``p``, and all are rescaled into their
bounds. Arrays are made late and dropped early, since this is where a solve's memory peaks.
"""

from __future__ import annotations

import math

import numpy as np

from ..._backends.arrays import Array, channel_sums, ends, to_host, to_host_all, total
from ..._backends.base import Workspace
from ..._backends.grid import mapped
from ..._backends.kernel import Totals
from ..._backends.pointwise import accumulate, copied
from ..._backends.stages.data import data_gap
from ..._backends.stages.regulariser import regulariser_gap
from ..._backends.stages.repair import extremes, imbalance
from ..._problems.blur import Blur, blurs
from ..._problems.energy import Energy, Fit
from ..linear.cosine import cancel_divergence
from ..linear.torus import Torus
from ..steps.rules import constant_steps
from .base import Assessment, Certificate, Progress, certified
from .dual_repair import repaired

_DOUBLE = np.dtype(np.float64)
_ROUNDING = 64 * float(np.finfo(_DOUBLE).eps)
_SHARE = 0.5
_DEEPEST = 1e-2  # the least share of its typical value that a weight map may fall to
_IMBALANCE = imbalance("flux", "force", "change")


def has_blur_certificate(energy: Energy) -> bool:
    """The equation is met by a correction that spreads everywhere, so the flux needs room everywhere."""
    weights = energy.regulariser.weight_map
    return energy.regulariser.order == 1 and not weights.vanishes and weights.depth >= _DEEPEST


class BlurCertificate(Certificate):
    """Certifies the field ``image``, from ``flux`` and from the duals of the data terms."""

    cost = 15.0

    def __init__(self, energy: Energy, work: Workspace, torus: Torus | None) -> None:
        self._energy, self._work, self._torus = energy, work, torus or Torus(energy, work.backend)
        work.allocate(image="scalar")
        work.allocate(flux="vector")
        regulariser = energy.regulariser
        self._gap = regulariser_gap("image", None, regulariser.shift_slot, "flux", None, regulariser.map_slot)

    def assess(self, progress: Progress) -> Assessment:
        energy, work, torus = self._energy, self._work, self._torus
        grid, regulariser = work.grid, energy.regulariser
        torus.release()
        steps = progress.steps or constant_steps(energy, spectral=True)
        most = min(10 + progress.iterations // 3, 60)
        duals, contact = repaired(energy, work, torus, steps, progress.duals, self._wanted(), most)
        torus.release()
        contact = None if contact is None else copied(contact, _DOUBLE)
        precise = work.backend.workspace(grid, _DOUBLE)
        for name in filter(None, (regulariser.shift_slot, regulariser.map_slot)):
            precise[name] = copied(work[name], _DOUBLE)
        shares = self._balance(duals, contact)

        precise["force"] = self._force(duals, shares, contact)
        precise["flux"] = copied(work["flux"], _DOUBLE)
        leftover, longest = self._make_exact(precise)
        scale = self._scale(longest, duals, shares)

        u = precise["image"] = copied(work["image"], _DOUBLE)
        totals = self._regulariser_gaps(precise, scale)
        del precise
        totals += self._data_gaps(u, duals, shares, scale)
        value, gap, *_ = map(math.fsum, zip(*totals[:: len(energy.scopes)], strict=False))
        if contact is not None:
            gap += total(energy.pointwise.gap(u * math.nan, u, scale * contact))

        # What rounding leaves of the equation is paired with a minimiser, whose range is at most its TV.
        weight = regulariser.weight * regulariser.weight_map.least
        variation, widest = (
            value / weight + regulariser.gamma * grid.size,
            max(grid.spacing[a] for a in grid.linked),
        )
        reach = variation * widest * math.sqrt(grid.axes) + max(map(abs, ends(u)))
        found = certified(value, gap, _ROUNDING * value + leftover * reach)
        found = found.with_bulk(totals[1::2]) if len(energy.scopes) > 1 else found
        # The rounding of the image shows in the data's force, which the weight must balance.
        summary, curvature = (
            energy.fits[0].summary,
            energy.fits[0].fidelity.l2 * energy.fits[0].confidence.typical,
        )
        noise = 4 + 0.02 * curvature * summary.span * min(grid.spacing) / weight
        floor = found.floor + noise * float(np.finfo(work.dtype).eps)
        return found._replace(floor=floor).with_rounding(energy.rounding_energy)

    def _wanted(self) -> float:
        """How nearly feasible the dual should be. Rescaling it then costs less than the image's own error."""
        self._work.submit(
            [self._gap(norm=self._energy.regulariser.norm, scale=1.0, slack=0.0, largest=math.inf)]
        )
        variation, complementarity, *_ = self._work.totals()[0]
        return _SHARE * complementarity / variation if variation > 0 else 0.0

    def _balance(self, duals: list[Array], contact: Array | None) -> list[Array]:
        """What to take from each dual so that the total force is zero. Duals near their limits move least."""
        xp, fits = self._work.backend.xp, self._energy.fits
        for fit, v in zip(fits, duals, strict=True):
            if fit.summary.incomplete:
                v[...] = xp.where(xp.isnan(fit.data), 0, v)
        # A PSF sums to 1, so a dual and its force have equal sums.
        excess = sum(to_host_all([self._sums(v) for v in [*duals, *([] if contact is None else [contact])]]))
        rooms = [self._room(fit, v, excess) for fit, v in zip(fits, duals, strict=True)]
        whole = sum(
            v.size // np.size(excess) if room is None else to_host(self._sums(room))
            for room, v in zip(rooms, duals, strict=True)
        )
        share = self._work.backend.adopt(excess / np.maximum(whole, 1e-300))
        return [share if room is None else room * share for room in rooms]

    def _sums(self, field: Array) -> Array:
        """Over each set of pixels that differences connect."""
        grid = self._work.grid
        if not grid.apart:
            return channel_sums(field)
        return field.sum(axis=tuple(2 + axis for axis in grid.linked), keepdims=True, dtype=_DOUBLE)

    def _room(self, fit: Fit, v: Array, excess: Array) -> Array | None:
        """How much of the excess each pixel takes, unless all take the same."""
        backend, (low, high), room = self._work.backend, fit.fidelity.slopes, fit.confidence.field
        xp = backend.xp
        if math.isfinite(low) or math.isfinite(high):
            left = xp.where(backend.adopt(excess > 0), v - mapped(low, room), mapped(high, room) - v)
            room = xp.where(xp.isinf(left), mapped(1, room), xp.maximum(left, 1e-9 * abs(v)))
        if not fit.summary.incomplete:
            return room
        return ~xp.isnan(fit.data) if room is None else xp.where(xp.isnan(fit.data), 0, room)

    def _force(self, duals: list[Array], shares: list[Array], contact: Array | None) -> Array:
        work, force = self._work, contact
        for blur, v, share in zip(self._blurs(), duals, shares, strict=True):
            part = blur.adjoint(_less(v, share), work["image"].shape)
            force = part if force is None else force + part
        return force

    def _blurs(self) -> list[Blur]:
        return blurs(self._energy, self._work.backend, _DOUBLE, to_image=True)

    def _make_exact(self, precise: Workspace) -> tuple[float, float]:
        """Give ``flux`` the divergence ``force``. Returns the sum of what is left, and the longest flux."""
        precise.allocate(change="scalar")
        precise.submit([_IMBALANCE()])
        cancel_divergence(precise.grid, precise["flux"], precise["change"], precise.backend)
        weights = self._energy.regulariser.map_slot
        precise.submit([_IMBALANCE(), extremes("flux", "force", weights)()])
        _, (leftover, *_), (square, *_) = precise.totals()
        del precise.fields["change"], precise.fields["force"]
        flux = precise["flux"]
        if self._energy.regulariser.anisotropic:
            return leftover, max(map(abs, ends(flux / precise[weights] if weights else flux)))
        return leftover, math.sqrt(square)

    def _scale(self, longest: float, duals: list[Array], shares: list[Array]) -> float:
        regulariser = self._energy.regulariser
        ratios = [1.0, 0.0 if regulariser.mu else longest / regulariser.weight]
        for fit, v, share in zip(self._energy.fits, duals, shares, strict=True):
            low, high = fit.fidelity.slopes
            if math.isfinite(low) or math.isfinite(high):
                dual = _less(v, share)
                if fit.map_slot:
                    dual /= self._work.backend.xp.maximum(fit.confidence.field, fit.confidence.least)
                least, greatest = ends(dual)
                ratios += [least / low, greatest / high]
        return (1 - _ROUNDING) / max(ratios)

    def _regulariser_gaps(self, precise: Workspace, scale: float) -> list[Totals]:
        norm, scopes = self._energy.regulariser.norm, self._energy.scopes
        precise.submit([self._gap(norm=norm, scale=scale, slack=0.0, largest=s.largest) for s in scopes])
        return precise.totals()

    def _data_gaps(self, u: Array, duals: list[Array], shares: list[Array], scale: float) -> list[Totals]:
        energy, backend, totals = self._energy, self._work.backend, []
        predictions = [blur.forward(u, duals[0].shape) for blur in self._blurs()]
        for fit, predicted, v, share in zip(energy.fits, predictions, duals, shares, strict=True):
            if fit.fidelity.poisson:
                backend.xp.maximum(predicted, 0, out=predicted)
            term = backend.workspace(self._work.grid._replace(shape=v.shape[2:]), _DOUBLE)
            term["image"], term["data"], term["force"] = predicted, copied(fit.data, _DOUBLE), _less(v, share)
            if fit.map_slot:
                term["confidence"] = copied(fit.confidence.field, _DOUBLE)
            misfit = data_gap("image", "data", "force", fit.map_slot)
            term.submit(
                [
                    misfit(
                        term=fit.fidelity, scale=scale, slack=0.0, quadratic=False, first=s.first, last=s.last
                    )
                    for s in energy.scopes
                ]
            )
            totals += term.totals()
        return totals


def _less(dual: Array, share: Array) -> Array:
    return accumulate(copied(dual, _DOUBLE), share, -1.0)

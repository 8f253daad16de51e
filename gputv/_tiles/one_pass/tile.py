"""The work on one tile: its solve, its share of the joined fields, and the certificate of those."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._backends.arrays import Array, to_host
from ..._backends.base import Backend
from ..._backends.grid import Box, Grid, region
from ..._problems.energy import Energy
from ..._solvers.certificates.base import Assessment, certified
from ..._solvers.certificates.local import LocalCertificate
from ..._solvers.methods.base import Plan
from ..._solvers.methods.pdr.iteration import DouglasRachford
from ..._solvers.methods.pdr.method import assembled
from .seams import Index, Seams, common, sides, within

Fields: TypeAlias = dict[str, Array]

_MOST_GROWTH = 6  # of the iterations of a tile that falls short


class Share(NamedTuple):
    """The certificate's figures for one region."""

    energy: float
    gap: float  # with its allowance for rounding
    allowance: float
    scale: float  # that made the dual feasible there
    inliers: tuple[tuple[float, float], ...]  # energies and gaps without the outliers
    iterations: int


def summed(shares: Sequence[Share], rounding_floor: float = 0.0) -> Assessment:
    """At the least of their scales, since one dual must serve for all.

    Each pixel's gap is convex in the scale, and at a scale of 0 is at most its energy.
    """
    least = min(share.scale for share in shares)
    kept = [least / share.scale if share.scale else 1.0 for share in shares]

    def totals(pairs: list[list[tuple[float, float]]]) -> tuple[float, float]:
        each = [
            (energy, k * gap + (1 - k) * energy)
            for k, own in zip(kept, pairs, strict=True)
            for energy, gap in own
        ]
        return math.fsum(energy for energy, _ in each), math.fsum(gap for _, gap in each)

    energy, gap = totals([[(share.energy, share.gap)] for share in shares])
    allowance, inliers = (
        math.fsum(share.allowance for share in shares),
        totals([list(s.inliers) for s in shares]),
    )
    return certified(energy, gap - allowance, allowance).with_inliers([inliers]).with_rounding(rounding_floor)


def given(energy: Energy, box: Box) -> Fields:
    """The data and the maps of a region, on the host."""
    fields = {"data": energy.main.data, "confidence": energy.main.confidence.field}
    fields["weights"] = energy.regulariser.weight_map.field
    return {name: to_host(region(field, box)) for name, field in fields.items() if field is not None}


def _on(plan: Plan, fields: Fields, box: Box, backend: Backend) -> Plan:
    """For that region of the fields alone, with the steps and the scale of the whole."""
    own = {name: backend.adopt(np.ascontiguousarray(region(field, box))) for name, field in fields.items()}
    energy, regulariser = plan.energy, plan.energy.regulariser
    energy = energy.with_term(
        data=own["data"], confidence=energy.main.confidence._replace(field=own.get("confidence"))
    )
    weights = regulariser.weight_map._replace(field=own.get("weights"))
    return plan._replace(energy=energy.replace(regulariser=regulariser.replace(weight_map=weights)))


def _counting(grid: Grid, box: Box) -> Grid:
    return grid._replace(window=tuple((part.start, part.stop) for part in box))


def started(plan: Plan, fields: Fields, box: Box, counted: Box, backend: Backend) -> DouglasRachford:
    """A solver for that region of the fields, which keeps its dual at each check."""
    own = _on(plan, fields, box, backend)
    work = backend.workspace(_counting(own.energy.grid, counted), own.energy.dtype)
    solver = assembled(own, work)
    work.allocate(dual_p="vector")
    solver.start()
    return solver


def carried(energy: Energy) -> tuple[tuple[str, ...], str]:
    """The names of the candidate's primal fields, and that of its dual."""
    return (
        (("image", "primal_w"), "dual_q") if "dual_q" in energy.regulariser.fields else (("image",), "dual_p")
    )


class Pass(NamedTuple):
    """All that a worker needs for any tile."""

    plan: Plan
    seams: Seams
    iterations: int  # that every tile runs
    most: int  # that one which falls short may run
    tol: float  # for a tile's own gap
    density: float  # of the energy in the sample, so that a quiet tile is not held to its own

    def solve(self, index: Index, fields: Fields, backend: Backend) -> tuple[Fields, int]:
        """Its candidate on the region that it solves, and its iterations. ``fields`` are what it reads."""
        seams, (primal, dual) = self.seams, carried(self.plan.energy)
        box, core = seams.solved(index), seams.core(index)
        solver = started(self.plan, fields, within(box, seams.read(index)), within(core, box), backend)
        most, typical = min(self.most, _MOST_GROWTH * self.iterations), self.density * math.prod(sides(core))
        with np.errstate(all="ignore"):
            found = solver.advance(self.iterations)
            while solver.position < most and (gap := found.gap or 0.0) > (
                wanted := self.tol * max(found.energy, typical)
            ):
                # Gaps fall about as the iterations to the power of 2.5.
                growth = min(max(1.05 * (gap / wanted) ** 0.4 if wanted else 2.0, 1.1), 2.0)
                found = solver.advance(math.ceil(min(growth * solver.position, most)) - solver.position)
        own = {name: solver.work[name] for name in (*primal, dual)}
        for axis, span, share in seams.fades(index):
            # A little less, so that rounding cannot take the sum out of the ball.
            share = (share * (1 - 4 * np.finfo(own[dual].dtype).eps)).astype(own[dual].dtype)
            part = own[dual][solver.work.grid.along(axis, within((span,), box[axis : axis + 1])[0])]
            part *= backend.adopt(share.reshape(-1, *[1] * (len(box) - 1 - axis)))
        return own, solver.position

    def _overlaps(self, index: Index, receiver: Index) -> dict[str, Box]:
        """Where each field of a tile counts towards the joined ones of another, or of itself."""
        (primal, dual), joined = carried(self.plan.energy), self.seams.joined(receiver)
        boxes = dict.fromkeys(primal, self.seams.core(index)) | {dual: self.seams.shared(index)}
        return {name: common(box, joined) for name, box in boxes.items()}

    def piece(self, index: Index, own: Fields, receiver: Index) -> Fields:
        """Views of its candidate."""
        box = self.seams.solved(index)
        return {
            name: region(own[name], within(part, box))
            for name, part in self._overlaps(index, receiver).items()
        }

    def judge(
        self,
        index: Index,
        own: Fields,
        fields: Fields,
        take: Callable[[Index], Fields],
        backend: Backend,
        iterations: int,
    ) -> Share:
        """``take`` gives the piece of an earlier tile. It empties ``own``, to make room."""
        seams, box = self.seams, self.seams.joined(index)
        plan = _on(self.plan, fields, within(box, seams.read(index)), backend)
        energy = plan.energy
        work = backend.workspace(_counting(energy.grid, within(seams.judged(index), box)), energy.dtype)
        energy.store_given(work)
        for name, part in self._overlaps(index, index).items():
            values = own.pop(name)
            work[name] = backend.xp.zeros((len(values), *energy.grid.field_shape("scalar")[1:]), energy.dtype)
            region(work[name], within(part, box))[...] = region(values, within(part, seams.solved(index)))
            del values
        for earlier in seams.neighbours(index, -1):
            piece = take(earlier)
            for name, part in self._overlaps(earlier, index).items():
                region(work[name], within(part, box))[...] += backend.adopt(piece[name])
        certificate = plan.certificate(energy, work)
        assert isinstance(certificate, LocalCertificate)
        with np.errstate(all="ignore"):
            work.submit(certificate.stages())
            total, gap, allowance, inliers = certificate.measure()
        pairs = tuple((float(each[0]), float(each[1])) for each in inliers)
        return Share(
            float(total),
            float(max(gap, 0) + allowance),
            float(allowance),
            float(certificate.scale),
            pairs,
            iterations,
        )

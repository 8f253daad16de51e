"""Forms of Douglas-Rachford that look at the whole image in every iteration."""

from __future__ import annotations

import math

from ...._backends.arrays import Array
from ...._backends.stages.data import Loss, candidate, data_gap
from ...._problems.constraints import regulariser_multiplier, term_multiplier, unbounded_multiplier
from ...._problems.energy import Energy
from ...certificates.base import Assessment
from ...certificates.judge import Judge
from .iteration import DouglasRachford

# Reports the squared distance of 2 trial - anchor from the known data.
_DISTANCE = [
    candidate("trial", "data", "anchor", "reflected")(loss=Loss(), step=1.0, offset=0.0, to_float32=False),
    data_gap("reflected", "data", "reflected")(
        loss=Loss(l2=2.0), scale=0.0, slack=0.0, quadratic=False, first=-math.inf, last=math.inf, stray=0.0
    ),
]


class Constrained(DouglasRachford):
    """Finds the multipliers of any constraints between the linear step and the resolvents."""

    certificate: Judge
    _repeats = False

    def iterate(self, assessed: bool) -> None:
        work, judge, steps = self.work, self.certificate, self.schedule.at(self.position)
        work.allocate(trial="primal")
        terms, direct, regulariser = judge.energy.terms, judge.energy.direct, judge.energy.regulariser
        measured = direct.radius is not None and not direct.loss.bounded
        work.submit([*self.linear.stages(steps, assessed), *_DISTANCE * measured])
        if self.linear.keeps_duals:
            terms = tuple(self.linear.terms)
        elif measured:
            terms = (unbounded_multiplier(direct, math.sqrt(work.totals()[0][0]), 1 / steps.pointwise),)
        elif direct.radius is not None:
            misfit = 2 * work["trial"][:1] - work["anchor"] - work["data"]
            terms = (term_multiplier(direct, misfit, 1 / steps.pointwise),)
        if regulariser.budget is not None:
            trial = work["trial"]
            difference = work.grid.gradient(trial[0]) - trial[1:]
            reflected = work["dual"][: work.grid.axes] + 2 * steps.step1 * difference
            regulariser = regulariser_multiplier(regulariser, reflected, steps.step1)
        judge.energy = judge.energy.replace(terms=terms, regulariser=regulariser)
        self.finish([], steps, judge.energy, assessed)

    @property
    def penalised(self) -> Energy:
        return self.certificate.energy


class Ergodic(Constrained):
    """Reports the mean of the test points, for which the gap is proven to fall as ``1/k``."""

    _watches_holes = False  # the last step says nothing of the mean
    _means: list[Array] | None = None

    def advance(self, count: int) -> Assessment:
        names = ["image", *self.certificate.fields(self.energy)]
        for _ in range(count):
            self.iterate(assessed=True)
            points = [*(self.work[name] for name in names), *self.linear.duals]
            # As an increment, so that a value that never moves is exactly its own mean.
            share, self._means = 1 / (self.position - self.head_start), self._means or [0.0] * len(points)
            self._means = [
                mean + share * (point.astype("float64") - mean)
                for point, mean in zip(points, self._means, strict=True)
            ]
        for point, mean in zip(points, self._means or [], strict=True):
            point[...] = mean
        self.work["image"][...] = self.energy.as_returned(self.work["image"])
        return self.certificate.assess(self._progress())

"""Forms of Douglas-Rachford that look at the whole image in every iteration."""

from __future__ import annotations

import math

from ...._backends.arrays import Array
from ...._backends.stages.data import Fidelity, candidate, data_gap
from ...._problems.constraints import fit_multiplier, regulariser_multiplier, unbounded_multiplier
from ...._problems.energy import Energy
from ...certificates.base import Assessment
from ...certificates.judge import Judge
from .iteration import DouglasRachford

# Reports the squared distance of 2 trial - anchor from the known data.
_DISTANCE = [
    candidate("trial", "data", "anchor", "reflected")(term=Fidelity(), step=1.0, offset=0.0, narrow=False),
    data_gap("reflected", "data", "reflected")(
        term=Fidelity(l2=2.0), scale=0.0, slack=0.0, quadratic=False, first=-math.inf, last=math.inf
    ),
]


class Constrained(DouglasRachford):
    """Finds the multipliers of any constraints between the linear step and the resolvents."""

    certificate: Judge
    _repeats = False

    def iterate(self, assessed: bool) -> None:
        work, judge, steps = self.work, self.certificate, self.schedule.at(self.position)
        work.allocate(trial="primal")
        fits, regulariser = judge.energy.fits, judge.energy.regulariser
        measured = not (self.linear.keeps_duals or fits[0].radius is None or fits[0].fidelity.bounded)
        work.submit([*self.linear.stages(steps, assessed), *_DISTANCE * measured])
        if self.linear.keeps_duals:
            fits = tuple(self.linear.fits)
        elif measured:
            fits = (unbounded_multiplier(fits[0], math.sqrt(work.totals()[0][0]), 1 / steps.pointwise),)
        elif fits[0].radius is not None:
            misfit = 2 * work["trial"][:1] - work["anchor"] - work["data"]
            fits = (fit_multiplier(fits[0], misfit, 1 / steps.pointwise),)
        if regulariser.budget is not None:
            trial = work["trial"]
            difference = work.grid.gradient(trial[0]) - trial[1:]
            reflected = work["dual"][: work.grid.axes] + 2 * steps.step1 * difference
            regulariser = regulariser_multiplier(regulariser, reflected, steps.step1)
        judge.energy = judge.energy._replace(fits=fits, regulariser=regulariser)
        self.finish([], steps, judge.energy, assessed)

    @property
    def penalised(self) -> Energy:
        return self.certificate.energy


class Ergodic(Constrained):
    """Reports the mean of the test points, for which the gap is proven to fall as ``1/k``."""

    _watches_holes = False  # the last step says nothing of the mean
    _means: list[Array] | None = None

    def advance(self, count: int) -> Assessment:
        names = ["image", "flux", *["slope", "stress"] * (self.work.grid.order - 1)]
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

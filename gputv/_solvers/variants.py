"""Forms of Douglas-Rachford that look at the whole image in every iteration."""

from __future__ import annotations

from .._backends.arrays import Array
from .constraints import fit_multiplier, regulariser_multiplier
from .driver import Assessment
from .judge import Judge
from .pdr import DouglasRachford
from .spectral import Spectral


class Judged(DouglasRachford):
    """Finds the multipliers of any constraints between the linear step and the resolvents."""

    certificate: Judge

    def iterate(self, assessed: bool) -> None:
        work, judge, steps = self.work, self.certificate, self.schedule.at(self.position)
        work.allocate(trial="primal")
        work.submit(self.linear.stages(steps, assessed))
        fits, regulariser, trial = judge.energy.fits, judge.energy.regulariser, work["trial"]
        if isinstance(self.linear, Spectral):
            fits, judge.duals = tuple(self.linear.fits), self.linear.duals
        elif fits[0].radius is not None:
            fits = (
                fit_multiplier(fits[0], 2 * trial[:1] - work["anchor"] - work["data"], 1 / steps.pointwise),
            )
        if regulariser.budget is not None:
            reflected = work["dual"][: work.grid.axes] + 2 * steps.step1 * (
                work.grid.gradient(trial[0]) - trial[1:]
            )
            regulariser = regulariser_multiplier(regulariser, reflected, steps.step1)
        judge.energy = judge.energy._replace(fits=fits, regulariser=regulariser)
        judge.iterations += 1
        self.finish([], steps, judge.energy, assessed)


class Ergodic(Judged):
    """Reports the mean of the test points, for which the gap is proven to fall as ``1/k``."""

    _sums: list[Array] | None = None

    def advance(self, count: int) -> Assessment:
        judge = self.certificate
        names = ["image", "flux", *["slope", "bend"] * (self.work.grid.order - 1)]
        for _ in range(count):
            self.iterate(assessed=True)
            points = [*(self.work[name] for name in names), *judge.duals]
            self._sums = [
                point.astype("float64") + before
                for point, before in zip(points, self._sums or [0] * len(points), strict=True)
            ]
        for point, summed in zip(points, self._sums or [], strict=True):
            point[...] = summed / judge.iterations
        return judge.assess()

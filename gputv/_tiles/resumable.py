"""Douglas-Rachford in rounds, with a checkpoint after each."""

from __future__ import annotations

from .._backends.arrays import Array
from .._solvers.certificates.base import Assessment
from .._solvers.driver import Check, Iteration, Run, Stopping, drive
from .._solvers.methods.base import Plan
from .._solvers.methods.pdr.method import assembled
from .._solvers.starting import from_coarser
from .checkpoint import Checkpoint
from .fields import Stored
from .folders import remove_fields
from .tiling import VISIT
from .workspace import TiledWorkspace

_STATE = ("primal", "dual", "anchor", "predicted", "pull")


class Resumable(Iteration):
    def __init__(self, plan: Plan, work: TiledWorkspace, saved: Checkpoint) -> None:
        if saved.fields:
            solver = assembled(plan, work)
            solver.position = saved.iterations
            solver.certificate.recall([(check.iterations, check.energy) for check in saved.history])
            work.fields |= saved.fields
            work.protect({field.folder for field in saved.fields.values()})
        else:
            solver = from_coarser(plan, work)
        self._work, self._solver, self._saved = (
            work,
            solver,
            saved._replace(schedule=solver.schedule, one_pass=None),
        )
        self.check_cost = solver.check_cost + work.layout.iterations / 2
        self.callback_interval = max(solver.callback_interval, 4 * self.check_cost)

    def _commit(self, names: tuple[str, ...], **changes: object) -> None:
        self._work.flush()
        fields = {
            n: f
            for n, f in self._work.fields.items()
            if n.rstrip("0123456789") in names and isinstance(f, Stored)
        }
        self._saved = self._saved._replace(iterations=self._solver.position, fields=fields, **changes)  # type: ignore[arg-type]
        if self._work.shelf.folder is not None:
            self._saved.save(self._work.shelf.folder)
            self._work.protect({field.folder for field in fields.values()})

    def expected(self, tol: float) -> int:
        # A check that comes too early costs another round.
        expected = self._solver.expected(tol)
        return expected + min(expected // 2, round(VISIT))

    def _last_round(self, count: int) -> int:
        """Run all but that, and return its iterations."""
        per_round = self._work.layout.iterations
        while count > per_round:
            for _ in range(per_round):
                self._solver.iterate(assessed=False)
            self._commit(_STATE)
            count -= per_round
        return count

    def advance(self, count: int) -> Assessment:
        return self._solver.advance(self._last_round(count))

    def progress_check(self, count: int) -> Assessment:
        return self._solver.progress_check(self._last_round(count))

    def image(self) -> Array:
        return self._work["image"]

    def run(self, stopping: Stopping) -> Run:
        def checked(check: Check) -> None:
            # After the last check there is nothing to resume, until the image is committed below.
            if check.error > stopping.tol and check.iterations < stopping.max_iter:
                self._commit(_STATE, history=[*self._saved.history, check])

        saved = self._saved
        if saved.ending is not None:
            return Run(saved.history, saved.ending)  # type: ignore[arg-type]
        run = drive(self, stopping, saved.history, saved.iterations, checked)
        self._commit(("image",), history=run.history, ending=run.ending)
        # One that rounding has stopped is tried again with the same data.
        if run.ending != "precision" and self._work.shelf.folder is not None:
            remove_fields(self._work.shelf.folder, keep=self._work.protected)
        return run

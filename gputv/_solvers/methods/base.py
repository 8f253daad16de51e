"""What a method is given, and what it provides. Each has a row in the table in ``__init__.py``."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

from ..._backends.base import Workspace
from ..._diagnostics.errors import UnsupportedError
from ..._problems.energy import Energy
from ..._problems.validation import number, positive
from ..certificates.base import Certificate
from ..driver import Iteration, Stopping
from ..linear.base import LinearStep
from ..saddle.problem import Points, SaddleProblem
from ..state import State
from ..steps.schedule import Schedule


class Plan(NamedTuple):
    """How one energy is solved. Only `planning.plan` makes one, and `footprint` says what it needs."""

    energy: Energy
    method: Method
    schedule: Schedule
    certificate: type[Certificate]
    refusal: UnsupportedError | None  # which starting it raises. A closed form may yet make that needless.
    linear: type[LinearStep] | None = None  # of Douglas-Rachford
    anchored: bool = False  # whether the direct term is outside the linear equation
    linear_options: Mapping[str, Any] = MappingProxyType({})  # of that step, or of Newton's
    coarsens: bool = False  # whether it may start from a coarser grid
    joins_batch: bool = False  # whether one solver can take it beside others of its size
    solves_directly: bool = False  # whether the exact solver for signals may take its place

    def linear_step(self, energy: Energy, work: Workspace) -> LinearStep:
        assert self.linear is not None
        return self.linear(energy, work, self.anchored, **self.linear_options)


class Solver(Iteration):
    """A method at work on a built-in problem."""

    @property
    @abstractmethod
    def penalised(self) -> Energy:
        """The energy that was last assessed, with the multipliers that any constraints had then."""

    def state(self) -> State | None:
        """What a later solve can start from."""
        return None


class Method(ABC):
    """A frozen value with a method's parameters. Those that are None are chosen automatically."""

    _temporaries: ClassVar[float] = 0.0  # the arrays that it makes, in copies of its primal and its dual

    def _refusal(self, energy: Energy) -> UnsupportedError | None:
        """Why it cannot minimise that, if it cannot."""
        if energy.regulariser.has_resolvent:
            return None
        return UnsupportedError(
            "Huber with r other than 2 needs method 'newton' or 'auto'", parameter="method"
        )

    @abstractmethod
    def _start(self, plan: Plan, work: Workspace) -> Solver: ...

    def _resume(self, plan: Plan, work: Workspace, state: State) -> Solver:
        raise UnsupportedError("start= needs method 'pdr' or 'auto'", parameter="start")

    def _points(self, problem: SaddleProblem) -> Points:
        """Its iterates on a caller's own problem."""
        raise UnsupportedError(
            "a SaddleProblem can be solved by 'pdr', 'chambolle-pock' or 'dr-pcg'", parameter="method"
        )

    def _stopping(self, stopping: Stopping) -> Stopping:
        return stopping

    @property
    def _needs_unit_spacing(self) -> bool:
        """Whether one automatic step serves both ``u`` and ``w``, whose units differ by the spacing."""
        return False


def check_steps(value: object, *names: str) -> None:
    for name in names:
        if getattr(value, name) is not None:
            positive(name, getattr(value, name))
    if (relaxation := getattr(value, "relaxation", None)) is not None:
        number("relaxation", relaxation, 0.0, 2.0, strict=True)

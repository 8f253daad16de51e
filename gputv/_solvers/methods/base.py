"""What a method provides. Each has a file beside this one, and a row in the table in ``__init__.py``."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from ..._backends.base import Workspace
from ..._problems.energy import Energy
from ..._problems.validation import number, positive
from ..driver import Iteration, Stopping
from ..saddle.problem import Points, SaddleProblem
from ..state import State
from ..steps.rules import Given
from ..steps.schedule import Schedule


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

    _takes_any_exponent: ClassVar[bool] = False  # in Huber's function
    _takes_second_order: ClassVar[bool] = True
    _may_be_direct: ClassVar[bool] = False  # whether it may give way to a solver without iterations
    _spare_states: ClassVar[int] = 7  # its temporary arrays, in copies of the primal and the dual

    @abstractmethod
    def _start(self, energy: Energy, work: Workspace) -> Solver: ...

    def _resume(self, energy: Energy, work: Workspace, state: State) -> Solver:
        raise ValueError("start= needs method 'pdr' or 'auto'")

    def _points(self, problem: SaddleProblem) -> Points:
        """Its iterates on a caller's own problem."""
        raise ValueError("a SaddleProblem can be solved by 'pdr', 'chambolle-pock' or 'dr-pcg'")

    def _stopping(self, stopping: Stopping) -> Stopping:
        return stopping

    def _in_batch(self, energy: Energy) -> Schedule | None:
        """The steps with which Douglas-Rachford can solve that energy beside others, if it is this method."""
        return None

    def _in_tiles(self) -> Given | None:
        """The steps of the Douglas-Rachford that tiles would run for it, or None if they cannot."""
        return None

    @property
    def _needs_unit_spacing(self) -> bool:
        """Whether one automatic step serves the image and its slope, whose units differ by the spacing."""
        return False


def check_steps(value: object, *names: str) -> None:
    for name in names:
        if getattr(value, name) is not None:
            positive(name, getattr(value, name))
    if (relaxation := getattr(value, "relaxation", None)) is not None:
        number("relaxation", relaxation, 0.0, 2.0, strict=True)

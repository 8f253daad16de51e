"""The methods that a caller can name. A parameter that is None is chosen automatically."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from .._problems.validation import choice, number, positive, whole
from ..preconditioners import SSOR, Exact, GaussSeidel, Jacobi, Preconditioner, Richardson

PRECONDITIONERS: dict[str, Preconditioner] = {
    "exact": Exact(),
    "richardson": Richardson(),
    "jacobi": Jacobi(),
    "gauss-seidel": GaussSeidel(),
    "ssor": SSOR(),
}
_VARIABLES = ("slope", "difference")


def _check_steps(value: object, *names: str) -> None:
    for name in names:
        if getattr(value, name) is not None:
            positive(name, getattr(value, name))
    if (relaxation := getattr(value, "relaxation", None)) is not None:
        number("relaxation", relaxation, 0.0, 2.0, strict=True)


@dataclass(frozen=True)
class PDR:
    """Preconditioned Douglas-Rachford (Bredies and Sun), and PDRQ where the data term is quadratic.

    The linear equation is ``(data_step + step K* K) x = b``. A given ``step`` stays constant, and makes
    the default ``relaxation`` 1. ``sweeps`` is how many times the preconditioner is applied, which is a
    name or a value from `gputv.preconditioners`. ``ergodic`` returns the mean of the iterates.
    ``modified_gap`` stops L2-TGV on the paper's gap, which is looser than gputv's own.
    """

    step: float | None = None
    data_step: float | None = None
    sweeps: int | None = None
    relaxation: float | None = None
    preconditioner: str | Preconditioner | None = None
    ergodic: bool = False
    modified_gap: bool = False

    def __post_init__(self) -> None:
        _check_steps(self, "step", "data_step")
        if self.sweeps is not None:
            number("sweeps", whole("sweeps", self.sweeps), 1, 32)
        if self.preconditioner is not None and not callable(self.preconditioner):
            choice("preconditioner", self.preconditioner, PRECONDITIONERS)

    @property
    def _preconditioner(self) -> Preconditioner | None:
        named = self.preconditioner
        return PRECONDITIONERS[named] if isinstance(named, str) else named


@dataclass(frozen=True)
class ChambollePock:
    """The primal-dual method of Chambolle and Pock, with primal step ``step``.

    Acceleration needs a strongly convex problem, and is the default there. For TGV,
    ``variables="difference"`` iterates on ``grad u - w`` in place of the slope ``w``.
    """

    step: float | None = None
    accelerated: bool | None = None
    variables: str = "slope"

    def __post_init__(self) -> None:
        _check_steps(self, "step")
        choice("variables", self.variables, _VARIABLES)


@dataclass(frozen=True)
class DRPCG:
    """Douglas-Rachford with ``cg_steps`` of preconditioned CG (Komander, Lorenz and Vestweber)."""

    primal_step: float | None = None
    dual_step: float | None = None
    relaxation: float = 1.5
    cg_steps: int = 2
    preconditioned: bool = True
    variables: str = "slope"

    def __post_init__(self) -> None:
        _check_steps(self, "primal_step", "dual_step")
        whole("cg_steps", self.cg_steps)
        choice("variables", self.variables, _VARIABLES)


@dataclass(frozen=True)
class Newton:
    """Semismooth Newton for Huber-TV (Hintermüller and Stadler).

    With a ``reduction``, it stops when the residual has fallen by that factor, whatever ``tol`` is.
    """

    reduction: float | None = None

    def __post_init__(self) -> None:
        _check_steps(self, "reduction")


@dataclass(frozen=True)
class Subspace:
    """Subspace correction with surrogate functionals (Hintermüller and Langer).

    It lowers the energy at every iteration, but may stall short of the minimiser. ``damping`` is the
    paper's δ, over the squared norm of the blur. Each surrogate gets ``inner`` primal-dual steps.
    """

    subdomains: int = 4
    splitting: str = "windows"
    parallel: bool = False
    surrogates: int = 2
    inner: int = 25
    damping: float = 1.1

    def __post_init__(self) -> None:
        for name in ("subdomains", "surrogates", "inner"):
            whole(name, getattr(self, name))
        choice("splitting", self.splitting, ("stripes", "windows"))
        number("damping", self.damping, 1.0, strict=True)


Method: TypeAlias = PDR | ChambollePock | DRPCG | Newton | Subspace

METHODS: dict[str, Method | None] = {
    "auto": None,
    "pdr": PDR(),
    "chambolle-pock": ChambollePock(),
    "newton": Newton(),
    "dr-pcg": DRPCG(),
    "subspace": Subspace(),
}


def as_method(method: str | Method) -> Method | None:
    """The method's value, or None for ``"auto"``."""
    return method if isinstance(method, Method) else METHODS[choice("method", method, METHODS)]

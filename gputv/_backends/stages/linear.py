"""The linear step ``T x = b``, where ``T = anchoring I_u + K* diag(step1, step2) K``.

Sweeps work on ``T' >= T``, which has ``|grad w|²`` in place of ``|E w|²`` and so couples only
pixels of opposite colours. The right-hand side makes up the difference.
"""

from __future__ import annotations

from ..arrays import Array, namespace
from ..grid import Grid
from ..kernel import AROUND, BEHIND, kernel, reads, writes


@kernel(reads("scalar"), reads("primal", AROUND), reads("dual", BEHIND), writes("primal"))
def right_hand_side(
    grid: Grid, anchor: Array, primal: Array, dual: Array, rhs: Array, *, anchoring: float, step2: float
) -> None:
    """``b = anchoring anchor - K* dual + (T' - T) primal``."""
    rhs[...] = -grid.adjoint(dual)
    rhs[0] += anchoring * anchor[0]
    if grid.order == 2:
        w = primal[1:]
        rhs[1:] -= step2 * (grid.laplacian(w) + grid.strain_adjoint(grid.strain(w)))


@kernel(reads("primal", AROUND), reads("primal"), reads("primal"), writes("primal"))
def half_sweep(
    grid: Grid,
    source: Array,
    rhs: Array,
    before: Array | None,
    trial: Array,
    *,
    colour: int,
    anchoring: float,
    step1: float,
    step2: float,
    omega: float,
) -> None:
    """Solve ``T' x = rhs`` at the pixels of one colour, given the other colour in ``source``.

    With ``before``, they go ``omega`` times the way from there to that solution.
    """
    xp = namespace(rhs)
    chosen = grid.parity(xp) == colour
    others = xp.where(chosen, 0, source)

    dual_p = step1 * (grid.gradient(others[0]) - (others[1:] if grid.order == 2 else 0))
    r = rhs[0] + grid.divergence(dual_p)
    ahead, degree = [], 0
    for index, n, h in zip(grid.indices(xp), grid.shape, grid.spacing, strict=True):
        ahead.append((index < n - 1).astype(rhs.dtype) / h)
        degree = degree + ahead[-1] ** 2 + (index > 0).astype(rhs.dtype) / h**2
    corner = anchoring + step1 * degree
    if grid.order == 1:
        solved = (r / corner)[None]
    else:
        # The centre block is an arrow matrix: eliminate w, solve for u, and substitute back.
        slopes = rhs[1:] + dual_p + step2 * grid.laplacian(others[1:])
        diagonal, arms = step1 + step2 * degree, [step1 * a for a in ahead]
        u = (r - sum(a * s for a, s in zip(arms, slopes, strict=True)) / diagonal) / (
            corner - sum(a * a for a in arms) / diagonal
        )
        solved = xp.stack([u, *[(s - a * u) / diagonal for a, s in zip(arms, slopes, strict=True)]])
    trial[...] = xp.where(chosen, solved if before is None else before + omega * (solved - before), trial)


@kernel(reads("scalar"), reads("primal", AROUND), reads("dual", BEHIND), writes("primal"))
def residual(
    grid: Grid,
    anchor: Array | None,
    primal: Array,
    dual: Array,
    change: Array,
    *,
    anchoring: float,
    step1: float,
    step2: float,
    w_gain: float,
) -> None:
    """``b - T x`` without any blurred terms, and with its ``w`` part scaled by ``w_gain``."""
    change[...] = -grid.adjoint(dual + grid.stepped(grid.operator(primal), step1, step2))
    if anchor is not None:
        change[:1] += anchoring * (anchor - primal[:1])
    change[1:] *= w_gain


@kernel(reads("primal"), reads("primal"), writes("primal"))
def advance(grid: Grid, primal: Array, change: Array, trial: Array) -> None:
    trial[...] = primal + change

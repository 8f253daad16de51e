"""What the command says about a restored file."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._api.solution import Solution
from .._solvers.driver import Check
from .failures import for_command


def for_json(value: Any) -> Any:
    """For strict JSON, which has no infinity."""
    if isinstance(value, np.ndarray | list):
        return [for_json(item) for item in value]
    if isinstance(value, Check | dict):
        items = value if isinstance(value, dict) else value._asdict()
        return {name: for_json(item) for name, item in items.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def figures_of(solution: Solution) -> dict[str, Any]:
    """Its fields. The weight and the noise level are lists if the calls that a file took differ in them."""

    def listed(name: str) -> Any:
        each = [getattr(call, name) for call in solution._calls if call is not None]
        return each[0] if all(np.array_equal(value, each[0]) for value in each) else each

    names = ("energy", "gap", "rms_bound", "iterations", "converged", "backend")
    return {
        "weight": listed("weight"),
        "sigma": listed("sigma"),
        **{name: getattr(solution, name) for name in names},
        "notes": list(dict.fromkeys(map(for_command, solution.notes))),
        "history": solution.history,
        **(
            {"pilot": {n: getattr(solution.pilot, n) for n in ("gap", "rms_bound")}} if solution.pilot else {}
        ),
    }


def brief(value: Any) -> str:
    each = [v for v in value if v is not None] if isinstance(value, list) else [value]
    values = np.concatenate(list(map(np.ravel, each)))
    return (
        f"{values.min():.3g} to {values.max():.3g}"
        if values.size > 4
        else "/".join(f"{v:.3g}" for v in values)
    )


def closing_line(target: Path, figures: dict[str, Any], seconds: float) -> str:
    gap, energy, whose = (
        figures.get("pilot", figures)["gap"],
        figures["energy"],
        "pilot's " * ("pilot" in figures),
    )
    parts = [
        f"weight {brief(figures['weight'])}",
        "noise level not estimated" if figures["sigma"] is None else f"noise level {brief(figures['sigma'])}",
        f"{figures['iterations']} iterations",
        "no proven gap" if gap is None else f"{whose}relative gap {gap / energy if energy else 0:.1e}",
        figures["backend"],
        f"{seconds:.2f} s",
    ]
    return f"{target}: {', '.join(parts)}"


def share_done(check: Check, keywords: dict[str, Any]) -> float:
    """How far the error has fallen towards the tolerance of a call with those, on a logarithmic scale."""
    tol, most = keywords.get("tol", 1e-3), keywords.get("max_iter", 20_000)
    share = math.log(min(max(check.error, tol), 1)) / math.log(tol) if 0 < tol < 1 else 0
    return max(share, check.iterations / most)

"""What the panel says of a solution or a fault."""

from __future__ import annotations

import numpy as np

from .._api.solution import Solution
from .._cli.figures import brief
from .._diagnostics.errors import GputvError
from .._diagnostics.messages import Keyword, Message

_CONTROLS = {
    "prepare_psf": '"The PSF is a picture of a bead"',
    "psf": "a PSF",
    "sigma": "the noise level",
    "missing": "a mask",
    "flat": "a flat region",
    "second": "a second exposure",
}


def sentence(text: str) -> str:
    return f"{text}." if text.startswith("gputv") else f"{text[:1].upper()}{text[1:]}."


def fault(error: Exception) -> str:
    expected = isinstance(error, ValueError | TypeError | ImportError | OSError | FloatingPointError)
    if isinstance(error, GputvError):
        return Message(*error.args).spelt(_as_control)
    return str(error) if expected else f"{type(error).__name__}: {error}"


def _as_control(keyword: Keyword) -> str:
    name = _CONTROLS.get(keyword.name, keyword.name)
    return name if keyword.value is ... or keyword.name == "missing" else f"{name} {keyword.value}"


def notes(solution: Solution | None, warned: list[str]) -> list[str]:
    """The solution's own, and any other warnings."""
    texts = dict.fromkeys([*(solution.notes if solution else ()), *warned])
    return [Message(text).spelt(_as_control) for text in texts]


def figures(solution: Solution, chosen: Solution | None) -> str:
    """``chosen`` is the call that chose the weight, if there is a weight."""
    lines = []
    if chosen is not None:
        level = "not estimated" if chosen.sigma is None else brief(chosen.sigma)
        lines.append(f"Noise level {level}, weight {brief(solution.weight)}")
    if solution.gap is None:
        lines.append(f"No proven gap, after {solution.iterations} iterations")
    else:
        relative = solution.gap / solution.energy if solution.energy else 0.0
        lines.append(f"Relative gap {relative:.1e}, after {solution.iterations} iterations")
    if solution.rms_bound is not None and np.isfinite(solution.rms_bound):
        lines.append(f"Within {solution.rms_bound:.2g} RMS of the exact minimiser")
    return "\n".join(lines)

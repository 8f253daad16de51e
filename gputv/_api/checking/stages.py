"""Checks ``refine`` and ``debias``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._backends.shrinkage import MOST_AXES
from ..._diagnostics.errors import ParameterTypeError, UnsupportedError
from ..._diagnostics.messages import Keyword, Name, Sentence
from ..._problems.models import TwoStep
from ..problem import Problem
from .request import Request

_STAGES = ("refine", "debias")


def asked(problem: Problem) -> tuple[bool, bool]:
    for name in _STAGES:
        if not isinstance(value := getattr(problem, name), bool | np.bool_):
            raise ParameterTypeError((Name(name), f" must be True or False, not {value!r}"), parameter=name)
    return bool(problem.refine), bool(problem.debias)


def _obstacle(request: Request, name: str, blurred: bool) -> tuple[str, Sentence | None] | None:
    if blurred or len(request.observations) > 1:
        return "follows only a denoising, with no blur or further terms", None
    if request.keep_known:
        return "would move the known pixels", ("to denoise them too, use denoise with ", Name("missing"))
    if request.primary.noise.removes_outliers:
        return "is for Gaussian and photon noise", ("mark the impulses with ", Name("missing"))
    if name == "debias":
        is_convex = not isinstance(request.model, TwoStep)
        return None if is_convex else ("needs a model of one step", ("use ", Keyword("model", "tgv")))
    if request.layout.is_complex:
        return "needs real values", "give the real and imaginary parts as two channels"
    if any(request.maps):
        return "follows the noise, and so takes no weight map or confidence", None
    if len(request.layout.kept) > MOST_AXES:
        return f"takes at most {MOST_AXES} spatial axes", None
    return None


def check_served(request: Request, blurred: bool) -> None:
    for name in _STAGES:
        if getattr(request, name) and (found := _obstacle(request, name, blurred)):
            raise UnsupportedError((Name(name), f" {found[0]}"), found[1], name)


def surveyed(problem: Problem, request: Request) -> Problem | None:
    """The automatic call that finds the noise for ``refine``, unless this one does, in the best basis."""
    is_coupled = request.channels == "coupled" and request.layout.channels > 1
    if not request.refine or (request.chooses_weight and request.rule == "sure" and not is_coupled):
        return None
    plain = replace(problem, weight=None, rule=None, model="tv", refine=False, debias=False)
    return replace(plain, channels=None, bounds=None, noise="gaussian") if is_coupled else plain

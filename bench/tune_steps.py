"""Fits the constants in ``gputv/_solvers/steps/recipes.py``, and prints a column for each recipe.

A seeded random search starts from the recipe as it stands. It minimises the mean logarithm of the work to a
loose and to a tight tolerance, on images from scikit-image. The benchmarks use other images. It sees only the
gap, so check the time to equal accuracy with ``python -m bench`` before you adopt its result.
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gputv import PDR, Mixed, Problem, psf
from gputv._backends.selection import native_backend
from gputv._problems.energy import Energy
from gputv._solvers.methods.pdr.iteration import DouglasRachford
from gputv._solvers.planning import plan
from gputv._solvers.starting import from_coarser, from_data
from gputv._solvers.steps.recipes import RECIPES, Recipe
from gputv._solvers.steps.rules import Given, scheduled

from . import scenes
from .engine import energy_of

_MOST = 2500


def _has_blur(kind: str) -> bool:
    return kind.startswith(("blurred", "inexact", "local"))


def _problems(kind: str) -> Iterator[tuple[np.ndarray, float | None, dict[str, Any]]]:
    size = 160 if _has_blur(kind) else 192
    a, b, c, d = (
        scenes.load(name)[::2, ::2][:size, -size:] for name in ("camera", "astronaut", "coffee", "brick")
    )
    noise, pepper = scenes.gaussian_noise, scenes.salt_and_pepper
    draw = np.random.default_rng(0).random(a.shape)
    scratches = (np.indices(a.shape).sum(axis=0) % 50 < 6) | (np.indices(a.shape)[0] % 64 < 8)
    if kind == "gaussian":
        for image, sigma, weight in [
            (a, 0.1, 0.1),
            (b, 0.1, 0.07),
            (c, 0.1, 0.3),
            (d, 0.1, 0.1),
            (b, 0.02, 0.01),
            (a, 0.05, 0.05),
            (c, 0.02, 0.1),
            (a, 0.1, 0.5),
            (b, 0.25, 0.25),
            (d, 0.05, 0.2),
            (a, 0.02, 0.012),
            (c, 0.01, 0.004),
            (d, 0.03, 0.015),
        ]:
            yield noise(image, sigma), weight, {}
        colour = scenes.load("astronaut", colour=True)[:size, 160 : 160 + size]
        yield noise(colour, 0.03), 0.03, {}
        yield noise(colour[..., 0] - colour[..., 2], 0.05) / 2**0.5, 0.03, {}  # a chroma
    elif kind == "volume":
        cells = scenes.cells(48, 1)
        pan = np.stack([b[k : k + 64, 40:104] for k in range(32)])
        for image, sigma, weight in [
            (cells, 0.1, 0.1),
            (cells, 0.2, 0.12),
            (cells, 0.03, 0.015),
            (cells, 0.05, 0.15),
            (pan, 0.1, 0.06),
            (pan, 0.04, 0.04),
        ]:
            yield noise(image, sigma), weight, {}
    elif kind == "started+gaussian":
        for image, sigma, weight in [
            (a, 0.1, 1.5),
            (b, 0.1, 4),
            (c, 0.03, 0.9),
            (c, 0.1, 2.5),
            (a, 0.02, 5),
        ]:
            yield noise(scenes.resized(image, (256, 256)), sigma), weight, {}
    elif kind == "poisson":
        for image, peak, weight in [
            (a, 30, 0.3),
            (b, 5, 0.7),
            (c, 300, 0.07),
            (d, 30, 0.6),
            (b**3, 50, 0.2),
            (a, 1000, 0.1),
        ]:
            yield scenes.photons(image, peak), weight, {"noise": "poisson"}
    elif kind == "strong+poisson":
        for image, rate, weight in [(a, 0.1, 16), (b, 0.3, 6), (c, 1, 2.5), (d, 10, 6), (a, 250, 2.5)]:
            yield scenes.photons(image, rate), weight, {"noise": "poisson"}
    elif kind == "impulse":
        for image, share, weight in [
            (a, 0.25, 0.67),
            (b, 0.3, 1.0),
            (c, 0.1, 0.5),
            (d, 0.5, 0.9),
            (b, 0.02, 0.4),
            (a, 0.1, 1.5),
        ]:
            yield pepper(image, share), weight, {"noise": "impulse"}
        yield pepper(noise(c, 0.05), 0.05), 0.8, {"noise": Mixed(1, 1)}
    elif kind == "started+missing":
        disc, wide = (np.hypot(*(np.indices(a.shape) - centre)) < r for centre, r in [(90, 30), (120, 45)])
        blots = np.kron(draw[:12, :12] < 0.15, np.ones((16, 16), bool))
        for image, hidden in [
            (a, wide),
            (b, disc),
            (c, disc),
            (c, wide),
            (b, blots),
            (d, scratches),
            (a, draw < 0.95),
        ]:
            yield image, None, {"missing": hidden, "keep_known": True}
        yield noise(a, 0.05), 0.04, {"missing": disc}
        sky = np.rint(255 * scenes.resized(c[::24, ::24], a.shape)) / 255
        yield sky, None, {"missing": wide, "keep_known": True}
    elif kind == "missing":
        for image, hidden in [(a, draw < 0.5), (b, scratches), (c, draw < 0.85), (d, scratches)]:
            yield image, None, {"missing": hidden, "keep_known": True}
        yield noise(a, 0.05), 0.04, {"missing": scratches}
        yield noise(b, 0.1), 0.08, {"missing": draw < 0.3}
    else:
        for image, weight, options in _blurred_problems(kind.partition("+")[2], [a, b, c, d]):
            lights = image > np.percentile(image, 98) if "impulse" not in kind else draw < 0.05
            yield image, weight, options | ({"missing": lights} if "inexact" in kind else {})


def _blurred_problems(
    noise: str, images: list[np.ndarray]
) -> Iterator[tuple[np.ndarray, float, dict[str, Any]]]:
    (a, b, c, d), gaussian, pepper = images, scenes.gaussian_noise, scenes.salt_and_pepper
    line, shake, soft, defocus = psf.motion(15, 30), scenes.shake(17), psf.gaussian(1.5), psf.disk(4)
    if noise == "impulse":
        yield pepper(scenes.blurred(a, line), 0.5), 0.1, {"noise": noise, "psf": line}
        yield pepper(scenes.blurred(b, defocus), 0.2), 0.05, {"noise": noise, "psf": defocus}
        yield pepper(gaussian(scenes.blurred(d, shake), 0.01), 0.1), 0.1, {"noise": noise, "psf": shake}
        yield pepper(gaussian(scenes.blurred(c, soft), 0.05), 0.04), 0.3, {"noise": Mixed(1, 1), "psf": soft}
    elif noise == "poisson":
        for image, kernel, peak, weight in [
            (a, line, 1000, 0.006),
            (b, soft, 30, 0.08),
            (c, defocus, 200, 0.015),
            (b**4, soft, 100, 0.02),
            (np.maximum(c - 0.5, 0), shake, 3000, 0.003),
        ]:
            yield scenes.photons(scenes.blurred(image, kernel), peak), weight, {"noise": noise, "psf": kernel}
    else:
        for image, kernel, sigma, weight in [
            (a, line, 0.01, 0.001),
            (b, soft, 0.05, 0.01),
            (c, defocus, 0.003, 0.0002),
            (b, line, 0.03, 0.005),
            (c, shake, 0.003, 0.0001),
            (d, shake, 0.01, 0.002),
            (a, soft, 0.01, 0.0005),
        ]:
            yield gaussian(scenes.blurred(image, kernel), sigma), weight, {"psf": kernel}


def _energies(kind: str, order: int) -> list[Energy]:
    model = "tv" if order == 1 else "tgv"
    return [
        energy_of(Problem(image.astype(np.float32), weight, model=model, **options))
        for image, weight, options in _problems(kind)
    ]


def _started(energy: Energy, recipe: Recipe, kind: str) -> DouglasRachford:
    method = PDR(preconditioner="gauss-seidel" if "local" in kind else None)
    if kind.startswith("started"):
        return from_coarser(
            plan(energy, method), native_backend().workspace(energy.grid, energy.dtype), recipe
        )
    return from_data(plan(energy, method, steps=recipe), native_backend())


class _Least(NamedTuple):
    energy: float
    image: np.ndarray


def _least(energy: Energy, recipe: Recipe, kind: str) -> _Least:
    """From a long run, where the gap alone cannot judge a short one."""
    solver, holes = _started(energy, recipe, kind), kind.endswith("missing")
    gapless = energy.regulariser.order == 2 and _has_blur(kind)
    return _Least(solver.advance(8 * _MOST if holes else _MOST if gapless else 1).energy, solver.image())


def _iterations(
    kind: str, energy: Energy, recipe: Recipe, least: _Least, tolerances: list[float]
) -> list[float]:
    """Iterations to each tolerance, interpolated between checks. Without a gap, the true error counts."""
    solver, before = _started(energy, recipe, kind), (1, 1.0)
    found: list[float] = []
    while len(found) < len(tolerances):
        check = solver.advance(max(solver.position // 3, int(min(2 * solver.check_cost, 20)), 3))
        error = max(check.error if check.gap is not None else 3 * (check.energy / least.energy - 1), 1e-9)
        if kind.endswith("missing"):
            wrong = (solver.image() - least.image)[np.isnan(energy.direct.data)]
            error = max(error, min(check.error, 1.0), float(np.mean((4 * wrong) ** 2)))
        for tol in tolerances[len(found) :]:
            if error <= tol:
                share = math.log(before[1] / tol) / math.log(before[1] / error)
                found.append(before[0] * (solver.position / before[0]) ** share)
            elif solver.position > _MOST:
                found.append(solver.position * math.sqrt(min(error, 1.0) / tol))
        before = (solver.position, min(error, 1.0))
    return found


def fit(kind: str, order: int, trials: int) -> Recipe:
    energies, best = _energies(kind, order), RECIPES[kind, order]
    least = [_least(energy, best, kind) for energy in energies]
    tolerances = (
        [1e-3] if _has_blur(kind) or kind.endswith("missing") else [1e-3, 1e-5 if order == 1 else 1e-4]
    )

    def score(recipe: Recipe) -> float:
        counts = [
            _iterations(kind, energy, recipe, value, tolerances)
            for energy, value in zip(energies, least, strict=True)
        ]
        shares = [9 if kind.startswith("started") else 3, 1][
            : len(tolerances)
        ]  # most calls have the default tolerance
        return float(np.average(np.log(counts).mean(axis=0), weights=shares)) + math.log(4 + recipe.sweeps)

    anchored = kind not in ("gaussian", "volume", "started+gaussian", "blurred")
    factors = [
        "step",
        "rate",
        "length",
        *["second"] * (order - 1),
        *["data", "data_rate"] * anchored,
        *["bounding"] * ("poisson" in kind and _has_blur(kind)),
    ]
    terms = {
        "locality": 0.4,
        "relaxation": 0.08,
        "step_power": 0.3,
        "rate_power": 0.3,
        "data_power": 0.3 * anchored,
        "omega": 0.2 * (not _has_blur(kind)),
    }
    rng, lowest = np.random.default_rng(0), score(best)
    for _ in range(trials):
        moves = iter((0.6 * rng.standard_normal(20) * (rng.random(20) < 0.35)).tolist())
        changes = {name: getattr(best, name) * 2 ** next(moves) for name in factors}
        changes |= {name: getattr(best, name) + size * next(moves) for name, size in terms.items()}
        trial = best._replace(
            **changes, sweeps=best.sweeps + round(next(moves) * 1.5) * (not _has_blur(kind))
        )
        allowed = 0 < trial.sweeps < 3 and 0 <= trial.locality <= 1 and trial.length < 1000
        allowed &= max(trial.relaxation, trial.omega) <= 1.95
        if allowed and trial != best and (scored := score(trial)) < lowest - 0.002:
            best, lowest = trial, scored
    # The first check should come a little before the easier problems are done.
    firsts = [
        _iterations(kind, energy, best, value, [1e-3])[0]
        for energy, value in zip(energies, least, strict=True)
    ]
    unit, linear = (
        np.log(
            [
                scheduled(e, Given(), _has_blur(kind), best._replace(effort=1, effort_power=n)).effort
                for e in energies
            ]
        )
        for n in (0, 1)
    )
    strengths, efforts = linear - unit, np.log(firsts) - unit
    power = float(np.polyfit(strengths, efforts, 1)[0]) if strengths.std() > 0.3 else best.effort_power
    best = best._replace(effort=math.exp(np.quantile(efforts - power * strengths, 0.3)), effort_power=power)
    print(
        "    #",
        [
            [round(n) for n in _iterations(kind, e, best, v, tolerances)]
            for e, v in zip(energies, least, strict=True)
        ],
    )
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(dict.fromkeys(kind for kind, _ in RECIPES)))
    parser.add_argument("--trials", type=int, default=300, help="for each recipe")
    arguments = parser.parse_args()
    for kind in arguments.kinds:
        for order in (order for name, order in RECIPES if name == kind):
            print(f"{kind}, order {order}")
            for name, value in fit(kind, order, arguments.trials)._asdict().items():
                print(f"{name:14}{value:.3g}", flush=True)


if __name__ == "__main__":
    main()

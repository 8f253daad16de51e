"""Fits the constants of the noise model, and prints the record for ``gputv/_noise/constants.py``.

It lowers the error of the default call on real pairs, on photographs with simulated noise and on generated
scenes, with a steep penalty where a result is worse than its input. Scenes that are held out take no part.
The folder is that of ``bench.pairs``. It starts from today's constants, and is repeatable.
"""

from __future__ import annotations

import argparse
import functools
import itertools
import math
import multiprocessing
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy.optimize import differential_evolution

import gputv
from gputv._noise import verdict
from gputv._noise.constants import FITTED, Constants, Signs
from gputv._noise.survey import Survey
from tests.noise import kinds
from tests.noise import scenes as generated

from . import pairs, scenes

_TRUSTS = np.array([0, 0.2, 0.55, 1])
_POWERS = ("stake_power", "excess_power", "ending_power", "if_rounded")
# The constants that a walk moves, each with its step. The rest of the verdict's are fitted together.
_STEPS = {
    "floor_slack": 0.5,
    "looser": 0.1,
    "discount": 0.25,
    "most_doubt": 0.005,
    "quiet_slack": 1.5,
    "flat_hump": 0.2,
    "most_raised": 0.3,
    "texture_tail": 0.04,
    "coarse_slope": 0.15,
    "even_softness": 0.15,
    "margin": 0.05,
    "white_margin": 0.1,
    "chroma_share": 0.3,
    "least_explained": 0.03,
    "unseen_detail": 5e-5,
}
_PHOTOGRAPHS = ("camera", "astronaut", "coffee", "chelsea", "brick", "grass", "gravel", "text")
# Each undoes itself. They give other patches, so that the fit does not rest on the chance in one sample.
_VIEWS: list[Callable[[np.ndarray], np.ndarray]] = [
    lambda image: image,
    lambda image: image[::-1],
    lambda image: image[::-1, ::-1],
    lambda image: image.swapaxes(0, 1),
]
_SHAPES = ((30_000,), (64, 80), (256, 256), (48, 56, 64), (10, 96, 96))
_SIMULATED = [
    getattr(kinds, name)
    for name in ["smoothed", "resampled", "jpeg", "back_projected", "speckled", "photons", "streaked"]
]
_HARMFUL = 20 * math.log10(1.1)  # dB above the input's error, from which the penalty starts
_PENALTY = 10.0
_STRICTNESS = 0.03  # dB that a limit must gain by growing e times. Scenes that it has not seen need it small.
_SCENES = 3.0  # the generated scenes count as this many sets


class Case(NamedTuple):
    group: str
    image: np.ndarray
    score: Callable[[np.ndarray], float]  # in dB


def _with_truth(group: str, clean: np.ndarray, noisy: np.ndarray) -> Case:
    return Case(
        group, noisy.astype(np.float32), functools.partial(scenes.psnr, truth=clean.astype(np.float32))
    )


def _viewed(
    score: Callable[[np.ndarray], float], view: Callable[[np.ndarray], np.ndarray], image: np.ndarray
) -> float:
    return score(view(image))


@functools.cache
def _cases(folder: Path, seeds: int) -> list[Case]:
    real = pairs.load(folder)
    cases = [
        Case(name, view(p.image), functools.partial(_viewed, p.score, view))
        for name in real
        for p in real[name]
        for view in _VIEWS[:seeds]
        if p.psf is None
    ]
    rng = np.random.default_rng(0)
    for name in _PHOTOGRAPHS:
        clean = 255 * scenes.load(name)[:256, :384].astype(float)
        noisy = [clean + sigma * rng.standard_normal(clean.shape) for sigma in (10, 25)]
        noisy += [kind(clean, rng) for kind in (kinds.photons, kinds.smoothed, kinds.jpeg)]
        cases += [_with_truth("photographs", clean, image) for image in noisy]
    for shape, kind in itertools.product(_SHAPES, _SIMULATED):
        if len(shape) == 2 or kind in (kinds.smoothed, kinds.photons, kinds.streaked):
            for seed in range(seeds + 1):
                clean = kinds.landscape(shape, seed + 10)
                cases.append(_with_truth("shapes", clean, kind(clean, rng)))
    for seed in range(seeds + 1):
        clean = kinds.landscape((200, 200), seed + 10)[..., None] * rng.uniform(0.5, 1, 3)
        cases.append(_with_truth("shapes", clean, kinds.demosaiced(clean, rng)))
        clean = kinds.foliage((256, 256), seed + 10)
        cases += [_with_truth("foliage", clean, clean + rng.normal(0, s, clean.shape)) for s in (5, 15, 25)]
    for kind, seed in itertools.product(generated.FITTED, range(seeds)):
        cases += [_with_truth("scenes", clean, noisy) for _, clean, noisy in generated.cases(kind, seed)]
    return cases


def _change(source: tuple[Path, int], constants: Constants, index: int) -> float:
    """In dB, the error of the default call over that of its input."""
    case = _cases(*source)[index]
    with mock.patch.object(Survey, "constants", constants), warnings.catch_warnings(action="ignore"):
        gputv.set_threads(1)
        return case.score(case.image) - case.score(gputv.denoise(case.image))


def _by_trust(source: tuple[Path, int], constants: Constants, index: int) -> tuple[Any, list[float]]:
    """The evidence on a case's first component, if it needed any, and its `_change` at each trust in that."""
    seen: list[verdict.Evidence] = []
    score, changes = verdict.score, []

    def forced(trust: float, found: verdict.Evidence, constants: Constants) -> Any:
        seen.append(found)
        return verdict.WIDTH * (trust - 0.5) if len(seen) == 1 else score(found, constants)

    for trust in _TRUSTS:
        seen.clear()
        with mock.patch.object(verdict, "score", functools.partial(forced, trust)):
            changes.append(_change(source, constants, index))
        if not seen:
            return None, changes * len(_TRUSTS)
    return seen[0], changes


def _loss(changes: np.ndarray, shares: np.ndarray) -> float:
    harm = np.maximum(changes - _HARMFUL, 0)
    return float(shares @ (changes + _PENALTY * harm * (1 + harm / 3)))


def _with_verdict(constants: Constants, x: np.ndarray) -> Constants:
    """From the logarithms of the limits, and then the powers."""
    limits = Signs(*np.exp(x[: len(Signs._fields)]).tolist())
    return constants._replace(limits=limits, **dict(zip(_POWERS, x[len(limits) :].tolist(), strict=True)))


def fit_verdict(constants: Constants, tables: list[tuple[Any, list[float]]], shares: np.ndarray) -> Constants:
    """These constants only choose the trust, so every trial of them is a look-up."""
    judged = [index for index, (found, _) in enumerate(tables) if found is not None]
    signs, *rest = zip(*[tables[index][0] for index in judged], strict=True)
    evidence = verdict.Evidence(Signs(*np.transpose(signs)), *map(np.array, rest))  # type: ignore[arg-type]
    table, rows = np.array([tables[index][1] for index in judged]), np.arange(len(judged))

    def changes(score: np.ndarray) -> np.ndarray:
        place = np.interp(verdict.trust(score), _TRUSTS, np.arange(len(_TRUSTS)))
        below = np.minimum(place.astype(int), len(_TRUSTS) - 2)
        return table[rows, below] + (place - below) * np.diff(table)[rows, below]

    def loss(x: np.ndarray) -> float:
        # Other images will score a little differently, so a fit that only just passes these is no good.
        score = verdict.score(evidence, _with_verdict(constants, x))
        losses = [_loss(changes(score + shift), shares[judged]) for shift in (-0.25, 0.0, 0.25)]
        return float(np.mean(losses) + _STRICTNESS * x[: len(Signs._fields)].mean())

    start = np.array([*np.log(constants.limits), *[getattr(constants, name) for name in _POWERS]])
    bounds = [(x - 1, x + 1) for x in start[: -len(_POWERS)]] + [(0, 2)] * len(_POWERS)
    found = differential_evolution(loss, bounds, x0=start, rng=0, maxiter=150, popsize=8, tol=0, polish=False)
    return _with_verdict(constants, found.x)


def walk(constants: Constants, loss: Callable[[Constants], float]) -> Constants:
    """Each constant in turn takes steps for as long as they clearly help."""
    least = loss(constants)
    for name, step in _STEPS.items():
        for move in (step, -step):
            start = constants
            while (value := getattr(constants, name) + move) >= 0:
                if (found := loss(tried := constants._replace(**{name: value}))) > least - 0.001:
                    break
                constants, least = tried, found
            if constants != start:
                break
        print(f"{name} = {getattr(constants, name):.3g}, loss {least:.3f}", flush=True)
    return constants


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=4, help="Of each generated scene. The walk takes one.")
    parser.add_argument("--without", help="A real set to leave out, so that it is an honest test")
    parser.add_argument("--only", choices=["walk", "verdict"])
    arguments, constants = parser.parse_args(), FITTED

    def shares(source: tuple[Path, int]) -> np.ndarray:
        groups = [case.group for case in _cases(*source)]
        counted = {"scenes": _SCENES, arguments.without: 0.0}
        found = np.array([counted.get(group, 1.0) / groups.count(group) for group in groups])
        return found / found.sum()

    def each(function: Callable[..., Any], source: tuple[Path, int], constants: Constants) -> list[Any]:
        return pool.map(functools.partial(function, source, constants), range(len(_cases(*source))), 8)

    with multiprocessing.get_context("spawn").Pool() as pool:
        few, many = (arguments.folder, 1), (arguments.folder, arguments.seeds)
        if arguments.only != "verdict":
            constants = walk(constants, lambda c: _loss(np.array(each(_change, few, c)), shares(few)))
        if arguments.only != "walk":
            constants = fit_verdict(constants, each(_by_trust, many, constants), shares(many))
        changes, groups = np.array(each(_change, few, constants)), np.array([c.group for c in _cases(*few)])
    for name, value in constants._asdict().items():
        shown = ", ".join(f"{v:.3g}" for v in np.ravel(value))
        print(f"{name} = {'Signs' * (name == 'limits')}{f'({shown})' if np.ndim(value) else shown}")
    for group in dict.fromkeys(groups):
        gains = -changes[groups == group]
        print(f"{group}: gains {gains.mean():.2f} dB, and at least {gains.min():.2f}")


if __name__ == "__main__":
    main()

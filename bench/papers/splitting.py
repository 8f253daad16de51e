"""The six problems of Bredies and Sun, with their parameters, on 256 x 256 images in float64.

Their step σ and scaling τ are ``step = σ τ²`` here. ``data_step`` is ``1/σ`` in PDR, and ``σ`` where the
data term has a dual variable. Blurs are periodic, as theirs are.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gputv
from gputv import PDR, ChambollePock, Problem
from gputv._backends.base import Backend
from gputv._problems.convolution import Blur
from gputv._solvers.methods.base import Method

from .. import plain, scenes
from ..engine import energy_of, iteration
from ..tables import table
from . import rivals

Advance = Callable[[int], float]  # runs that many iterations, and returns the error
_MOST = 6000


class Entry(NamedTuple):
    name: str
    advance: Advance
    paper: str = ""  # its iteration counts


class Experiment(NamedTuple):
    title: str
    tolerances: tuple[float, ...]
    entries: list[Entry]


def _by_gap(problem: Problem, method: Method) -> Advance:
    solver = iteration(energy_of(problem), method)
    return lambda count: (solver.advance(count).gap or 0.0) / problem.image.size


def _by_energy(problem: Problem, method: Method, least: float) -> Advance:
    solver = iteration(energy_of(problem), method)
    return lambda count: solver.advance(count).energy / least - 1


def _least(problem: Problem) -> float:
    return gputv.solve(
        problem, tol=0, max_iter=3000 if problem.psf is not None else 20_000, full_output=True
    ).energy


def _rival(iterates: Iterator[np.ndarray], error: Callable[[np.ndarray], float]) -> Advance:
    return lambda count: error(next(itertools.islice(iterates, count - 1, None)))


def _variation(u: np.ndarray) -> float:
    return float(plain.lengths(plain.gradient(u)).sum())


def _l2_tv(clean: np.ndarray) -> Iterator[Experiment]:
    cases = [
        (0.05, 0, (1, 1), (2, 2), "5, 27", "7, 47"),
        (0.1, 0, (2, 2), (4, 2), "8, 51", "24, 173"),
        (0.2, 0.1, (4, 2), (14, 3), "16, 79", "68, 435"),
        (0.5, 0.1, (12, 3), (45, 3), "33, 189", "222, 1271"),
    ]
    for weight, sigma, loose, tight, counts, fista in cases:
        problem = Problem(f := scenes.gaussian_noise(clean, sigma), weight)
        entries = [
            Entry("automatic", _by_gap(problem, PDR())),
            Entry(
                f"PDRQ{loose}",
                _by_gap(problem, PDR(loose[0], sweeps=loose[1])),
                counts.split(", ")[0] + ", -",
            ),
            Entry(
                f"PDRQ{tight}",
                _by_gap(problem, PDR(tight[0], sweeps=tight[1])),
                "-, " + counts.split(", ")[1],
            ),
            Entry("accelerated Chambolle-Pock", _by_gap(problem, ChambollePock(8**-0.5))),
            Entry(
                "FISTA",
                _rival(
                    rivals.fista(f, weight),
                    partial(rivals.gap_per_pixel, f, weight),
                ),
                fista,
            ),
        ]
        yield Experiment(f"L2-TV, α = {weight}", (1e-4, 1e-6), entries)


def _by_energies(
    title: str,
    problem: Problem,
    tolerances: tuple[float, ...],
    least: float,
    methods: dict[str, tuple[Method, str]],
) -> Experiment:
    methods = {"automatic": (PDR(), ""), **methods}
    return Experiment(
        title,
        tolerances,
        [Entry(name, _by_energy(problem, method, least), paper) for name, (method, paper) in methods.items()],
    )


def experiments(clean: np.ndarray) -> Iterator[Experiment]:
    yield from _l2_tv(clean)

    problem = Problem(f := scenes.salt_and_pepper(clean, 0.25), 2 / 3, noise="impulse")
    least = _least(problem)
    methods: dict[str, tuple[Method, str]] = {
        "PDR": (PDR(10, 10, 1), "100, 235, 475"),
        "PDRQ": (PDR(16, 16, 1), "111, 227, 450"),
        "Chambolle-Pock": (ChambollePock(0.02), "214, 528, 779"),
    }
    found = _by_energies("L1-TV", problem, (1e-4, 1e-5, 1e-6), least, methods)
    admm = _rival(
        rivals.admm(f, 2 / 3, 20), lambda u: float(abs(u - f).sum() + 2 / 3 * _variation(u)) / least - 1
    )
    yield found._replace(entries=[*found.entries, Entry("ADMM", admm, "250, 617, 903")])

    psf = gputv.psf.motion(40, 20)
    problem = Problem(
        f := scenes.gaussian_noise(scenes.blurred(clean, psf, True), 0.01), 5e-4, psf=psf, boundary="periodic"
    )
    least, blur = _least(problem), Blur(psf, f.shape, f.dtype, Backend())
    found = _by_energies(
        "L2-TV deblurring", problem, (1e-4, 1e-5, 1e-6), least, {"PDRQ": (PDR(1 / 15), "138, 185, 531")}
    )
    theirs = _rival(
        plain.deblur(f, blur.transfer, 5e-4, 6),
        lambda u: float(((blur.forward(u) - f) ** 2).sum() / 2 + 5e-4 * _variation(u)) / least - 1,
    )
    yield found._replace(entries=[*found.entries, Entry("Chambolle-Pock", theirs, "270, 521, 939")])

    psf = gputv.psf.motion(30, 20)
    problem = Problem(
        scenes.salt_and_pepper(scenes.blurred(clean, psf, True), 0.5),
        0.1,
        noise="impulse",
        psf=psf,
        boundary="periodic",
    )
    methods = {"PDRQ": (PDR(0.2, 5), "205, 1148"), "Chambolle-Pock": (ChambollePock(0.05), "626, 2164")}
    yield _by_energies("L1-TV deblurring", problem, (1e-4, 1e-5), _least(problem), methods)

    problem = Problem(scenes.gaussian_noise(clean, 0.1), 0.1, model="tgv")
    gaps: dict[str, Method] = {
        "automatic": PDR(),
        "automatic, on their gap (48)": PDR(modified_gap=True),
        **{f"PDRQ({step})": PDR(step, sweeps=1) for step in (3, 10, 30)},
        "Chambolle-Pock": ChambollePock(0.05),
    }
    yield Experiment(
        "L2-TGV", (1e-4, 1e-6), [Entry(name, _by_gap(problem, method)) for name, method in gaps.items()]
    )

    problem = Problem(scenes.salt_and_pepper(clean, 0.3), 1.0, model="tgv", noise="impulse")
    methods = {"PDR": (PDR(90, 10, 1), "396, 1408"), "Chambolle-Pock": (ChambollePock(0.01), "1761, 9897")}
    yield _by_energies("L1-TGV", problem, (1e-4, 1e-5), _least(problem), methods)


def _curve(advance: Advance, tol: float) -> list[tuple[int, float]]:
    curve, done = [(0, math.inf)], 0
    while curve[-1][1] > tol and done < _MOST:
        done += (count := 1 + done // 30)
        curve.append((done, advance(count)))
    return curve[1:]


def run(image: str, output: Path) -> None:
    from matplotlib.figure import Figure

    figure, rows = Figure(figsize=(12, 10), layout="constrained"), []
    panels: Any = figure.subplots(3, 3).flat
    for panel, (title, tolerances, entries) in zip(
        panels, experiments(scenes.load(image, 256).astype(float)), strict=True
    ):
        for name, advance, paper in entries:
            curve = _curve(advance, tolerances[-1])
            counts = [
                next((str(k) for k, error in curve if error <= tol), f"over {_MOST}") for tol in tolerances
            ]
            rows.append(
                [
                    title * (name == "automatic"),
                    ", ".join(f"1e{math.log10(t):.0f}" for t in tolerances) * (name == "automatic"),
                    name,
                    paper,
                    ", ".join(counts),
                ]
            )
            panel.loglog(*zip(*curve, strict=True), label=name, linewidth=2.5 if name == "automatic" else 1)
            panel.legend(fontsize=8)
        measure = "gap per pixel" if "deblurring" not in title and "L2" in title else "relative energy error"
        panel.set(title=title, xlabel="iteration", ylabel=measure, ylim=(tolerances[-1] / 2, None))
    print(table(["Problem", "Tolerances", "Method", "Paper", "Here"], rows))
    figure.savefig(output / "convergence.png", dpi=80)

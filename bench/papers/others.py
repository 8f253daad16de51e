"""The experiments of the papers on semismooth Newton, gradient denoising and subspace correction."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
from PIL import Image

import gputv
from gputv import DRPCG, PDR, Huber, Newton, Problem, Subspace
from gputv._solvers.methods.research.newton import SemismoothNewton

from .. import plain, scenes
from ..engine import energy_of, iteration
from ..tables import table


def _newton(
    clean: np.ndarray, sigma: float, weight: float, model: Huber
) -> tuple[SemismoothNewton, list[tuple[float, int, np.ndarray]]]:
    """The solver at a residual of 1e-6, and each step's residual, infeasible duals and image."""
    solver = iteration(
        energy_of(Problem(scenes.gaussian_noise(clean.astype(float), sigma), weight, model=model)), Newton()
    )
    assert isinstance(solver, SemismoothNewton)
    steps = [(1.0, 0, solver.u)]
    while steps[-1][0] > 1e-6 and len(steps) < 100:
        residual = solver.advance(1).residual or 0.0
        steps.append((residual, int((plain.lengths(solver.p) > weight * (1 + 1e-5)).sum()), solver.u))
    return solver, steps


def newton(image: str) -> None:
    picture, rows = Image.fromarray(scenes.load(image, 512)), []
    cases = [
        (256, 0.2, 0.35, 2, "11, 48"),
        (256, 0.5, 0.9, 2, "12, 58"),
        (256, 0.8, 1.35, 2, "13, 61"),
        (128, 0.5, 0.9, 2, "11, 51"),
        (512, 0.5, 0.9, 2, "11, 57"),
        (256, 0.5, 0.9, 2.5, "20, 61"),
    ]
    for side, sigma, weight, r, paper in cases:
        solver, steps = _newton(
            np.asarray(picture.resize((side, side))), sigma, weight, Huber(1e-3 if r == 2 else 2.5e-5, r)
        )
        rows.append([side, sigma, weight, r, paper, f"{len(steps) - 1}, {sum(solver.krylov_steps)}"])
    print(table(["Side", "Noise", "α", "r", "Paper: Newton and Krylov steps", "Here"], rows))

    solver, steps = _newton(np.asarray(picture), 0.1, 0.08, Huber(1e-3))
    solver.advance(2)
    errors = [float(np.linalg.norm(u - solver.u)) for _, _, u in steps]
    paper_rates: list[object] = [
        0.412,
        0.391,
        0.361,
        0.315,
        0.265,
        0.249,
        0.272,
        0.239,
        0.143,
        0.086,
        0.009,
        0.0,
    ]
    lines = [
        [
            k,
            f"{residual:.1e}",
            solver.krylov_steps[k - 1],
            infeasible,
            solver.step_lengths[k - 1],
            f"{errors[k] / errors[k - 1]:.3f}",
            *(paper_rates[k - 1 : k] or [""]),
        ]
        for k, (residual, infeasible, _) in enumerate(steps)
        if k
    ]
    print(
        table(
            [
                "Step",
                "Relative residual",
                "CG steps",
                "Infeasible duals",
                "Length",
                "Error ratio",
                "Paper's ratio",
            ],
            lines,
        )
    )


_TABLE_1B = {
    "cameraman": [(30.53, 30.78), (27.09, 27.32), (23.15, 23.26)],
    "barbara": [(28.35, 28.49), (24.91, 25.06), (22.34, 22.46)],
}


def gradient_denoising(images: list[str]) -> None:
    rows = []
    for name in images:
        clean = scenes.load(name)
        for sigma, paper in zip(
            (0.05, 0.1, 0.25), _TABLE_1B.get(Path(name).stem, [("", "")] * 3), strict=True
        ):
            f, row = scenes.gaussian_noise(clean, sigma), [Path(name).stem, sigma]
            for model, theirs in zip(("dgtgv", "tgv"), paper, strict=True):
                began = time.perf_counter()
                quality = scenes.psnr(gputv.denoise(f, model=model, rule="discrepancy"), clean)
                row += [theirs, f"{quality:.2f} ({time.perf_counter() - began:.1f} s)"]
                closer = gputv.denoise(f, model=model, rule="discrepancy", strength=0.99)
                row.append(f"{scenes.psnr(closer, clean):.2f}")
            rows.append(row)
    print(
        table(
            [
                "Image",
                "Noise",
                "DGTGV, paper",
                "Here",
                "Radius 1% less",
                "MTGV, paper",
                "Here",
                "Radius 1% less",
            ],
            rows,
        )
    )

    f = scenes.gaussian_noise(scenes.load(images[0], 256), 0.1)
    methods = {
        f"{n} CG, {'with' if used else 'no'} preconditioner": DRPCG(0.1, 120, 1.0, n, used)
        for used in (False, True)
        for n in (1, 2, 3)
    }
    energy, lines = energy_of(Problem(f, 1.0, model="tgv")), []
    energy = energy.with_term(radius=0.1 * 256)
    for name, method in methods.items():
        began, solver = time.perf_counter(), iteration(energy, method)
        lines.append(
            [
                f"DR-PCG, {name}",
                *[f"{solver.advance(count).error:.1e}" for count in (100, 200)],
                f"{time.perf_counter() - began:.1f}",
            ]
        )
    began, solver = (
        time.perf_counter(),
        iteration(energy.weighted(0.09), PDR()),
    )
    lines.append(
        [
            "PDR, automatic",
            *[f"{solver.advance(count).error:.1e}" for count in (100, 200)],
            f"{time.perf_counter() - began:.1f}",
        ]
    )
    print(table(["MTGV by", "Relative gap at 100 iterations", "At 300", "Seconds"], lines))


def subspace(image: str) -> None:
    """Their quadratic term has no half, so 0.4 is ``l2 = 0.8``. The weight stands for their mesh width."""
    psf = gputv.psf.gaussian(2, size=15)
    f = scenes.salt_and_pepper(scenes.gaussian_noise(scenes.blurred(scenes.load(image, 128), psf), 0.1), 0.04)
    problem = Problem(f, 0.15, noise=gputv.Mixed(0.5, 0.8), psf=psf)
    least, rows = gputv.solve(problem, tol=0, max_iter=2000, full_output=True).energy, []
    methods: dict[str, PDR | Subspace] = {"PDR": PDR(), "1 subdomain": Subspace(1)}
    methods |= {
        f"{count} {splitting}, {'parallel' if parallel else 'sequential'}": Subspace(
            count, splitting, parallel
        )
        for count, splitting, parallel in [
            (4, "windows", False),
            (16, "windows", False),
            (64, "windows", False),
            (4, "stripes", False),
            (4, "windows", True),
            (16, "windows", True),
            (64, "windows", True),
        ]
    }
    for name, method in methods.items():
        solver, count, error, seconds = iteration(energy_of(problem), method), 0, 1.0, 0.0
        while error > 2e-3 and count < 40:
            began = time.perf_counter()
            found = solver.advance(stride := 10 if name == "PDR" else 1)
            count, error, seconds = (
                count + stride,
                found.energy / least - 1,
                seconds + time.perf_counter() - began,
            )
        rows.append(
            [
                name,
                count,
                f"{error:.1e}",
                "" if found.residual is None else f"{found.residual:.2g}",
                f"{seconds:.1f}",
            ]
        )
    print(table(["Method", "Iterations", "Relative energy error", "Multiplier indicator", "Seconds"], rows))

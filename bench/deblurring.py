"""Deblurring: time and quality beside scikit-image, how soon the proof comes, and peak memory.

``python -m bench.deblurring PAIRS``, where that folder has ``shake`` and ``widefield_3d``.
"""

from __future__ import annotations

import argparse
import time
import tracemalloc
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import signal
from skimage import restoration

import gputv
from gputv._system.timing import race

from . import scenes
from .engine import energy_of, iteration
from .tables import table

_STEPS = (5, 10, 20, 30, 50, 100, 200)


def _cases(pairs: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]]:
    """Each has a name, the blurred image, its PSF, the truth, and gputv's options."""
    for name, psf in (
        ("17-pixel motion", gputv.psf.motion(17, 30)),
        ("Gaussian of 2", gputv.psf.gaussian(2)),
    ):
        sharp = scenes.load("camera")
        blurred = scenes.gaussian_noise(signal.fftconvolve(sharp, psf, "valid").astype(np.float32), 0.01)
        yield f"camera, {name}", blurred, psf, sharp[tuple(slice(k // 2, -(k // 2)) for k in psf.shape)], {}
    blurred, psf, sharp = (
        tifffile.imread(pairs / "widefield_3d" / f"bars_{end}.tif") for end in ("blurred", "psf", "sharp")
    )
    # The blurred stack is in units of its own.
    blurred, sharp = blurred * (sharp.mean() / blurred.mean() / sharp.max()), sharp / sharp.max()
    yield "3-D bars", blurred, psf / psf.sum(), sharp, {}
    yield "3-D bars", blurred, psf / psf.sum(), sharp, {"boundary": "periodic"}


def _padded(restore: Callable[[np.ndarray], np.ndarray], image: np.ndarray, widths: list[int]) -> np.ndarray:
    """Its edges are continued. A picture then fades to its mean, since a seam would ring across all of it."""
    fades = [8 * k * (image.ndim == 2) for k in widths]
    padded = np.pad(image, [(k, k) for k in widths], "edge")
    padded = np.pad(padded, [(k, k) for k in fades], "linear_ramp", end_values=float(image.mean()))
    return restore(padded)[
        tuple(slice(k + f, k + f + n) for k, f, n in zip(widths, fades, image.shape, strict=True))
    ]


def _best(
    restorers: Mapping[str, Callable[[np.ndarray], np.ndarray]],
    blurred: np.ndarray,
    psf: np.ndarray,
    sharp: np.ndarray,
) -> tuple[str, Callable[[], np.ndarray]]:
    """By the truth, and with or without padding, which spares the rivals their ringing at the border."""
    calls = {
        f"{name}{', padded' * padded}": partial(
            _padded, restore, blurred, [padded * (k // 2) for k in psf.shape]
        )
        for name, restore in restorers.items()
        for padded in (False, True)
    }
    with np.errstate(all="ignore"):
        return max(calls.items(), key=lambda item: np.nan_to_num(scenes.psnr(item[1](), sharp)))


def rivals(pairs: Path) -> str:
    rows = []
    for name, blurred, psf, sharp, options in _cases(pairs):
        calls: dict[str, Callable[[], Any]] = {
            ", ".join(["gputv", *options.values()]): partial(gputv.deblur, blurred, psf, **options)
        }
        if not options:
            kernel = psf.astype(np.float32)
            lucy = {
                f"Richardson-Lucy, {n} steps": partial(
                    restoration.richardson_lucy, psf=kernel, num_iter=n, clip=False
                )
                for n in _STEPS
            }
            wiener = {
                f"Wiener, balance {b:.0e}": partial(restoration.wiener, psf=kernel, balance=b, clip=False)
                for b in np.outer(10.0 ** np.arange(-9, 0), [1, 3]).flat
            }
            calls |= dict([_best(lucy, blurred.clip(0), psf, sharp), _best(wiener, blurred, psf, sharp)])
        for method, call in calls.items():
            began, restored = time.perf_counter(), call()
            seconds = time.perf_counter() - began
            seconds = seconds if seconds > 3 else race(call)[0]
            rows.append([name, method, f"{scenes.psnr(restored, sharp):.2f}", f"{seconds:.3g}"])
    return table(["Image", "Method", "PSNR, dB", "Seconds"], rows)


def proofs(pairs: Path) -> str:
    rows = []
    for path in sorted((pairs / "shake").glob("*_blurred.npy")):
        blurred, psf = np.load(path), np.load(str(path).replace("_blurred", "_psf"))
        found = gputv.deblur(blurred, psf, full_output=True)
        energy = energy_of(gputv.Problem(blurred, found.weight, psf=psf))
        least = iteration(energy, gputv.PDR()).advance(1000).energy
        needed = next(
            n for n in range(5, 1000) if iteration(energy, gputv.PDR()).advance(n).energy <= 1.001 * least
        )
        rows.append(
            [
                path.name.removesuffix("_blurred.npy"),
                needed,
                found.iterations,
                f"{found.iterations / needed:.2f}",
                f"{found.energy / least - 1:.1e}",
                f"{found.history[-1].error:.1e}",
            ]
        )
    return table(
        ["Pair", "Iterations to a true error of 1e-3", "Stopped at", "Ratio", "True error", "Proven"], rows
    )


def memory() -> str:
    psf, rows = gputv.psf.motion(17, 30), []
    blurred = scenes.blurred(scenes.resized(scenes.load("camera"), (2048, 2048)), psf)
    noisy = scenes.gaussian_noise(blurred, 0.01)
    cases: list[tuple[str, np.ndarray, dict[str, Any]]] = [
        ("Gaussian TV", noisy, {}),
        ("Gaussian TGV", noisy, {"model": "tgv"}),
        ("Poisson TV", scenes.photons(blurred, 1000), {"noise": "poisson"}),
    ]
    for name, image, options in cases:
        gputv.deblur(image[:99, :99], psf, tol=0, max_iter=1, **options)  # for the imports
        tracemalloc.start()
        gputv.deblur(image, psf, backend="native", tol=0, max_iter=3, **options)
        rows.append([name, f"{tracemalloc.get_traced_memory()[1] / image.nbytes:.1f}"])
        tracemalloc.stop()
    return table(["2048², with a check", "Peak, in image-sized arrays"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", type=Path)
    parser.add_argument("--only", choices=["rivals", "proofs", "memory"])
    arguments = parser.parse_args()
    parts: dict[str, Callable[[], str]] = {
        "rivals": partial(rivals, arguments.pairs),
        "proofs": partial(proofs, arguments.pairs),
        "memory": memory,
    }
    for name, part in parts.items():
        if arguments.only in (None, name):
            print(part(), flush=True)


if __name__ == "__main__":
    main()

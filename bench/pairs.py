"""The default call on real noisy and clean pairs, beside TV at each image's best weight.

A folder of pairs has a folder for each set, with ``NAME_noisy.*`` and ``NAME_clean.*``, or with
``NAME_blurred.npy``, ``NAME_psf.npy`` and ``NAME_sharp.npy``. A set ``texture`` holds clean photographs.
"""

from __future__ import annotations

import argparse
import functools
import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage
from scipy.optimize import minimize_scalar

import gputv

from .release import in_release
from .tables import table


class Pair(NamedTuple):
    image: np.ndarray
    score: Callable[[np.ndarray], float]
    psf: np.ndarray | None = None


def _read(path: Path) -> np.ndarray:
    return tifffile.imread(path) if path.suffix == ".tif" else np.asarray(Image.open(path))


def _psnr(truth: np.ndarray, window: tuple[float, float], image: np.ndarray, clipped: bool = True) -> float:
    image, truth = (a.astype(float).clip(*window) if clipped else a.astype(float) for a in (image, truth))
    return 10 * math.log10((window[1] - window[0]) ** 2 / np.mean((image - truth) ** 2))


def _aligned_psnr(truth: np.ndarray, image: np.ndarray) -> float:
    """Shake moves the picture, so take the best shift, to a quarter of a pixel, and drop the border."""

    def at(shift: tuple[float, ...]) -> float:
        moved = ndimage.shift(image.clip(0, 1), shift, order=1)
        return _psnr(truth[15:-15, 15:-15], (0, 1), moved[15:-15, 15:-15])

    y, x = max(itertools.product(range(-7, 8), repeat=2), key=at)
    return max(at((y + a / 4, x + b / 4)) for a, b in itertools.product(range(-3, 4), repeat=2))


def load(root: Path) -> dict[str, list[Pair]]:
    sets: dict[str, list[Pair]] = {}
    for path in sorted(root.glob("*/*_noisy.*")):
        window = (-160.0, 240.0) if path.parent.name == "ct" else (0.0, 255.0)  # soft tissue, for CT
        truth = _read(path.with_name(path.name.replace("_noisy", "_clean")))
        sets.setdefault(path.parent.name, []).append(
            Pair(_read(path), functools.partial(_psnr, truth, window))
        )
    for path in sorted(root.glob("*/*_blurred.npy")):
        psf, truth = (
            np.load(path.with_name(path.name.replace("_blurred", end))) for end in ("_psf", "_sharp")
        )
        sets.setdefault(path.parent.name, []).append(
            Pair(np.load(path), functools.partial(_aligned_psnr, truth), psf)
        )
    for sigma, path in itertools.product((5, 15, 25), sorted(root.glob("texture/*.png"))):
        truth = _read(path)
        noisy = (truth + np.random.default_rng(0).normal(0, sigma, truth.shape)).astype(np.float32)
        score = functools.partial(_psnr, truth, (0, 255), clipped=False)
        sets.setdefault(f"texture + {sigma}", []).append(Pair(noisy, score))
    return sets


def restored(image: np.ndarray, psf: np.ndarray | None) -> np.ndarray:
    return gputv.solve(gputv.Problem(image, psf=psf))


def best(pair: Pair) -> float:
    """With one weight for the luma and one for the chromas, chosen with the truth."""
    found = gputv.solve(gputv.Problem(pair.image, psf=pair.psf), full_output=True)
    weights, top = np.atleast_1d(found.weight).copy(), pair.score(found.image)
    for group in [slice(0, 1), slice(1, None)][: min(len(weights), 2)]:

        def loss(logarithm: float, group: slice = group) -> float:
            weights[group] = math.exp(logarithm)
            given = weights.copy() if len(weights) > 1 else weights[0]
            problem = gputv.Problem(pair.image, given, psf=pair.psf, channels="decorrelated")
            return -pair.score(gputv.solve(problem, tol=1e-3 if pair.psf is None else 0.03))

        middle = math.log(weights[group].mean())
        result = minimize_scalar(loss, bounds=(middle - 2, middle + 2), options={"xatol": 0.1})
        weights[group], top = math.exp(result.x), max(top, -result.fun)
    return top


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--release", type=Path, help="A folder in which another release is installed")
    arguments = parser.parse_args()
    sets, rows = load(arguments.folder), []
    for name, pairs in sets.items():
        before = np.array([p.score(p.image) for p in pairs])
        after = np.array([p.score(restored(p.image, p.psf)) for p in pairs])
        figures = [
            before.mean(),
            after.mean(),
            np.mean([best(p) for p in pairs]),
            (after - before).min(),
        ]
        if arguments.release:
            with in_release(arguments.release) as call:
                old = [
                    p.score(call("lambda f, k: gputv.solve(gputv.Problem(f, psf=k))", p.image, p.psf))
                    for p in pairs
                ]
            figures += [np.mean(old), (after - old).min()]
        rows.append([name, len(pairs), *[f"{value:.2f}" for value in figures]])
    header = ["Set", "Images", "Input", "Default", "Best weight", "Least gain"]
    print(table(header + ["Release", "Least gain over it"] * bool(arguments.release), rows))


if __name__ == "__main__":
    main()

"""Deblurring with no PSF, with a wrong one, and with a microscope's.

``python -m bench.blind DATA``, where that folder has ``blind``, ``images``, ``pairs/shake`` and ``real``.
"""

from __future__ import annotations

import argparse
import itertools
import multiprocessing
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy import signal
from skimage import restoration

import gputv
from gputv import psf as makers
from gputv._system.timing import race

from . import scenes
from .tables import table

_BUNDLED = (
    "camera astronaut coffee chelsea coins moon page text brick grass gravel rocket cell "
    "immunohistochemistry retina hubble_deep_field"
)
_WRONG = ("exact", "15% too long", "5 degrees off", "a Gaussian for a disk")


def _degraded(
    data: Path, seed: int, psf: np.ndarray, gain: float = 1.0
) -> tuple[str, np.ndarray, np.ndarray]:
    """A name, a crop of 256² with noise of 0.002 to 0.03, and its truth. A ``gain`` clips its lights."""
    names, rng = (
        [*_BUNDLED.split(), *map(str, sorted((data / "images").glob("*.png")))],
        np.random.default_rng([seed, 1]),
    )
    sharp = gain * scenes.load(name := names[seed % len(names)])
    blurred = signal.fftconvolve(
        np.pad(sharp, [(n // 2, n // 2) for n in psf.shape], "symmetric"), psf, "valid"
    )
    box = tuple(slice(start := rng.integers(max(n - 256, 0) + 1), start + 256) for n in sharp.shape)
    noisy = scenes.gaussian_noise(blurred[box], rng.choice([0.002, 0.005, 0.01, 0.01, 0.02, 0.03]), seed)
    return Path(name).stem, noisy.clip(0, 1).astype(np.float32), sharp[box].clip(0, 1)


def _in_parallel(function: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> list[Any]:
    with multiprocessing.get_context("spawn").Pool(initializer=_quietly) as pool:
        return pool.starmap(function, cases, chunksize=1)


def _quietly() -> None:
    gputv.set_threads(1)
    warnings.simplefilter("ignore")


def _blind_case(data: Path, seed: int, kind: str) -> tuple[str, float, bool]:
    rng = np.random.default_rng(seed)
    psf = {
        "shake": scenes.shake(2 * int(rng.integers(4, 17)) + 1, seed),
        "straight motion": makers.motion(rng.uniform(5, 28), rng.uniform(0, 180)),
        "defocus": makers.disk(rng.uniform(1.5, 7)),
        "none": np.ones((1, 1)),
    }[kind]
    name, blurred, sharp = _degraded(data, seed, psf, 1.5 if rng.random() < 0.15 else 1.0)
    found = gputv.deblur(blurred, full_output=True)
    gain = scenes.aligned_psnr(found.image, sharp) - scenes.aligned_psnr(blurred, sharp)
    return f"{name}, seed {seed}", gain, found.psf.size == 1


def simulated(data: Path, first: int) -> str:
    kinds = ["shake"] * 40 + ["straight motion"] * 20 + ["defocus"] * 40 + ["none"] * 25
    found = _in_parallel(_blind_case, [(data, first + index, kind) for index, kind in enumerate(kinds)])
    rows = []
    for kind, group in itertools.groupby(zip(kinds, found, strict=True), key=lambda pair: pair[0]):
        names, gains, kept = zip(*[case for _, case in group], strict=True)
        harmed = "; ".join(
            f"{name}: {gain:.1f}" for name, gain in zip(names, gains, strict=True) if gain < -0.5
        )
        rows.append([kind, len(gains), sum(kept), f"{np.mean(gains):.1f}", f"{min(gains):.1f}", harmed])
    return table(["Blur", "Cases", "Returned as they were", "Mean gain, dB", "Least", "Below -0.5"], rows)


def real(data: Path) -> str:
    rows = []
    for path in sorted((data / "blind").glob("*_shaken.png")):
        shaken, sharp = (
            scenes.load(str(each)) for each in (path, path.with_name(f"{path.name[:3]}_sharp.png"))
        )
        scores = [scenes.aligned_psnr(image, sharp) for image in (shaken, gputv.deblur(shaken))]
        rows.append([*scores, race(partial(gputv.deblur, shaken))[0]])
    before, after, seconds = np.transpose(rows)
    figures = [f"{before.mean():.1f}", f"{after.mean():.2f}", f"{after.min():.1f}", f"{seconds.max():.2f}"]
    return table(["Pairs", "Input, dB", "Result", "Worst", "Most seconds"], [[len(rows), *figures]])


def _wrong_case(data: Path, seed: int, kind: str) -> tuple[float, float, bool]:
    """The gain with the allowance and without it, and whether an estimate was advised."""
    length, angle, radius = np.random.default_rng(seed).uniform([9, 0, 2.5], [27, 180, 7])
    line, disk = makers.motion(length, angle), makers.disk(radius)
    exact = (line, disk, makers.gaussian(radius / 2), scenes.shake(19, seed))[seed % 4]
    given = (
        exact,
        makers.motion(1.15 * length, angle),
        makers.motion(length, angle + 5),
        makers.gaussian(0.55 * radius),
    )
    _, blurred, sharp = _degraded(data, seed, dict(zip(_WRONG, (exact, line, line, disk), strict=True))[kind])
    found = gputv.deblur(blurred, psf := given[_WRONG.index(kind)], full_output=True)
    with mock.patch("gputv._tuning.deblurring._blocks", return_value=None):
        trusting = gputv.deblur(blurred, psf)
    gains = [scenes.psnr(image, sharp) - scenes.psnr(blurred, sharp) for image in (found.image, trusting)]
    return gains[0], gains[1], any("far better" in note for note in found.notes)


def wrong(data: Path, first: int) -> str:
    rows = []
    for kind in _WRONG:
        gains, trusting, advised = np.transpose(
            _in_parallel(_wrong_case, [(data, first + k, kind) for k in range(25)])
        )
        figures = (gains.mean(), gains.min(), trusting.mean(), trusting.min(), (gains - trusting).min())
        rows.append([kind, *[f"{value:.2f}" for value in figures], int(advised.sum())])
    header = ["Mean gain, dB", "Least", "With no allowance", "Least", "Its greatest cost", "Estimate advised"]
    return table(["PSF, on 25 pictures", *header], rows)


def shake(data: Path) -> str:
    rows = []
    for path in sorted((data / "pairs" / "shake").glob("*_blurred.npy")):
        blurred, psf, sharp = (
            np.load(str(path).replace("_blurred", end)) for end in ("_blurred", "_psf", "_sharp")
        )
        weight = gputv.deblur(blurred, psf, full_output=True).weight
        scores = [
            scenes.aligned_psnr(gputv.deblur(blurred, psf, weight * 2 ** (k / 3)), sharp)
            for k in range(-6, 7)
        ]
        rows.append([path.name.removesuffix("_blurred.npy"), f"{scores[6]:.2f}", f"{max(scores):.2f}"])
    return table(["Pair, with its measured PSF", "Automatic weight, dB", "Best weight"], rows)


def _correlation(stack: np.ndarray, twin: np.ndarray) -> float:
    """At the best whole shift."""
    inner, stack = twin[3:-3, 6:-6, 6:-6].astype(float), stack - stack.mean(dtype=float)
    inner -= inner.mean()
    products, sums, squares = (
        signal.correlate(a, b, "valid", "fft")
        for a, b in ((stack, inner), (stack, 1 + 0 * inner), (stack**2, 1 + 0 * inner))
    )
    return float(np.max(products / np.sqrt((squares - sums**2 / inner.size) * np.sum(inner**2))))


def stack(data: Path) -> str:
    image, twin = (gputv.io.read(data / "real" / f"nucleus_{kind}.tif") for kind in ("widefield", "confocal"))
    psf = makers.widefield(1.2, 455, [image.geometry.steps[axis] for axis in "ZYX"], 1.33)
    pixels, halves = np.asarray(image, np.float32), [(n // 2, n // 2) for n in psf.shape]
    lucy = partial(restoration.richardson_lucy, psf=psf.astype(np.float32), num_iter=50, clip=False)
    calls: dict[str, Callable[[], np.ndarray]] = {
        "gputv": lambda: np.asarray(gputv.deblur(image, psf)),
        "Richardson-Lucy, 50 steps": partial(lucy, pixels),
        "The same, padded and less the background": lambda: lucy(
            np.pad((pixels - 630).clip(1), halves, "edge")
        )[tuple(slice(half, -half) for half, _ in halves)],
    }
    seconds = [*race(*list(calls.values())[:2]), None]
    rows = [["Input", f"{_correlation(pixels, np.asarray(twin)):.2f}", ""]]
    for (name, call), spent in zip(calls.items(), seconds, strict=True):
        rows.append([name, f"{_correlation(call(), np.asarray(twin)):.2f}", f"{spent:.1f}" if spent else ""])
    return table(["Widefield nucleus", "Correlation with its confocal twin", "Seconds"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seed", type=int, default=2000, help="the first, of the simulated cases")
    parser.add_argument("--only", nargs="+", choices=["real", "simulated", "wrong", "shake", "stack"])
    arguments = parser.parse_args()
    seeded = {
        "simulated": partial(simulated, first=arguments.seed),
        "wrong": partial(wrong, first=arguments.seed),
    }
    parts: dict[str, Callable[[Path], str]] = {"real": real, **seeded, "shake": shake, "stack": stack}
    for name in arguments.only or parts:
        print(parts[name](arguments.data), flush=True)


if __name__ == "__main__":
    main()

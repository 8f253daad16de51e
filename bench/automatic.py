"""How near the automatic weights come to the best fixed ones, in dB of PSNR.

Pass image files, or names from ``skimage.data``. Colour files also get the colour comparison.
"""

from __future__ import annotations

import argparse
import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

import gputv

from . import scenes
from .tables import table


def best_psnr(restore: Callable[..., Any], truth: np.ndarray, guess: float) -> float:
    def loss(logarithm: float) -> float:
        return -scenes.psnr(restore(math.exp(logarithm), max_iter=400), truth)

    bounds = (math.log(guess / 5), math.log(guess * 5))
    return -float(minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 0.06}).fun)


def shortfall(restore: Callable[..., Any], truth: np.ndarray) -> float:
    automatic = restore(None, full_output=True)
    quality = scenes.psnr(automatic.image, truth)
    return max(best_psnr(restore, truth, automatic.weight), quality) - quality


def _summary(values: list[float], digits: int = 2) -> list[str]:
    return [f"{np.mean(values):.{digits}f}", f"{np.max(values):.{digits}f}"]


def gaussian(images: list[np.ndarray]) -> None:
    rows = []
    for sigma in (0.02, 0.05, 0.1, 0.25):
        noisy = [scenes.gaussian_noise(image, sigma, seed) for seed, image in enumerate(images, 1)]
        row = [str(sigma), *_summary([100 * abs(gputv.estimate_noise(f) / sigma - 1) for f in noisy], 1)]
        for model in ("tv", "tgv"):
            row += _summary(
                [
                    shortfall(partial(gputv.denoise, f, model=model), u)
                    for f, u in zip(noisy, images, strict=True)
                ]
            )
        rows.append(row)
    print(
        table(
            [
                "Noise",
                "Estimate off, mean %",
                "worst %",
                "TV loss, mean dB",
                "worst",
                "TGV loss, mean dB",
                "worst",
            ],
            rows,
        )
    )


def others(images: list[np.ndarray]) -> None:
    kernels = [gputv.psf.motion(21, 20), gputv.psf.gaussian(1.6), gputv.psf.disk(5)]
    losses: dict[str, list[float]] = {}
    for index, u in enumerate(image[:256, :256] for image in images):
        psf, cases = kernels[index % 3], {}
        blurred = scenes.blurred(u, psf)
        for sigma in (0.005, 0.03):
            cases[f"Blur, noise {sigma}"] = (
                partial(gputv.deblur, scenes.gaussian_noise(blurred, sigma), psf),
                u,
            )
        cases["Blur, 30% impulses"] = (
            partial(gputv.deblur, scenes.salt_and_pepper(blurred, 0.3), psf, noise="impulse"),
            u,
        )
        cases["Blur, peak 200 photons"] = (
            partial(gputv.deblur, scenes.photons(blurred, 200), psf, noise="poisson"),
            200 * u,
        )
        for share in (0.05, 0.25, 0.5):
            cases[f"{share:.0%} impulses"] = (
                partial(gputv.denoise, scenes.salt_and_pepper(u, share), noise="impulse"),
                u,
            )
        for peak in (5, 30, 300):
            cases[f"Peak {peak} photons"] = (
                partial(gputv.denoise, scenes.photons(u, peak), noise="poisson"),
                peak * u,
            )
        both = scenes.salt_and_pepper(scenes.gaussian_noise(u, 0.05, 1), 0.1)
        cases["Noise 0.05 and 10% impulses"] = partial(gputv.denoise, both, noise="mixed"), u
        for name, (restore, truth) in cases.items():
            losses.setdefault(name, []).append(shortfall(restore, truth))
    print(
        table(
            ["Problem", "Loss, mean dB", "worst"],
            [[name, *_summary(values)] for name, values in losses.items()],
        )
    )


def colour(names: list[str]) -> None:
    rows = []
    for name in names:
        u = scenes.load(name, colour=True)
        if np.ptp(u, axis=-1).any():
            f = scenes.gaussian_noise(u, 0.1)
            errors = [
                10 ** (-best_psnr(partial(gputv.denoise, f[..., c]), u[..., c], 0.07) / 10) for c in range(3)
            ]
            separate, automatic = -10 * math.log10(sum(errors) / 3), scenes.psnr(gputv.denoise(f), u)
            rows.append(
                [
                    name.rpartition("/")[2],
                    f"{separate:.2f}",
                    f"{automatic:.2f}",
                    f"{automatic - separate:+.2f}",
                ]
            )
    print(table(["Image", "Best separate weights, dB", "Automatic", "Gain"], rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", nargs="*", default=["moon", "rocket", "cell", "immunohistochemistry"])
    parser.add_argument("--only", choices=["gaussian", "others", "colour"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gputv.ConvergenceWarning)  # far too small a weight converges slowly
    images = [scenes.load(name) for name in arguments.images]
    for name, part in {
        "gaussian": partial(gaussian, images),
        "others": partial(others, images),
        "colour": partial(colour, arguments.images),
    }.items():
        if arguments.only in (None, name):
            part()


if __name__ == "__main__":
    main()

"""What `bench.release` times. Each case is a name, the source of a function, and its arguments."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

from gputv import psf

from . import scenes

_TGV = "lambda *a: gputv.denoise(*a, model='tgv')"


def _default_calls() -> Iterator[tuple[Any, ...]]:
    grey, colour = scenes.load("camera"), scenes.load("astronaut", colour=True)
    grain = ndimage.gaussian_filter(scenes.gaussian_noise(0 * colour, 0.1), (0.7, 0.7, 0))
    for name, image in {
        "512² grey, white noise 0.1": scenes.gaussian_noise(grey, 0.1),
        "512² grey, correlated noise": grey + grain[..., 0],
        "512² colour, white noise 0.1": scenes.gaussian_noise(colour, 0.1),
        "512² colour, correlated noise": colour + grain,
    }.items():
        yield f"Default call, {name}", "gputv.denoise", image


def _deblurring() -> Iterator[tuple[Any, ...]]:
    line, camera = psf.motion(17, 30), scenes.load("camera")
    for name, scene, kernel, sigma in [
        ("512², 17-pixel motion, noise 0.01", camera, line, 0.01),
        ("The same with noise 0.003", camera, line, 0.003),
        ("Another 512², level motion, noise 0.01", scenes.load("astronaut"), psf.motion(17), 0.01),
        ("256², shake of 21, noise 0.005", camera[::2, ::2], scenes.shake(21), 0.005),
        (
            "750 x 494, Gaussian of 2, noise 0.01",
            scenes.resized(scenes.load("coffee"), (494, 750)),
            psf.gaussian(2),
            0.01,
        ),
        ("1024², disk of 5, noise 0.01", scenes.resized(camera, (1024, 1024)), psf.disk(5), 0.01),
    ]:
        yield (
            f"TV: {name}",
            "gputv.deblur",
            scenes.gaussian_noise(scenes.blurred(scene, kernel), sigma),
            kernel,
        )
    blurred = scenes.blurred(camera, line)
    yield (
        "TV: the first, at a strong weight of 0.002",
        "gputv.deblur",
        scenes.gaussian_noise(blurred, 0.01),
        line,
        0.002,
    )
    yield (
        "TGV: the first",
        "lambda *a: gputv.deblur(*a, model='tgv')",
        scenes.gaussian_noise(blurred, 0.01),
        line,
    )
    for peak in (1000, 100):
        counts = scenes.photons(blurred, peak)
        yield (
            f"Poisson TV: the first, peak {peak}",
            "lambda *a: gputv.deblur(*a, noise='poisson')",
            counts,
            line,
        )


def _both_models(name: str, image: np.ndarray, weight: float) -> Iterator[tuple[Any, ...]]:
    noisy = scenes.gaussian_noise(image, 0.1)
    yield f"TV: {name}, weight {weight}", "gputv.denoise", noisy, weight
    yield f"TGV: {name}, weight {weight}", _TGV, noisy, weight


def _images() -> Iterator[tuple[Any, ...]]:
    yield from _both_models("512²", scenes.load("camera"), 0.1)
    yield from _both_models("2048²", scenes.resized(scenes.load("astronaut"), (2048, 2048)), 0.1)


def _volumes() -> Iterator[tuple[Any, ...]]:
    yield from _both_models("132³", scenes.cells(132), 0.1)


def _strong() -> Iterator[tuple[Any, ...]]:
    yield from _both_models("512²", scenes.load("camera"), 5)


def _batches() -> Iterator[tuple[Any, ...]]:
    colour = scenes.load("astronaut", colour=True)
    corners = np.random.default_rng(0).integers(0, 480, (500, 2))
    small = scenes.gaussian_noise(np.array([colour[y : y + 32, x : x + 32] for y, x in corners]), 0.1)
    yield (
        "500 images of 32 x 32 x 3, weight 0.1",
        "lambda *a: gputv.denoise(*a, batch_axis=0, channel_axis=-1)",
        small,
        0.1,
    )
    shares = np.random.default_rng(1).dirichlet(np.ones(3), 30).astype(np.float32)
    bands = scenes.gaussian_noise(np.moveaxis(colour[64:192:2, 160:288:2] @ shares.T, -1, 0), 0.1)
    yield "30 bands of 64², automatic weights", "lambda f: gputv.denoise(f, batch_axis=0)", bands
    steps = np.repeat(np.random.default_rng(2).random(50, np.float32), 1000)
    yield "A signal of 50,000 samples, weight 30", "gputv.denoise", scenes.gaussian_noise(steps, 0.1), 30


def _command() -> Iterator[tuple[Any, ...]]:
    planes = np.moveaxis(scenes.load("coffee", colour=True), -1, 0)
    photograph = np.stack([scenes.resized(plane, (3000, 4000)) for plane in planes], axis=-1)
    noisy = np.rint(255 * scenes.gaussian_noise(photograph, 0.1)).clip(0, 255).astype(np.uint8)
    with tempfile.TemporaryDirectory() as folder:
        given, result = (str(Path(folder, name)) for name in ("in.png", "out.png"))
        Image.fromarray(noisy).save(given)
        command = [sys.executable, "-P", "-m", "gputv", "denoise", given, result, "--quiet"]
        yield "The command on a 12-megapixel PNG", "command", command


GROUPS: dict[str, Callable[[], Iterator[tuple[Any, ...]]]] = {
    "default": _default_calls,
    "images": _images,
    "volumes": _volumes,
    "strong": _strong,
    "batches": _batches,
    "command": _command,
    "deblurring": _deblurring,
}

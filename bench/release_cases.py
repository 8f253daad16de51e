"""What `bench.release` times. Each case is a name, the source of a function, and its arguments."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from PIL import Image

from gputv import psf

from . import scenes
from .scenes import gaussian_noise

Cases: TypeAlias = Iterator[tuple[Any, ...]]


def _with(keywords: str, verb: str = "denoise") -> str:
    return f"lambda *a: gputv.{verb}(*a, {keywords})"


_TGV = _with("model='tgv'")


def _square(image: str, side: int = 512) -> np.ndarray:
    return scenes.resized(scenes.load(image), (side, side))


def _plain(image: str) -> Cases:
    noisy = gaussian_noise(_square(image), 0.1)
    yield "Default call, 512²", "gputv.denoise", noisy
    yield "TV, 512², weight 0.1", "gputv.denoise", noisy, 0.1


def _others(image: str) -> Cases:
    noisy = gaussian_noise(_square(image), 0.1)
    yield "TV, 512², weight 5", "gputv.denoise", noisy, 5
    yield "TGV, 512², weight 5", _TGV, noisy, 5
    yield "TV, 2048², weight 0.1", "gputv.denoise", gaussian_noise(_square(image, 2048), 0.1), 0.1
    yield "Default call, colour", "gputv.denoise", gaussian_noise(scenes.load(image, colour=True), 0.05)
    frames = gaussian_noise(_crops(image, 30, 64), 0.1)
    yield "30 images of 64², automatic weights", _with("batch_axis=0"), frames


def _tgv(image: str) -> Cases:
    yield "TGV, 512², noise 0.02, weight 0.012", _TGV, gaussian_noise(_square(image), 0.02), 0.012
    yield "TGV, 512², noise 0.1, weight 0.1", _TGV, gaussian_noise(_square(image), 0.1), 0.1
    yield "TGV, default call, colour, noise 0.03", _TGV, gaussian_noise(scenes.load(image, colour=True), 0.03)


def _volumes(image: str) -> Cases:
    """Rounded bodies, with the image as their texture."""
    plane = _square(image)
    volume = scenes.cells(136, len(image)) * (
        0.5 + np.stack([plane[k : k + 136, 200:336] for k in range(136)])
    )
    yield "TGV, 136³, noise 0.1, weight 0.07", _TGV, gaussian_noise(volume, 0.1), 0.07


def _maps(image: str) -> Cases:
    noisy = gaussian_noise(_square(image), 0.1)
    dead, ramp = np.random.default_rng(1).random(noisy.shape) < 0.005, np.geomspace(1 / 30, 30, 512)
    yield "0.5% missing", "lambda f, m: gputv.denoise(f, 0.1, missing=m)", noisy, dead
    mapped = "lambda f, m: gputv.denoise(f, 0.1, weight_map=m)"
    yield "A map from 1/30 to 30", mapped, noisy, np.tile(ramp.astype(np.float32), (512, 1))


def _crops(image: str, count: int, side: int) -> np.ndarray:
    plane, corners = _square(image), np.random.default_rng(0).integers(0, 512 - side, (count, 2))
    return np.array([plane[y : y + side, x : x + side] for y, x in corners])


def _batches(image: str) -> Cases:
    yield (
        "2,000 images of 32², weight 0.1",
        _with("batch_axis=0"),
        gaussian_noise(_crops(image, 2000, 32), 0.1),
        0.1,
    )


def _shaken(image: str, side: int) -> tuple[np.ndarray, np.ndarray]:
    line = psf.motion(17, 30)
    return gaussian_noise(scenes.blurred(_square(image, side), line), 0.01), line


def _deblurring(image: str) -> Cases:
    yield "Deblurring, 512², weight 1e-3", "gputv.deblur", *_shaken(image, 512), 1e-3


def _large_deblurring(image: str) -> Cases:
    yield "Deblurring, 3072², weight 5e-4", "gputv.deblur", *_shaken(image, 3072), 5e-4


def _other_deblurring(image: str) -> Cases:
    plane, (shaken, line) = _square(image), _shaken(image, 512)
    for name, kernel, sigma in [
        ("shake of 21", scenes.shake(21), 0.005),
        ("Gaussian of 2", psf.gaussian(2), 0.01),
        ("disk of 5", psf.disk(5), 0.003),
    ]:
        blurred = gaussian_noise(scenes.blurred(plane, kernel), sigma)
        yield f"Default deblurring, {name}", "gputv.deblur", blurred, kernel
    yield "Default TGV deblurring", _with("model='tgv'", "deblur"), shaken, line
    counts = scenes.photons(scenes.blurred(plane, line), 1000)
    yield "Default Poisson deblurring", _with("noise='poisson'", "deblur"), counts, line


def _command(image: str) -> Cases:
    planes = np.moveaxis(scenes.load(image, colour=True), -1, 0)
    photograph = np.stack([scenes.resized(plane, (3000, 4000)) for plane in planes], axis=-1)
    noisy = np.rint(255 * scenes.gaussian_noise(photograph, 0.1)).clip(0, 255).astype(np.uint8)
    with tempfile.TemporaryDirectory() as folder:
        given, result = (str(Path(folder, name)) for name in ("in.png", "out.png"))
        Image.fromarray(noisy).save(given)
        command = [sys.executable, "-P", "-m", "gputv", "denoise", given, result, "--quiet"]
        yield "The command on a 12-megapixel PNG", "command", command


GROUPS: dict[str, Callable[[str], Cases]] = {
    "plain": _plain,
    "tgv": _tgv,
    "volumes": _volumes,
    "maps": _maps,
    "batches": _batches,
    "others": _others,
    "command": _command,
    "deblurring": _deblurring,
    "large-deblurring": _large_deblurring,
    "other-deblurring": _other_deblurring,
}

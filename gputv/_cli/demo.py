"""Makes a test scene, degrades it in three ways, and draws each beside its restoration."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from .. import psf
from .._api.verbs import deblur, denoise, inpaint
from .._files import atomic

_SIDE, _CAPTION, _GAP = 320, 26, 6


def scene() -> np.ndarray:
    """Edges, shading and fine lines, in colour, from 0 to 1."""
    y, x = np.mgrid[0 : 1 : 2j * _SIDE, 0 : 1 : 2j * _SIDE][..., None]
    image = (1 - y) * [0.2, 0.4, 0.75] + y * [1.2, 0.9, 0.55]
    sun = np.hypot(x - 0.72, y - 0.3)
    image = np.where(sun < 0.14, [1.0, 0.92, 0.6] - sun * [0, 1.6, 2.5], image)
    for level, wave, shade in ((0.6, 7, [0.35, 0.4, 0.5]), (0.72, 11, [0.2, 0.42, 0.3])):
        ridge = level + 0.06 * np.sin(wave * x + wave)
        image = np.where(y > ridge, shade * (1.2 - 1.5 * (y - ridge)), image)
    tower = (abs(x - 0.24) < 0.03 + 0.07 * (y - 0.3)) & (abs(y - 0.58) < 0.28)
    image = np.where(
        tower, np.where(y * 14 % 2 < 1, [0.8, 0.15, 0.15], 0.95) * (1 - 3 * abs(x - 0.22)), image
    )
    image = np.where((abs(y - 0.88) < 0.05) & (x > 0.45) & (x * 30 % 1 < 0.3), 0.9, image)
    return np.clip(image.reshape(_SIDE, 2, _SIDE, 2, 3).mean(axis=(1, 3)), 0, 1).astype(np.float32)


def run(target: Path, backend: str, say: Callable[[str], None]) -> None:
    truth, rng, shake = scene(), np.random.default_rng(0), psf.motion(17, 25)
    grain = rng.standard_normal(truth.shape, np.float32)
    y, x = np.indices(truth.shape[:2])
    lost = (rng.random(y.shape) < 0.5) | (abs(y - 0.6 * x - 40 - 25 * np.sin(x / 30)) < 3)
    cases = {
        "Noise": (truth + 0.12 * grain, "denoise", lambda f, **o: denoise(f, model="tgv", **o)),
        "Shake": (
            ndimage.convolve(truth, shake[..., None]) + 0.01 * grain,
            "deblur",
            lambda f, **o: deblur(f, shake, **o),
        ),
        "Holes": (truth * ~lost[..., None], "inpaint", lambda f, **o: inpaint(f, lost, model="tgv", **o)),
    }
    sheet = Image.new("RGB", (3 * (_SIDE + _GAP) - _GAP, 2 * (_SIDE + _CAPTION)), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(15)
    for column, (fault, (degraded, verb, restore)) in enumerate(cases.items()):
        began = time.perf_counter()
        solution = restore(degraded, backend=backend, full_output=True)
        seconds, quality = time.perf_counter() - began, []
        for row, (name, image) in enumerate(((fault, degraded), (f"gputv.{verb}", solution.image))):
            quality.append(-10 * np.log10(np.mean((image - truth) ** 2)))
            left, top = column * (_SIDE + _GAP), row * (_SIDE + _CAPTION)
            pen.text((left + 2, top + 5), f"{name}: {quality[-1]:.1f} dB", "black", font)
            sheet.paste(
                Image.fromarray(np.rint(255 * image.clip(0, 1)).astype(np.uint8)), (left, top + _CAPTION)
            )
        say(
            f"{verb}: {quality[0]:.1f} dB to {quality[1]:.1f} dB, {solution.iterations} iterations, "
            f"{solution.backend}, {seconds:.2f} s"
        )
    with atomic.replacing(target) as partial:
        sheet.save(partial, Image.registered_extensions().get(target.suffix.lower(), "PNG"), quality=90)
    say(f"wrote {target}")

"""What the second stages gain and cost, beside non-local means, and beside BM3D if that is installed."""

from __future__ import annotations

import argparse
import functools
import importlib
import importlib.util
import itertools
import multiprocessing
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

import gputv
from tests.noise import scenes as hard
from tests.stages.pictures import spots

from . import pairs, scenes
from .tables import table

_STAGES: dict[str, dict[str, Any]] = {
    "Default": {},
    "`refine`": {"refine": True},
    "`debias`": {"debias": True},
    "Both": {"refine": True, "debias": True},
}
_SIGMA = 0.1


def _side_by_side(pair: pairs.Pair, results: list[np.ndarray], path: Path) -> None:
    low, high = np.percentile(results[0], (0.5, 99.5))
    shown = np.hstack([each[:320, :320] for each in (pair.image, *results)])
    Image.fromarray(np.rint(255 * ((shown - low) / (high - low)).clip(0, 1)).astype(np.uint8)).save(path)


def real_noise(arguments: argparse.Namespace) -> str:
    rows = []
    for name, own in pairs.load(arguments.folder).items():
        if own[0].psf is None:
            results = [[gputv.denoise(pair.image, **options) for options in _STAGES.values()] for pair in own]
            scores = np.array([list(map(pair.score, each)) for pair, each in zip(own, results, strict=True)])
            gains = scores[:, 1:] - scores[:, :1]
            figures = [gains[:, 0].mean(), gains[:, 0].min(), *gains[:, 1:].mean(axis=0)]
            rows.append([name, f"{scores[:, 0].mean():.2f}", *[f"{gain:+.2f}" for gain in figures]])
            if arguments.pictures:
                worst = int(gains[:, 0].argmin())
                _side_by_side(own[worst], results[worst][:2], arguments.pictures / f"{name}.png")
    return table(["Set", "Default, dB", "`refine`", "Its least", "`debias`", "Both"], rows)


def volumes(_: argparse.Namespace) -> str:
    plane, rows = scenes.load("gravel"), []
    textured = scenes.cells(96) * (0.5 + np.stack([plane[k : k + 96, :96] for k in range(96)]))
    for name, clean, spacing in [
        ("Rounded bodies, 96³", scenes.cells(96), None),
        ("The same with a texture", textured, None),
        ("32 x 128², slices 4 pixels apart", scenes.cells(128)[::4], (4, 1, 1)),
    ]:
        found = gputv.denoise(
            scenes.gaussian_noise(clean, _SIGMA), spacing=spacing, refine=True, full_output=True
        )
        assert found.pilot is not None
        rows.append([name, *[f"{scenes.psnr(each.image, clean):.2f}" for each in (found.pilot, found)]])
    return table([f"Noise {_SIGMA}", "Default, dB", "`refine`"], rows)


def _gains(kind: str, seed: int) -> list[float]:
    gputv.set_threads(1)
    gains = []
    with warnings.catch_warnings(action="ignore"):
        for _, clean, noisy in hard.cases(kind, seed):
            found = gputv.denoise(noisy, refine=True, full_output=True)
            assert found.pilot is not None
            gains.append(scenes.psnr(found.image, clean) - scenes.psnr(found.pilot.image, clean))
    return gains


def harm(arguments: argparse.Namespace) -> str:
    cases = list(itertools.product(hard.KINDS, range(*arguments.seeds)))
    with multiprocessing.get_context("spawn").Pool() as pool:
        gains = np.array(pool.starmap(_gains, cases))
    row = [gains.size, f"{gains.mean():+.2f}", f"{gains.min():+.2f}", np.count_nonzero(gains < -0.3)]
    losses = sorted((gains[i, j], *cases[i], *hard.NOISES[j]) for i, j in np.argwhere(gains < -0.3))
    lines = ["{:+.2f}: {} of seed {}, with {} {}".format(*loss) for loss in losses]
    return "\n".join([table(["Scenes like noise", "Mean gain, dB", "Least", "Below -0.3"], [row]), *lines])


def _rivals() -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    """They are told the noise's level."""
    from skimage.restoration import denoise_nl_means

    def opencv(image: np.ndarray) -> np.ndarray:
        whole = np.rint(16384 * (image + 1)).astype(np.uint16)
        cv2 = importlib.import_module("cv2")
        return cv2.fastNlMeansDenoising(whole, h=[0.8 * 16384 * _SIGMA], normType=cv2.NORM_L1) / 16384 - 1

    found: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "Non-local means, scikit-image": lambda f: denoise_nl_means(f, 5, 6, 0.7 * _SIGMA, sigma=_SIGMA),
        "Non-local means, OpenCV": opencv,
    }
    if importlib.util.find_spec("bm3d"):
        found["BM3D"] = lambda image: importlib.import_module("bm3d").bm3d(image, _SIGMA)
    return found


def speed(arguments: argparse.Namespace) -> str:
    clean = scenes.resized(scenes.load(arguments.image), (1024, 1024))
    noisy = scenes.gaussian_noise(clean, _SIGMA)
    ours = {name: functools.partial(gputv.denoise, backend="native", **own) for name, own in _STAGES.items()}
    methods: dict[str, Callable[[np.ndarray], Any]] = {**ours, **_rivals()}
    seconds, scores = dict.fromkeys(methods, np.inf), {}
    for turn, (name, method) in itertools.product(range(9), methods.items()):
        if not turn or seconds[name] < 0.5:
            began, result = time.perf_counter(), method(noisy)
            seconds[name], scores[name] = (
                min(seconds[name], time.perf_counter() - began),
                scenes.psnr(result, clean),
            )
    rows = [
        [n, f"{scores[n]:.2f}", f"{1e3 * t:.0f}", f"{t / seconds['Default']:.1f}"] for n, t in seconds.items()
    ]
    return table([f"1024², noise {_SIGMA}", "PSNR, dB", "ms", "Over the default"], rows)


def measurements(_: argparse.Namespace) -> str:
    """Spots on a background of 20 photons."""
    rng, rows, peaks = np.random.default_rng(0), [], (20, 60, 120)
    truths = [spots(peak, side=504) for peak in peaks]
    counts = [rng.poisson(clean).astype(np.float32) for clean, _ in truths]
    for noise, (name, options) in itertools.product(("gaussian", "poisson"), _STAGES.items()):
        figures = []
        for (clean, lit), noisy in zip(truths, counts, strict=True):
            found, tops = gputv.denoise(noisy, noise=noise, **options), clean > 0.9999 * clean.max()
            ground = found[~ndimage.binary_dilation(lit, iterations=2)]
            shares = [(found - 20)[where].sum() / (clean - 20)[where].sum() for where in (lit, tops)]
            figures.append(
                [*shares, found.sum() / noisy.sum(), ground.std(), scenes.psnr(found / 100, clean / 100)]
            )
        light, tops, sums, left, scores = np.transpose(figures)
        listed = [" / ".join(f"{100 * share:.0f}" for share in shares) for shares in (light, tops)]
        worst = 100 * sums[abs(sums - 1).argmax()]
        rows.append(
            [f"{name}, {noise}", *listed, f"{worst:.1f}", f"{left.mean():.2f}", f"{scores.mean():.1f}"]
        )
    return table(
        [f"Peaks of {' / '.join(map(str, peaks))}", "Light, %", "Peak, %", "Sum, %", "Noise left", "dB"], rows
    )


def main() -> None:
    parts = {part.__name__: part for part in (real_noise, volumes, harm, speed, measurements)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of pairs, as for bench.pairs")
    parser.add_argument("--only", choices=list(parts), nargs="+", default=list(parts))
    parser.add_argument("--image", default="astronaut", help="for the speed: a file, or a name")
    parser.add_argument("--seeds", type=int, nargs=2, default=(50, 52), metavar=("FIRST", "LAST"))
    parser.add_argument("--pictures", type=Path, help="a folder for each set's least gain, beside its pilot")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.only:
        print(parts[name](arguments), end="\n\n", flush=True)


if __name__ == "__main__":
    main()

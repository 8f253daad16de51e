"""Times this checkout in turns with another release, which runs in a process of its own.

Install that release with ``pip install --no-deps --target FOLDER``, and pass the folder.
"""

from __future__ import annotations

import argparse
import contextlib
import math
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from gputv import psf

from . import scenes
from .tables import table

_SERVER = """
import pickle, sys, time, warnings
sys.path.insert(0, sys.argv[1])
import gputv, numpy as np
warnings.simplefilter("ignore")
def timed(function, *arguments):
    began = time.perf_counter()
    eval(function)(*arguments)
    return time.perf_counter() - began
while sys.stdin.buffer.peek(1):
    function, arguments = pickle.load(sys.stdin.buffer)
    pickle.dump(eval(function)(*arguments), sys.stdout.buffer)
    sys.stdout.buffer.flush()
"""


@contextlib.contextmanager
def in_release(folder: Path) -> Iterator[Callable[..., Any]]:
    """Yields ``call(source of a function, *arguments)``, which runs with the gputv in that folder."""
    command = [sys.executable, "-P", "-c", _SERVER, str(folder.resolve())]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:

        def call(function: str, *arguments: Any) -> Any:
            assert process.stdin is not None
            assert process.stdout is not None
            pickle.dump((function, arguments), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)

        yield call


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


# Each gives a name, the source of a function, and its arguments.
GROUPS: dict[str, Callable[[], Iterator[tuple[Any, ...]]]] = {
    "default": _default_calls,
    "deblurring": _deblurring,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=list(GROUPS))
    parser.add_argument("--rounds", type=int, default=7)
    arguments, rows = parser.parse_args(), []
    with in_release(arguments.folder) as old, in_release(Path(__file__).parents[1]) as new:
        for name, *case in (
            case for key, cases in GROUPS.items() if arguments.only in (None, key) for case in cases()
        ):
            least = np.full(2, math.inf)
            for _ in range(arguments.rounds):
                least = np.minimum(least, [old("timed", *case), new("timed", *case)])
            rows.append([name, *[f"{1000 * seconds:.0f}" for seconds in least], f"{least[0] / least[1]:.1f}"])
    print(table(["Case", "That release, ms", "This one, ms", "Times faster"], rows))


if __name__ == "__main__":
    main()

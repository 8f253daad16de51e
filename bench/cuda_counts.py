"""Counts what the cuda back end asks of a GPU, with real CuPy over the tests' mock driver of an A100.

Nothing here is a measurement of a GPU. Give the folder of another release to compare the host's time.
"""

from __future__ import annotations

import argparse
import collections
import contextlib
import math
import multiprocessing
import statistics
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import gputv
from gputv._backends.cuda.launch import Launcher
from gputv._backends.cuda.planning import LaunchPlan
from gputv._solvers.certificates.blurred import BlurCertificate
from gputv._solvers.certificates.residuals import Residuals
from gputv._solvers.methods.pdr.iteration import DouglasRachford
from tests.emulation import gpu

from . import scenes
from .cuda_resources import disassembled, longest_path, resources
from .release import in_release
from .tables import table

_ROOT = Path(__file__).parents[1]
_ISSUED, _MOVED = 108 * 128 * 1.41, 1555  # an A100's thread instructions and bytes in a nanosecond

ITERATIONS: dict[str, tuple[tuple[int, ...], dict[str, Any]]] = {
    "L2-TV": ((6, 7), {}),
    "L1-TV": ((6, 7), {"noise": "impulse"}),
    "L2-TGV": ((6, 7), {"model": "tgv"}),
    "L1-TGV": ((6, 7), {"model": "tgv", "noise": "impulse"}),
    "L2-TV, coupled RGB": ((6, 7, 3), {"channels": "coupled"}),
    "L2-TGV, coupled RGB": ((6, 7, 3), {"model": "tgv", "channels": "coupled"}),
    "L2-TV, 3-D": ((5, 6, 7), {}),
    "L2-TGV, 3-D": ((5, 6, 7), {"model": "tgv"}),
    "L2-TV, a batch": ((5, 6, 7), {"batch_axis": 0}),
}


@contextlib.contextmanager
def launched() -> Iterator[list[Launcher]]:
    """Collects the launcher of each run of stages."""
    seen, original = [], Launcher.__call__

    def call(launcher: Launcher, *arguments: Any) -> None:
        seen.append(launcher)
        original(launcher, *arguments)

    with mock.patch.object(Launcher, "__call__", call):
        yield seen


class Iteration(NamedTuple):
    plans: list[LaunchPlan]
    reads: int  # of image-sized arrays in global memory, for each channel and halos aside
    writes: int
    check: int  # the launches that a check adds


def iteration(name: str) -> Iteration:
    shape, options = ITERATIONS[name]
    image, runs = np.random.default_rng(0).random(shape, np.float32), []
    for count in (2, 3):
        with gpu.switched_on(), launched() as seen:
            gputv.denoise(image, 0.3, backend="cuda", tol=0, max_iter=count, **options)
        runs.append(seen)
    each = runs[1][1 : 1 + len(runs[1]) - len(runs[0])]  # after the start
    reads, writes = (
        sum(launcher.shapes[field][0] for launcher in each for field in getattr(launcher.plan, way))
        for way in ("read", "written")
    )
    return Iteration([launcher.plan for launcher in each], reads, writes, len(runs[0]) - 1 - 2 * len(each))


def interior_instructions(plan: LaunchPlan) -> float:
    """For each pixel of a tile, with the work on its halo and the lanes that are idle."""
    path = longest_path(disassembled(plan.name, 80))
    if sum("STG" in line for line in path) * plan.window.threads < math.prod(plan.window.tile):
        raise ValueError("this kernel has no unrolled interior path")
    return len(path) * plan.window.threads / math.prod(plan.window.tile)


def events(call: Callable[[Any], object], image: np.ndarray) -> collections.Counter[str]:
    """Of a call on a device array. The test solve that ``auto`` makes once in a process is left out."""
    with gpu.switched_on() as cupy:
        gputv.denoise(cupy.asarray(np.eye(3, dtype=np.float32)), 0.1)
        on_device = cupy.asarray(image)
        gpu.driver.log.clear()
        call(on_device)
        counts = collections.Counter(event.kind for event in gpu.driver.log)
        counts["downloaded"] = sum(event.size for event in gpu.driver.log if event.kind == "download")
    return counts


def photograph(colour: bool) -> np.ndarray:
    return scenes.gaussian_noise(scenes.load("astronaut", colour=colour), 0.1).astype(np.float32)


def _deblurring(options: dict[str, Any]) -> dict[str, int]:
    psf, scene = gputv.psf.motion(17, 30), scenes.load("camera")[::2, ::2]
    blurred = scenes.blurred(scene, psf)
    noisy = scenes.photons(blurred, 1000) if "noise" in options else scenes.gaussian_noise(blurred, 0.01)
    image = noisy.astype(np.float32)
    spans: dict[str, list[int]] = {"iterate": [], "assess": []}

    def counted(owner: type, name: str) -> Any:
        original = getattr(owner, name)

        def call(*arguments: Any, **named: Any) -> Any:
            before, result = gpu.count("launch"), original(*arguments, **named)
            spans[name].append(gpu.count("launch") - before)
            return result

        return mock.patch.object(owner, name, call)

    certificate = Residuals if "model" in options else BlurCertificate
    with gpu.switched_on() as cupy, counted(DouglasRachford, "iterate"), counted(certificate, "assess"):
        gputv.deblur(cupy.asarray(image), psf, **options)
        found = {
            "iteration": int(statistics.median(spans["iterate"])),
            "check": max(spans["assess"]),
        }
        return found | {kind: gpu.count(kind) for kind in ("compile", "launch", "fft", "sync")}


def first_deblur(**options: Any) -> dict[str, int]:
    """Launches beside the FFTs, and the events of the whole call, in a process that has compiled nothing."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_deblurring, (options,))


_HOST_TIME = """
import contextlib, time
sys.path.append(root)
from tests.emulation import gpu
gpu.driver.state.skipped = ("gputv::fused", "gputv::single")
image = np.random.default_rng(0).random(shape, np.float32)
with gpu.switched_on(), contextlib.suppress(FloatingPointError):
    began = time.perf_counter()
    gputv.denoise(image, 0.3, backend="cuda", tol=0, max_iter=count, **options)
out.append(time.perf_counter() - began)
"""


def host_times(folder: Path, name: str) -> np.ndarray:
    """Seconds for each further iteration, in that release and in this one, with the kernels not run."""
    run = "lambda code, names: exec(code, globals() | names) or names['out'][0]"
    (shape, options), least = ITERATIONS[name], np.full((2, 2), math.inf)
    with in_release(folder) as old, in_release(_ROOT) as new:
        for _ in range(9):
            names = {"root": str(_ROOT), "shape": shape, "options": options, "out": []}
            times = [[call(run, _HOST_TIME, names | {"count": n}) for n in (20, 520)] for call in (old, new)]
            least = np.minimum(least, times)
    return (least[:, 1] - least[:, 0]) / 500


def _iteration_row(name: str) -> list[object]:
    plans, reads, writes, check = iteration(name)
    (plan,), (shape, _) = plans, ITERATIONS[name]
    row: list[object] = [
        name,
        len(plans),
        check,
        reads + writes,
        f"{reads / plan.window.efficiency + writes:.1f}",
    ]
    row += ["{} x {}".format(*plan.window.tile), resources("fused", [plan.name], 80)[plan.name].registers]
    if len(shape) > 2:
        return [*row, plan.shared // 1024, "", ""]
    count = interior_instructions(plan)
    projected = f"{1000 * count / _ISSUED:.0f} / {4000 * (reads + writes) / _MOVED:.0f}"
    return [*row, plan.shared // 1024, math.ceil(count), projected]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    folder = parser.parse_args().folder
    header = [
        "Iteration",
        "Launches",
        "A check adds",
        "Passes",
        "With halos",
        "Tile",
        "Registers",
        "Shared KB",
    ]
    print(table([*header, "Instructions", "Issue / memory, ps"], list(map(_iteration_row, ITERATIONS))))

    calls: dict[str, tuple[Callable[[Any], object], np.ndarray]] = {
        "512² grey": (gputv.denoise, photograph(False)),
        "512² colour": (gputv.denoise, photograph(True)),
        "512² grey, weight 0.1": (lambda image: gputv.denoise(image, 0.1), photograph(False)),
        "256 images of 32², weight 0.1": (
            lambda image: gputv.denoise(image, 0.1, batch_axis=0),
            photograph(False).reshape(16, 32, 16, 32).swapaxes(1, 2).reshape(256, 32, 32),
        ),
    }
    found = {name: events(*call) for name, call in calls.items()}
    rows = [[name, n["launch"], n["sync"], n["downloaded"] // 1024] for name, n in found.items()]
    print(table(["Denoising a device array", "Launches", "Waits", "KB downloaded"], rows))

    kinds: dict[str, dict[str, Any]] = {"TV": {}, "TGV": {"model": "tgv"}, "Poisson TV": {"noise": "poisson"}}
    rows = [[name, *first_deblur(**options).values()] for name, options in kinds.items()]
    header = [
        "First deblur",
        "Launches in an iteration",
        "In a check",
        "Compiles",
        "All launches",
        "FFTs",
        "Waits",
    ]
    print(table(header, rows))
    if folder:
        times = {name: 1e6 * host_times(folder, name) for name in ("L2-TV", "L2-TGV", "L2-TV, 3-D")}
        rows = [[name, f"{old:.0f}", f"{new:.1f}", f"{old / new:.1f}"] for name, (old, new) in times.items()]
        print(table(["Host time for an iteration", "That release, µs", "This one, µs", "Times less"], rows))


if __name__ == "__main__":
    main()

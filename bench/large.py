"""Time and peak memory of the command on large .npy files, in tiles and in memory. Needs 20 GB of disk."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from . import scenes
from .tables import table

# A child's peak memory starts from its parent's, so a small process starts the command.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run_command(*arguments: object) -> tuple[float, float]:
    """Seconds, and the peak resident megabytes, which the kernel records."""
    command = [sys.executable, "-m", "gputv", "denoise", "--quiet", "--overwrite", *map(str, arguments)]
    began = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-c", _LAUNCHER, *command]))
    return time.perf_counter() - began, peak * (1e-6 if sys.platform == "darwin" else 1024e-6)


def _write(path: Path, clean: np.ndarray, side: int) -> None:
    band = scenes.resized(clean, (len(clean), side))
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": (side, side)}
        )
        for top in range(0, side, len(band)):
            band = band[::-1]
            scenes.gaussian_noise(band[: side - top], 0.1, top).tofile(file)
        os.fsync(file.fileno())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--image", default="camera")
    parser.add_argument("--side", type=int, default=16384)
    parser.add_argument("--memory", default="512MB")
    arguments = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as name:
        source, target = Path(name, "in.npy"), Path(name, "out.npy")
        for side, budgets in (
            (round(arguments.side / 10**0.5), [arguments.memory]),
            (arguments.side, [arguments.memory, "1TB"]),
        ):
            _write(source, scenes.load(arguments.image), side)
            runs = [
                [
                    run_command(source, target, "--weight", 0.1, "--memory", budget, "--backend", "native")
                    for budget in budgets
                ]
                for _ in range(3)
            ]
            for budget, tries in zip(budgets, zip(*runs, strict=True), strict=True):
                seconds, peak = min(t for t, _ in tries), max(m for _, m in tries)
                rows.append(
                    [
                        f"{side}²",
                        "in memory" if budget == "1TB" else budget,
                        f"{seconds:.1f}",
                        f"{seconds / side**2 * 1e9:.0f}",
                        f"{peak:.0f}",
                    ]
                )
    print(table(["Image", "Budget", "Seconds", "ns per pixel", "Peak MB"], rows))


if __name__ == "__main__":
    main()

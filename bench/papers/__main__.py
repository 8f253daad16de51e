"""Prints the tables of docs/papers.md, and draws its convergence plot."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np

from . import others, splitting


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.papers", description=__doc__)
    parser.add_argument(
        "--image", default="astronaut", help="512 x 512 or larger: a file, or a name in skimage.data"
    )
    parser.add_argument(
        "--table-1", nargs="+", default=["camera"], help="the paper has cameraman.png and barbara.png"
    )
    parser.add_argument("--only", choices=["splitting", "newton", "gradients", "subspace"])
    parser.add_argument("--output", type=Path, default=Path("bench/results"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    parts: dict[str, Callable[[], None]] = {
        "splitting": lambda: splitting.run(arguments.image, arguments.output),
        "newton": lambda: others.newton(arguments.image),
        "gradients": lambda: others.gradient_denoising(arguments.table_1),
        "subspace": lambda: others.subspace(arguments.image),
    }
    with np.errstate(divide="ignore", invalid="ignore"):
        for name, part in parts.items():
            if arguments.only in (None, name):
                part()


if __name__ == "__main__":
    main()

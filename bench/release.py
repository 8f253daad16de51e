"""Times this checkout in turns with another release, which runs in a process of its own.

Install that release with ``pip install --no-deps --target FOLDER``, and pass the folder.
"""

from __future__ import annotations

import argparse
import contextlib
import itertools
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .release_cases import GROUPS
from .tables import table

_SERVER = """
import os, pickle, subprocess, sys, time, warnings
sys.path.insert(0, sys.argv[1])
import gputv, numpy as np
warnings.simplefilter("ignore")
def command(words):
    # An installed release has its bytecode, so a checkout must too.
    cached = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": os.path.dirname(words[-2])}
    subprocess.run(words, env=os.environ | cached | {"PYTHONPATH": sys.argv[1]}, check=True)
    os.remove(words[-2])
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=list(GROUPS), nargs="+", default=list(GROUPS))
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument(
        "--images", nargs="+", default=["astronaut", "coffee", "chelsea"], help="files, or names"
    )
    arguments = parser.parse_args()
    cells: dict[str, list[str]] = {}
    with in_release(arguments.folder) as old, in_release(Path(__file__).parents[1]) as new:
        for key, image in itertools.product(arguments.only, arguments.images):
            for name, *case in GROUPS[key](image):
                times = [[old("timed", *case), new("timed", *case)] for _ in range(arguments.rounds)]
                theirs, ours = 1000 * np.min(times, axis=0)
                cells.setdefault(name, []).append(f"{theirs:.1f} / {ours:.1f} = {theirs / ours:.2f}")
    header = ["That release over this one, ms", *[Path(image).stem for image in arguments.images]]
    print(table(header, [[name, *row] for name, row in cells.items()]))


if __name__ == "__main__":
    main()

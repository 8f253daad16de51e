"""Times two threads when one has a third of a core, as a stand-in for an efficiency core. It needs Linux.

The helper thread shares its core with two busy processes.
"""

from __future__ import annotations

import contextlib
import functools
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
import psutil

import gputv
from gputv._backends import native
from gputv._system.timing import race

from .tables import table

_CASES = {
    "TV, 2048²": ((2048, 2048), "tv"),
    "TV, 4096 x 512": ((4096, 512), "tv"),
    "TGV, 1024²": ((1024, 1024), "tgv"),
    "TV, 160³": ((160, 160, 160), "tv"),
}


@contextlib.contextmanager
def _slow_helpers() -> Iterator[None]:
    fast, slow, *_ = sorted(os.sched_getaffinity(0))
    for thread in psutil.Process().threads():
        os.sched_setaffinity(thread.id, {fast if thread.id == threading.get_native_id() else slow})
    with contextlib.ExitStack() as stack:
        for _ in range(2):
            busy = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(busy.kill)
            os.sched_setaffinity(busy.pid, {slow})
        yield


def _solve(image: Any, model: str, threads: int, mixed: bool) -> None:
    gputv.set_threads(threads)
    with mock.patch.object(native, "has_mixed_cores", return_value=mixed):
        gputv.denoise(image, 0.1, model=model, tol=0, max_iter=60, backend="native")


def main() -> None:
    rng, rows = np.random.default_rng(0), []
    _solve(rng.random((1024, 1024)), "tv", 2, False)  # starts the helper
    with _slow_helpers():
        for name, (shape, model) in _CASES.items():
            solve = functools.partial(_solve, rng.random(shape, np.float32), model)
            rivals = [functools.partial(solve, *each) for each in ((1, False), (2, False), (2, True))]
            alone, *shared = race(*rivals, rounds=5)
            rows.append([name, *(f"{alone / seconds:.2f}" for seconds in shared)])
    print(table(["Speed over one thread; at most 1.33", "As for even cores", "As for mixed cores"], rows))


if __name__ == "__main__":
    main()

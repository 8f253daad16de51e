"""Restores a whole layer."""

from __future__ import annotations

import math
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from .._api.solution import Solution
from .._cli.figures import share_done
from .._problems.extras import imported
from .._solvers.driver import Check
from .._system.host_memory import available
from .printing import command, python_call
from .task import Task


class Restored(NamedTuple):
    solution: Solution
    text: str  # the call and the command
    store: Path | None  # where the result is, if it is too large for memory


def _progress(task: Task, report: Callable[[float], None]) -> Callable[[Check], None]:
    """Each item, and each colour component, is a solve that counts its iterations from the start."""
    rotated = "S" in task.axes and task.has_weight and task.settings.noise == "gaussian"
    solves = math.prod(task.image.array.shape[axis] for axis in task.batch) * (3 if rotated else 1)
    done, last, keywords = 0, 0, task.keywords()

    def callback(check: Check) -> None:
        nonlocal done, last
        done, last = done + (check.iterations <= last), check.iterations
        report(min((done + share_done(check, keywords)) / solves, 1.0))

    return callback


def restore(task: Task, report: Callable[[float], None]) -> Restored:
    """``report`` gets the share that is done, and may raise to cancel."""
    image, folder, store, keywords = task.image.array, None, None, task.keywords()
    try:
        if 4 * math.prod(image.shape) * image.dtype.itemsize > available():
            zarr = imported("zarr", "napari", "a result larger than memory")
            store = (folder := Path(tempfile.mkdtemp(prefix="gputv-result-"))) / "restored.zarr"
            keywords["out"] = zarr.create_array(store, shape=image.shape, dtype=image.dtype)
        solution = task.call(
            image, task.mask and task.mask.array, **keywords, callback=_progress(task, report)
        )
    except BaseException:
        if folder is not None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    return Restored(solution, f"{python_call(task, store is not None)}\n\n{command(task)}", store)

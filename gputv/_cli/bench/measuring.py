"""Times the jobs on each back end, and other libraries beside them."""

from __future__ import annotations

import functools
import importlib
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._api.solve import solve
from ..._backends.arrays import to_host
from ..._backends.base import Backend
from ..._backends.selection import host_backend
from ..._system.timing import finish, per_iteration, race
from .jobs import JOBS, Job, image_for

SIDES = {"numpy": 384, "native": 2048, "cuda": 4096}
_COPIED = 1 << 26  # values, which is far more than any cache holds
_CHECKED_SIDE, _AGREEMENT = 300, 1e-3
_PEERS = {"cuda": ("cuCIM", "cucim.skimage.restoration"), "host": ("scikit-image", "skimage.restoration")}
_ROUNDS, _SECONDS = 2, 0.15


def copy_bandwidth(backend: Backend, side: int | None) -> float:
    """Bytes read and written in a second. Beside an image of a given side, 16 such are copied at most."""
    values = min(16 * side**2, _COPIED) if side else _COPIED
    source, target = (backend.adopt(np.ones(values, np.float32)) for _ in range(2))
    return float(2 * source.nbytes / race(lambda: backend.xp.copyto(target, source), seconds=_SECONDS)[0])


def _difference(job: Job, backend: Backend, side: int) -> float:
    problem = job.posed(image_for(job, min(side, _CHECKED_SIDE)))
    found, wanted = (
        solve(problem, backend=each.name, tol=0, max_iter=10) for each in (backend, host_backend())
    )
    return float(abs(found - wanted).max())


def measured(name: str, backend: Backend, side: int, bandwidth: float) -> dict[str, Any]:
    """Whole calls take an array that is already where the work is done."""
    job = JOBS[name]
    image, run = image_for(job, side), functools.partial(solve, backend=backend.name)
    problem = job.posed(backend.adopt(image))
    finish()
    began = time.perf_counter()
    found = run(problem, full_output=True)
    finish()
    first, count = time.perf_counter() - began, max(found.iterations, 9)
    (seconds,) = race(lambda: run(problem), rounds=_ROUNDS, seconds=_SECONDS)
    row = {
        "backend": backend.name,
        "job": name,
        "shape": image.shape,
        "iterations": found.iterations,
        "energy": found.energy,
        "error": None if found.gap is None else found.gap / found.energy,
        "seconds": seconds,
        "pixels_per_second": image.size / seconds,
        "share_of_bandwidth": None,
    }
    del found
    if job.passes:
        few = min(count, 48) // 3
        (each,) = per_iteration([lambda n: run(problem, tol=0, max_iter=n)], few, 3 * few, _ROUNDS, _SECONDS)
        # Noise can make the longer run seem no longer.
        row["share_of_bandwidth"] = job.passes * image.nbytes / each / bandwidth if each > 0 else None
    if backend.device is not None:
        (moving,) = race(lambda: to_host(backend.adopt(image)), rounds=_ROUNDS, seconds=_SECONDS)
        difference = _difference(job, backend, side)
        row |= {"compile_seconds": max(first - seconds, 0.0), "transfer_seconds": moving}
        row |= {"difference_from_cpu": difference, "agrees": bool(difference < _AGREEMENT)}
    return row


def _energy(image: np.ndarray, data: np.ndarray, weight: float) -> float:
    squares = sum(np.diff(image, axis=a, append=image.take([-1], a)) ** 2 for a in range(image.ndim))
    return float(
        np.sum((image - data) ** 2, dtype=float) / 2 + weight * np.sum(np.sqrt(squares), dtype=float)
    )


def peers(backend: Backend, side: int, rows: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """The default call of the usual library for that hardware, if it is installed."""
    library, module = _PEERS["host" if backend.device is None else "cuda"]
    try:
        denoise = importlib.import_module(module).denoise_tv_chambolle
    except ImportError:
        return
    for row in (row for row in rows if row["job"].startswith("L2-TV")):
        job = JOBS[row["job"]]
        image, weight = image_for(job, side), job.options["weight"]
        call = functools.partial(denoise, backend.adopt(image), weight=weight)
        energy = _energy(to_host(call()), image, weight)
        (seconds,) = race(call, rounds=1, seconds=_SECONDS)
        yield {
            "backend": library,
            "job": row["job"],
            "shape": image.shape,
            "energy": energy,
            "error": 1 - row["energy"] * (1 - row["error"]) / energy,
            "seconds": seconds,
            "pixels_per_second": image.size / seconds,
        }

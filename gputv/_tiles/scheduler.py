"""Hands tasks to the current ``dask.distributed`` client if there is one, and else to local threads."""

from __future__ import annotations

import contextlib
import importlib
import sys
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from .._backends.arrays import Array
from .._diagnostics.errors import ResourceError
from .._system.threads import get_threads
from .sharing import files_behind

_BEFORE_A_PAUSE = 0.75  # of its limit. Dask pauses a worker at 0.8, and kills it at 0.95.


def current_client() -> Any:
    """The ``dask.distributed`` client that is in use, if there is one."""
    if distributed := sys.modules.get("distributed"):
        with contextlib.suppress(ValueError):
            return distributed.get_client()
    return None


def _room(dask_worker: Any) -> int | None:
    limit = dask_worker.memory_manager.memory_limit
    return int(_BEFORE_A_PAUSE * limit - dask_worker.monitor.get_process_memory()) if limit else None


def room_on_workers() -> int | None:
    """The bytes that each worker has free, if there is a cluster whose workers have limits."""
    client = current_client()
    rooms = [] if client is None else [room for room in client.run(_room).values() if room is not None]
    return max(min(rooms), 1) if rooms else None


class Scheduler:
    def __init__(self, on_gpu: bool) -> None:
        self.client = current_client()
        # Tasks that may run at once. On a GPU, one tile travels while another is worked on.
        self.workers = 2 if on_gpu else get_threads()
        self.sharing = self.workers  # of those, how many share one memory budget
        if self.client is not None:
            threads = list(self.client.nthreads().values()) or [1]
            self.workers, self.sharing = sum(threads), max(threads)

    def _check_seen(self, path: Path, name: Path, remedy: str) -> None:
        if blind := [address for address, seen in self.client.run(path.exists).items() if not seen]:
            raise ResourceError(f"the worker {blind[0]} cannot see {name}", remedy, "checkpoint")

    def check_shared(self, folder: Path) -> None:
        """Pixels travel through the folder, never through the client, so every worker must see it."""
        if self.client is None:
            return
        marker = folder / f"{uuid.uuid4().hex}.partial"
        marker.touch()
        try:
            self._check_seen(marker, folder, "pass a folder that all workers share as checkpoint=")
        finally:
            marker.unlink()

    def runs_locally(self, *arrays: Array) -> bool:
        """Whether tasks on these `portable` arrays must stay in this process.

        Zarr reads a store that it cannot see as its fill value, so the workers are asked first.
        """
        if self.client is None:
            return True
        files = [files_behind(array) for array in arrays]
        if None in files:
            return True
        for path in (path for paths in files for path in paths or ()):
            self._check_seen(path, path, "keep it in a folder that all workers share")
        return False

    def run(
        self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], limit: int, local: bool = False
    ) -> list[Any]:
        """``function(*call)`` for each call. A Dask array among the arguments arrives computed."""
        here = self.client is None or local
        if here and not any(hasattr(a, "dask") for call in calls for a in call):
            return _on_threads(function, calls, limit)
        dask = importlib.import_module("dask")
        delayed = dask.delayed
        tasks = [
            delayed(_call, pure=False)(_Opaque(function, call), *[a for a in call if hasattr(a, "dask")])
            for call in calls
        ]
        if not here:
            return list(dask.compute(*tasks, scheduler=self.client.get))
        return list(dask.compute(*tasks, scheduler="threads" if limit > 1 else "sync", num_workers=limit))


def _on_threads(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], limit: int) -> list[Any]:
    if limit == 1:
        return [function(*call) for call in calls]
    with ThreadPoolExecutor(limit, "gputv-tile") as pool:
        return list(pool.map(lambda call: function(*call), calls))


class _Opaque:
    """Keeps Dask from looking for tasks inside the arguments."""

    def __init__(self, function: Callable[..., Any], call: tuple[Any, ...]) -> None:
        self.function, self.call = function, [... if hasattr(a, "dask") else a for a in call]


def _call(opaque: _Opaque, *computed: Any) -> Any:
    arrays = iter(computed)
    return opaque.function(*[next(arrays) if a is ... else a for a in opaque.call])

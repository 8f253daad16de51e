"""Hands tasks to Dask: the current distributed client if there is one, and else local threads."""

from __future__ import annotations

import contextlib
import functools
import sys
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .._backends.arrays import Array
from .._diagnostics.errors import ResourceError
from .._problems.extras import imported
from .._system.threads import get_threads
from .sharing import files_behind


def current_client() -> Any:
    """The ``dask.distributed`` client that is in use, if there is one."""
    if distributed := sys.modules.get("distributed"):
        with contextlib.suppress(ValueError):
            return distributed.get_client()
    return None


class Scheduler:
    def __init__(self, on_gpu: bool) -> None:
        self._dask = imported("dask", "large", "restoring in tiles, as this image needs within its memory,")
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
            # dask.compute would import distributed, which takes 17 MB of the budget.
            from dask.local import get_sync
            from dask.threaded import get

            graph = {("tile", i): (functools.partial(function, *call),) for i, call in enumerate(calls)}
            return list(
                get(graph, list(graph), num_workers=limit) if limit > 1 else get_sync(graph, list(graph))
            )
        delayed = self._dask.delayed
        tasks = [
            delayed(_call, pure=False)(_Opaque(function, call), *[a for a in call if hasattr(a, "dask")])
            for call in calls
        ]
        if not here:
            return list(self._dask.compute(*tasks, scheduler=self.client.get))
        return list(
            self._dask.compute(*tasks, scheduler="threads" if limit > 1 else "sync", num_workers=limit)
        )


class _Opaque:
    """Keeps Dask from looking for tasks inside the arguments."""

    def __init__(self, function: Callable[..., Any], call: tuple[Any, ...]) -> None:
        self.function, self.call = function, [... if hasattr(a, "dask") else a for a in call]


def _call(opaque: _Opaque, *computed: Any) -> Any:
    arrays = iter(computed)
    return opaque.function(*[next(arrays) if a is ... else a for a in opaque.call])

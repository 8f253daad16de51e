"""Where the images between the stages live, and the checkpoint of each stage."""

from __future__ import annotations

import contextlib
import math
import tempfile
from pathlib import Path

import numpy as np

from ..._backends.arrays import Array, device_of, namespace
from ..._image.storage import check_room
from ..._system.host_memory import available
from ..._system.locks import locked
from ..._tiles import folders
from ..._tiles.file_array import FileArray
from ..checking.request import Request
from ..running import budget

_HELD = 3  # images at most, beside what a stage needs itself
_MOST_HELD = 1 / 3  # of the memory. Beyond that they go to files.
_ALWAYS_FITS = 1 << 26  # bytes


def _float_for(request: Request) -> np.dtype[np.generic]:
    is_double = request.reading_dtype == np.float64 or request.dtype.char in "dDgG"
    return np.dtype(("fd", "FD")[request.layout.is_complex][is_double])


class Scratch(contextlib.ExitStack):
    def __init__(self, request: Request) -> None:
        super().__init__()
        self._request, self._folder, self.dtype = request, request.settings.checkpoint, _float_for(request)
        held, memory = _HELD * self.dtype.itemsize * math.prod(request.layout.shape), request.settings.memory
        self._is_tiled = budget.tile_budget(request) is not None
        if memory is None or request.backend.device is not None:  # a GPU's budget is not the host's
            self.on_disk, self.memory = held > _ALWAYS_FITS and held > _MOST_HELD * available(), memory
        else:
            self.on_disk = held > _MOST_HELD * memory
            self.memory = memory if self.on_disk else memory - held

    def __enter__(self) -> Scratch:
        if self._folder is None:
            if self.on_disk:
                self._folder = self.enter_context(tempfile.TemporaryDirectory(prefix="gputv-"))
        elif self._is_tiled or self.on_disk:
            folder = folders.checked(Path(self._folder))
            if not folder.exists():
                self.callback(folders.prune, folder)
            folder.mkdir(parents=True, exist_ok=True)
            self.enter_context(locked(folder / ".gputv-stages-lock", f"the checkpoint {folder}"))
        return self

    def array(self, name: str) -> Array:
        image, shape = self._request.image, self._request.layout.shape
        if not self.on_disk:
            with device_of(image):
                return (np if self._is_tiled else namespace(image)).empty(shape, self.dtype)
        assert self._folder is not None
        self.discard(name)  # a killed run leaves its own
        check_room(Path(self._folder), shape, self.dtype, "pass a folder on a larger disk as the checkpoint")
        self.callback(self.discard, name)
        return FileArray.create(Path(self._folder) / f".gputv-{name}", 0, shape, self.dtype)

    def discard(self, name: str) -> None:
        if self.on_disk and self._folder is not None:
            (Path(self._folder) / f".gputv-{name}").unlink(missing_ok=True)

    def checkpoint(self, stage: str) -> folders.KeptFolder | None:
        """It stays until all stages have finished. The certified solve, with no name, has the call's own."""
        if (given := self._request.settings.checkpoint) is None:
            return None
        folder = folders.KeptFolder(given, stage)
        if stage or not isinstance(given, folders.KeptFolder):
            remove = folders.remove_checkpoint if stage else folders.remove_solves
            self.push(lambda failure, *_: None if failure else remove(folder))
        return folder

    def stage(self, request: Request, name: str, into: str | None = None) -> Request:
        """That call as a stage, whose result is the image named ``into``."""
        out = self.array(into) if into and (self.on_disk or self._is_tiled) else None
        settings = request.settings._replace(
            out=out, memory=self.memory, checkpoint=self.checkpoint(name), role="stage"
        )
        if name:
            settings = settings._replace(start=None, keeps_states=False)
        return request._replace(settings=settings, dtype=self.dtype)

"""Keeps two runs from writing to one place. The system releases a lock when its process dies."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from .._diagnostics.errors import ResourceError

if sys.platform == "win32":
    import msvcrt

    def _take(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
else:
    import fcntl

    def _take(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextlib.contextmanager
def locked(path: Path, subject: str) -> Iterator[None]:
    """Holds the file ``path``, which exists only meanwhile. Raises ValueError if another run holds it."""
    while True:
        with path.open("ab") as file:
            try:
                _take(file.fileno())
            except (BlockingIOError, PermissionError):
                raise ResourceError(
                    f"another run is using {subject}", "wait for it, or choose another"
                ) from None
            except OSError:
                pass  # some network file systems have no locks
            # The run before may have removed the file just after this one opened it.
            if not (path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno()))):
                continue
            try:
                yield
            finally:
                # Elsewhere it must go while it is held. On Windows it can go only once no run has it open.
                if sys.platform == "win32":
                    file.close()
                with contextlib.suppress(OSError):
                    path.unlink()
            return

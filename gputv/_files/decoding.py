"""Turns whatever a decoder raises into one clear error."""

from __future__ import annotations

import contextlib
import errno
import logging
import warnings
from collections.abc import Iterator

from .._diagnostics.errors import FileError, GputvError

# Their remarks on harmless oddities would bury the one line that a fault gets.
for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).setLevel(logging.CRITICAL)


@contextlib.contextmanager
def decoding(name: str) -> Iterator[None]:
    """``name`` is the format's."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (GputvError, ImportError, MemoryError, PermissionError):
        raise
    except NotImplementedError as error:
        raise FileError(f"it is a variant of {name} that is not supported ({error})") from error
    except Exception as error:  # decoders raise all kinds of errors on damaged files
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise FileError(
            f"the file is truncated or damaged, and cannot be read as {name} ({error})"
        ) from error

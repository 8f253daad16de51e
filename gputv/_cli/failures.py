"""One line for each fault."""

from __future__ import annotations

import contextlib
import errno
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from .._problems.messages import Keyword, Message

_LONGEST_PATH = 248  # of a folder on Windows, unless long paths are enabled

# The library's messages name keywords. Here they are options.
_REWORDED = {
    r"missing=~np\.isfinite\(image\)": "--missing nan",
    r"noise=gputv\.Poisson\(gain, offset, read_noise\)": "--noise poisson:GAIN,OFFSET,READ_NOISE",
    r"^(flat|second) ": r"--\1 ",
    r"\bmax_iter\b": "--max-iter",
    r"\b(channel|batch)_axis\b": r"--\1-axis",
    r"\b(memory|checkpoint|missing)=(?![\d'])": r"--\1",
    r"\b(memory|tol|method|channels|boundary|dtype)='?([\w.+-]+)'?": r"--\1 \2",
}


class Failure(Exception):
    """A fault that is the user's to mend, already worded."""


_VALUES = {"flat": "X,Y,WIDTH,HEIGHT", "second": "FILE"}


def _as_option(keyword: Keyword) -> str:
    name, value = keyword.name.replace("_", "-"), keyword.value
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return f"--{name} {_VALUES.get(name, '') if value is ... else str(value).lower()}".rstrip()


def reworded(message: object) -> str:
    """Of a sentence, or of an error or a warning that holds one."""
    if isinstance(message, Exception) and len(message.args) == 1:
        message = message.args[0]
    if isinstance(message, Message):
        return message.spelt(_as_option)
    message = str(message)
    for pattern, replacement in _REWORDED.items():
        message = re.sub(pattern, replacement, message)
    return " ".join(message.split())


@contextlib.contextmanager
def naming(subject: object) -> Iterator[None]:
    """Turn the errors that bad input causes into a `Failure` about ``subject``."""
    try:
        yield
    except BrokenPipeError:
        raise  # the reader of the output has left, and click ends quietly
    except OSError as error:
        if sys.platform == "win32" and len(str(error.filename)) >= _LONGEST_PATH:
            raise Failure(
                f"{subject}: {error.strerror}; gputv's working files beside it have paths too long for "
                "Windows, so choose a shorter one, or enable long paths"
            ) from error
        # NumPy reports a short write without its cause.
        if error.errno in (errno.ENOSPC, errno.EDQUOT) or re.search(
            r"\d+ requested and \d+ written", str(error)
        ):
            raise Failure(
                f"{subject}: the disk is full; free some space, and run the command again"
            ) from error
        other = (
            f" ({error.filename})"
            if error.filename and Path(str(error.filename)).name not in str(subject)
            else ""
        )
        raise Failure(f"{subject}: {error.strerror or error}{other}") from error
    except MemoryError as error:
        raise Failure(f"{subject}: out of memory ({reworded(error)}); pass a smaller --memory") from error
    except (ValueError, TypeError, ImportError, FloatingPointError, RuntimeError) as error:
        raise Failure(f"{subject}: {reworded(error)}") from error

"""One line for each fault."""

from __future__ import annotations

import contextlib
import errno
import json
import sys
from collections.abc import Iterator
from pathlib import Path

import click

from .._diagnostics.messages import Keyword, Message, Name

_LONGEST_PATH = 248  # of a folder on Windows, unless long paths are enabled


class Failure(Exception):
    """A fault that is the user's to mend, already worded."""


def report_failure(failure: Failure, record: dict[str, str] | None) -> None:
    """With a ``record`` of the file, also as a line of JSON."""
    click.echo(f"error: {failure}", err=True)
    if record is not None:
        click.echo(json.dumps(record | {"error": str(failure)}))


_VALUES = {"flat": "X,Y,WIDTH,HEIGHT", "second": "FILE"}


def _is_option(flag: str) -> bool:
    context = click.get_current_context(silent=True)
    return context is None or any(flag in parameter.opts for parameter in context.command.params)


def _as_option(keyword: Keyword) -> str:
    name, value = keyword.name.replace("_", "-"), keyword.value
    if isinstance(keyword, Name):
        return f"--{name}" if _is_option(f"--{name}") else keyword.name
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return f"--{name} {_VALUES.get(name, '') if value is ... else value}".rstrip()


def for_command(message: object) -> str:
    """A sentence, or that of an error or a warning, on one line and with its keywords spelt as options."""
    if isinstance(message, Exception) and len(message.args) == 1:
        message = message.args[0]
    return " ".join((message.spelt(_as_option) if isinstance(message, Message) else str(message)).split())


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
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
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
        raise Failure(f"{subject}: out of memory ({for_command(error)}); pass a smaller --memory") from error
    except (ValueError, TypeError, ImportError, FloatingPointError, RuntimeError) as error:
        raise Failure(f"{subject}: {for_command(error)}") from error

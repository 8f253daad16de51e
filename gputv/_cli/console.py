"""What the command does about its shell, its streams and its signals."""

from __future__ import annotations

import contextlib
import glob
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence


def escape_unencodable() -> None:
    """A pipe on Windows has a code page such as cp1252, which cannot hold every file's name."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def with_wildcards(arguments: Sequence[str]) -> list[str]:
    """Windows' shells leave ``*``, ``?`` and ``~`` to the program.

    Brackets are no pattern, as they would be to click: ``photo[1].png`` must not become ``photo1.png``.
    """
    expanded = []
    for argument in arguments:
        if argument[:2] in ("~", "~/", "~\\"):
            argument = os.path.expanduser(argument)
        matches = sorted(glob.glob(argument.replace("[", "[[]"))) if {"*", "?"} & set(argument) else []
        expanded += matches or [argument]
    return expanded


@contextlib.contextmanager
def leaving_on_signals() -> Iterator[None]:
    """Leave as on Ctrl-C when the process is ended or its terminal closed, so that partial files go."""
    with contextlib.ExitStack() as stack:
        names = (
            ("SIGTERM", "SIGHUP", "SIGBREAK") if threading.current_thread() is threading.main_thread() else ()
        )
        for number in (getattr(signal, name) for name in names if hasattr(signal, name)):
            if signal.getsignal(number) == signal.SIG_DFL:  # nohup's choice stands
                signal.signal(number, lambda caught, _: sys.exit(128 + caught))
                stack.callback(signal.signal, number, signal.SIG_DFL)
        yield

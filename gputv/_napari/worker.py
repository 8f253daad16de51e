"""Runs jobs on another thread, one at a time."""

from __future__ import annotations

import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from qtpy.QtCore import QObject, Signal


class Cancelled(Exception):
    pass


class BackgroundJob:
    """``work`` gets the job, and calls its `check` wherever it could stop."""

    def __init__(self, work: Callable[[BackgroundJob], Any], done: Callable[[Outcome], None]) -> None:
        self.work, self.done = work, done
        self.share = 0.0  # that is done
        self._deadline = float("inf")

    def cancel(self, grace: float = 0.0) -> None:
        """It may still finish within that many seconds."""
        self._deadline = min(self._deadline, time.monotonic() + grace)

    def check(self, *_: object) -> None:
        if time.monotonic() >= self._deadline:
            raise Cancelled

    def report(self, share: float) -> None:
        self.share = max(share, self.share)
        self.check()


class Outcome(NamedTuple):
    value: Any
    error: Exception | None
    warned: list[str]


def _run(job: BackgroundJob) -> Outcome:
    thread, warned, show = threading.current_thread(), list[str](), warnings.showwarning

    def record(message: Warning | str, *details: Any, **more: Any) -> None:
        if threading.current_thread() is thread:
            text = message.args[0] if isinstance(message, Warning) and message.args else message
            warned.append(text if isinstance(text, str) else str(message))  # a `Message` keeps its parts
        else:
            show(message, *details, **more)

    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.showwarning = record
        try:
            job.check()
            return Outcome(job.work(job), None, list(dict.fromkeys(warned)))
        except Exception as error:  # any of them is a message, and none may close the viewer
            return Outcome(None, error.with_traceback(None), [])


class Worker(QObject):  # type: ignore[misc]
    """Only the newest waiting job is kept. Outcomes arrive on the thread that made the worker."""

    _finished = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self._pool = ThreadPoolExecutor(1, "gputv")
        self.running: BackgroundJob | None = None
        self._waiting: BackgroundJob | None = None
        self._finished.connect(self._deliver)

    def submit(self, job: BackgroundJob, grace: float = 0.0) -> None:
        """The running job is cancelled, after that grace."""
        if self.running is None:
            self.running = job
            self._pool.submit(_run, job).add_done_callback(self._announce)
        else:
            self.running.cancel(grace)
            self._waiting = job

    def cancel(self) -> None:
        for job in filter(None, (self.running, self._waiting)):
            job.cancel()

    def _announce(self, future: Future[Outcome]) -> None:
        self._finished.emit(future.result())

    def _deliver(self, outcome: Outcome) -> None:
        job, waiting, self.running, self._waiting = self.running, self._waiting, None, None
        assert job is not None
        if waiting is not None:
            self.submit(waiting)
        job.done(outcome)

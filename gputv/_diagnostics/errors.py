"""Faults that are the caller's to mend. Each is also the built-in error that a caller would expect."""

from __future__ import annotations

from typing import Any

from .messages import Message, Sentence


class GputvError(Exception):
    """The base of the errors that gputv raises on purpose.

    Attributes
    ----------
    cause : str
        What is wrong.
    remedy : str or None
        What to do about it, unless the cause says that.
    parameter : str or None
        The keyword that is at fault, if one is.
    """

    def __init__(
        self, cause: Sentence = "", remedy: Sentence | None = None, parameter: str | None = None
    ) -> None:
        self.cause, self.parameter = Message.of(cause), parameter
        self.remedy = None if remedy is None else Message.of(remedy)
        super().__init__(self.cause if self.remedy is None else Message(self.cause, "; ", self.remedy))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cause, self.remedy, self.parameter)


class ParameterError(GputvError, ValueError):
    """An argument has a value that cannot be used."""


class ParameterTypeError(GputvError, TypeError):
    """An argument is of the wrong kind."""


class UnsupportedError(ParameterError):
    """Arguments that are each valid do not go together."""


class ResourceError(GputvError, ValueError):
    """There is too little memory or disk for the work, or another run has its place."""


class OutOfMemoryError(GputvError, MemoryError):
    """The GPU ran out of memory during the work."""


class CheckpointError(GputvError, ValueError):
    """A checkpoint is damaged, or is of another run."""


class FileError(GputvError, ValueError):
    """A file cannot be read or written as it was asked."""


class DivergenceError(GputvError, FloatingPointError):
    """The iterates are no longer finite."""


class MissingExtraError(GputvError, ImportError):
    """A package that only an extra installs is absent."""


class BackendUnavailable(GputvError, RuntimeError, ValueError):
    """The back end that was asked for cannot run here."""

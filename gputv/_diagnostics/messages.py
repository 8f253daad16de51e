"""Sentences for the user, which name keywords as each interface spells them, and the notes of one call."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from .caller import caller_level


class Keyword(NamedTuple):
    """A keyword of the verbs, and perhaps a value for it as Python would show that."""

    name: str
    value: Any = ...
    in_python: str = ""  # what stands for both there, where that is not the plain form

    def __str__(self) -> str:
        return self.in_python or (self.name if self.value is ... else f"{self.name}={self.value!r}")


class Name(Keyword):
    """A keyword as the subject of a sentence, where no interface should show what value it takes."""


Sentence: TypeAlias = str | tuple[str | Keyword, ...]


class Message(str):
    """Text and keywords in turn. As a string it is spelt for Python."""

    parts: tuple[str | Keyword, ...]

    def __new__(cls, *parts: str | Keyword) -> Message:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(
            p for part in parts for p in (part.parts if isinstance(part, Message) else [part])
        )
        return message

    @classmethod
    def of(cls, sentence: Sentence) -> Message:
        return cls(*sentence) if isinstance(sentence, tuple) else cls(sentence)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts

    def spelt(self, spell: Callable[[Keyword], str]) -> str:
        return "".join(spell(part) if isinstance(part, Keyword) else part for part in self.parts)


class Notes:
    """Every guess and caution of one call, each once."""

    def __init__(self, is_silent: bool = False) -> None:
        self._seen: dict[Message, None] = {}
        self._is_silent = is_silent  # for a stage that would only repeat what its call has said

    def note(self, *parts: str | Keyword) -> None:
        self._seen[Message(*parts)] = None

    def warn(self, *parts: str | Keyword, category: type[Warning] = UserWarning) -> None:
        """For what means that the result may be wrong. It is also a note."""
        if (message := Message(*parts)) not in self._seen:
            self._seen[message] = None
            if not self._is_silent:
                warnings.warn(category(message), stacklevel=caller_level())

    def __call__(self) -> tuple[str, ...]:
        return tuple(self._seen)

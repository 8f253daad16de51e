"""Imports what only an extra installs."""

from __future__ import annotations

import importlib
from typing import Any


def imported(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs the package {package}; install gputv's `{extra}` extra"
        ) from error

"""Imports what only an extra installs."""

from __future__ import annotations

import importlib
from typing import Any

from .._diagnostics.errors import MissingExtraError


def imported(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs the package {package}", f"install gputv's `{extra}` extra"
        ) from error

"""The CUDA source, as it is handed to NVRTC, and the kernels that come back."""

from __future__ import annotations

import functools
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

OPTIONS = ("--std=c++17",)
THREADS = 256  # of a block, in most kernels

_PACKAGE = Path(__file__).resolve().parents[2]
_INCLUDE = re.compile(r'^#include "(.+)"$|^#pragma once$', re.MULTILINE)


def _folder() -> Path:
    """``kernels`` is inside an installed package, and beside the package in a checkout."""
    installed = _PACKAGE / "kernels"
    return installed if installed.is_dir() else _PACKAGE.parent / "kernels"


@functools.cache
def source(name: str) -> str:
    """``kernels/cuda/<name>.cu`` with its headers inlined, since CuPy's cache ignores their contents."""
    seen: set[Path] = set()

    def inlined(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = path.read_text(encoding="utf-8")
        return _INCLUDE.sub(
            lambda found: inlined((path.parent / found[1]).resolve()) if found[1] else "", text
        )

    return inlined(_folder() / "cuda" / f"{name}.cu")


@functools.cache
def compiled(file: str, names: tuple[str, ...], checks: str = "") -> list[Any]:
    """Those instantiations, in one compile. Each runs on whichever device is current."""
    code = source(file) + checks
    module = sys.modules["cupy"].RawModule(code=code, options=OPTIONS, name_expressions=list(names))
    return [module.get_function(name) for name in names]


def as_bytes(arguments: np.ndarray) -> np.ndarray:
    """CuPy passes an array of one element by value. It is slow to list the members of a struct."""
    return arguments.view(f"V{arguments.itemsize}")


def launch(
    kernel: Any,
    blocks: int,
    struct: np.dtype[Any],
    members: tuple[Any, ...],
    shared: int = 0,
    threads: int = THREADS,
) -> None:
    """A kernel whose one parameter is that struct, on the current stream."""
    kernel((blocks,), (threads,), (as_bytes(np.array([members], struct)),), shared_mem=shared)


@functools.cache
def stages() -> dict[str, bool]:
    """The list in ``kernels/pixel/stages.h``: whether each stage differs between TV and TGV."""
    text = (_folder() / "pixel" / "stages.h").read_text(encoding="utf-8")
    return {name: kind == "EACH_ORDER" for kind, name in re.findall(r"^  (\w+)\((\w+)\)", text, re.MULTILINE)}

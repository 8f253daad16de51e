"""Runs the benchmark, and prints it as tables or as JSON."""

from __future__ import annotations

import contextlib
import json
import platform
from collections.abc import Callable, Sequence
from typing import Any

from ... import __version__
from ..._api.checking.devices import choose_backend
from ..._backends.base import Backend
from ..._diagnostics.errors import BackendUnavailable
from ..doctor import describe
from . import measuring
from .jobs import JOBS

# For each key of a result: its heading, its width, and how a value is shown.
_COLUMNS: dict[str, tuple[str, int, Callable[[Any], str]]] = {
    "shape": ("Size", 8, lambda shape: f"{shape[0]}^{len(shape)}"),
    "pixels_per_second": ("Mpixel/s", 10, lambda rate: f"{rate / 1e6:.3g}"),
    "iterations": ("Iterations", 12, str),
    "error": ("Error", 9, "{:.0e}".format),
    "share_of_bandwidth": ("Bandwidth", 11, "{:.0%}".format),
}
_ON_A_GPU: dict[str, tuple[str, int, Callable[[Any], str]]] = {
    "compile_seconds": ("Compile s", 11, "{:.2f}".format),
    "transfer_seconds": ("Transfer s", 12, "{:.3f}".format),
    "agrees": ("As CPU", 10, lambda agrees: "yes" if agrees else "MISMATCH"),
}
_KEY = """
Mpixel/s   A whole call, on float32 data that are already where the work is done. The best of several.
Error      The most by which the energy exceeds the least, as a share of it. Compare speeds with this in mind.
Bandwidth  What an iteration must read and write in a second, over a plain copy. A processor exceeds 100%
           by keeping several iterations in its cache."""


def backends_for(names: Sequence[str]) -> list[Backend]:
    """Those that are named, or else all that are available."""
    found = []
    for name in names or ("cuda", "native", "numpy"):
        with contextlib.suppress(*[] if names else [BackendUnavailable]):
            found.append(choose_backend(name, 0, None, transforms=True))
    return found


def run(names: Sequence[str], side: int | None, as_json: bool, say: Callable[[str], None]) -> bool:
    """Returns whether every GPU result agreed with the CPU's."""
    tell, backends = (lambda _: None) if as_json else say, backends_for(list(dict.fromkeys(names)))
    machine, results = f"{platform.system()} {platform.machine()}", list[dict[str, Any]]()
    described, compared = dict[str, Any](), set[bool]()
    tell(f"gputv {__version__}, {machine}")
    for backend in backends:
        own_side, on_gpu = side or measuring.SIDES[backend.name], backend.device is not None
        with backend.active():
            bandwidth = measuring.copy_bandwidth(backend, side)
            described[backend.name] = {"device": describe(backend), "copy_bytes_per_second": bandwidth}
            columns = _COLUMNS | _ON_A_GPU if on_gpu else _COLUMNS
            tell(f"\n{backend.name}: {describe(backend)}; a copy moves {bandwidth / 1e9:.3g} GB/s")
            tell(" " * 27 + "".join(heading.rjust(width) for heading, width, _ in columns.values()))

            def add(row: dict[str, Any], label: str, columns: dict[str, Any] = columns) -> None:
                cells = [
                    ("" if row.get(key) is None else show(row[key])).rjust(n)
                    for key, (_, n, show) in columns.items()
                ]
                tell((f"  {label:25}" + "".join(cells)).rstrip())
                results.append(row)

            for name in JOBS:
                add(measuring.measured(name, backend, own_side, bandwidth), name)
            if on_gpu not in compared:
                compared.add(on_gpu)
                for row in measuring.peers(backend, own_side, results[-len(JOBS) :]):
                    add(row, f"{row['job']}, {row['backend']}")
    tell(_KEY)
    if as_json:
        say(json.dumps({"gputv": __version__, "machine": machine, "backends": described, "results": results}))
    return all(row.get("agrees", True) for row in results)

"""The record that lets a killed solve resume. ``docs/large-images.md`` describes the format."""

from __future__ import annotations

import contextlib
import json
import os
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._diagnostics.errors import CheckpointError
from .._solvers.driver import Check, Stopping
from .._solvers.steps.schedule import Schedule, Steps
from .._system import files
from .fields import Stored
from .folders import MANIFEST
from .tiling import Tiling

# 2 adds ``approach`` to the schedule, 3 ``strides``, 4 maps to the problem, 5 ``one_pass``, 6 ``power`` to
# the schedule, and 7 what a deblurring guessed. The lowest that serves is written.
VERSIONS = (1, 2, 3, 4, 5, 6, 7)
_STORED_AS = {"composite": "blurred", "omegas": "strides"}  # the keys that the format has for these steps
_OPTIONAL = ("one_pass", "floor")


class Checkpoint(NamedTuple):
    """It holds the chosen weight and steps, so it continues the same iteration under any later tuning."""

    problem: dict[str, Any]  # what must be the same for a run to resume from it
    weight: float
    sigma: float | None
    schedule: Schedule
    iterations: int
    history: list[Check]
    ending: str | None  # set once the solve has finished
    fields: dict[str, Stored]
    one_pass: dict[str, Any] | None = None  # the tiles so far, of a pass that is under way
    floor: float | None = None  # a lower bound that was chosen with the weight

    def answers(self, stopping: Stopping) -> bool:
        """Whether it can serve a run that stops so. A finished solve keeps only its image."""
        if self.ending is None:
            return True
        last = self.history[-1]
        if self.ending == "converged":
            return last.error <= stopping.tol
        return last.error > stopping.tol and (
            self.ending == "precision" or last.iterations >= stopping.max_iter
        )

    def save(self, folder: Path) -> None:
        first = {_STORED_AS.get(name, name): value for name, value in self.schedule.first._asdict().items()}
        schedule = {**self.schedule._asdict(), "first": first}
        if not first["strides"]:
            del first["strides"]
        if not schedule["approach"]:
            del schedule["approach"]
        if schedule["power"] == 1:
            del schedule["power"]
        mapped = any(self.problem.get(name) for name in ("weight map", "confidence"))
        needs = {
            7: self.floor is not None or self.problem.get("estimate") or self.problem.get("padded"),
            6: "power" in schedule,
            5: self.one_pass,
            4: mapped,
            3: "strides" in first,
            2: "approach" in schedule,
            1: True,
        }
        record = {
            "format": "gputv-checkpoint",
            "version": next(version for version, needed in needs.items() if needed),
            **{
                name: value
                for name, value in self._asdict().items()
                if value is not None or name not in _OPTIONAL
            },
            "schedule": schedule,
            "history": [check._asdict() for check in self.history],
            "fields": {
                name: {
                    "folder": f.folder.name,
                    "shape": f.shape,
                    "tile": f.tiling.core,
                    "dtype": f.dtype.name,
                }
                for name, f in self.fields.items()
            },
        }
        partial = folder / f"{MANIFEST}.partial"
        partial.write_text(json.dumps(record, indent=1), encoding="utf-8")
        files.replace(partial, folder / MANIFEST)


def _stored(folder: Path, entry: dict[str, Any]) -> Stored:
    components, channels, *shape = entry["shape"]
    tiling = Tiling(tuple(shape), tuple(entry["tile"]))
    field = Stored(
        folder / Path(entry["folder"]).name, tiling, (components, channels), np.dtype(entry["dtype"])
    )
    for core in tiling.boxes():
        np.load(field.path(core), mmap_mode="r")  # fails on a file that is absent or cut short
    return field


def checksum(array: np.ndarray) -> int:
    """Of a small array that is part of a problem."""
    return zlib.crc32(repr(array.shape).encode() + array.astype("<f8").tobytes())


def recorded(folder: str | os.PathLike[str] | None, key: str) -> list[Any]:
    """That part of the problem of each solve in a call's folder. `load` reports those that are damaged."""
    found = []
    for manifest in [] if folder is None else Path(folder).glob(f"solve-*/{MANIFEST}"):
        with contextlib.suppress(ValueError, KeyError, TypeError, OSError):
            found.append(json.loads(manifest.read_text(encoding="utf-8"))["problem"][key])
    return found


def is_unguessed(folder: str | os.PathLike[str] | None) -> bool:
    """Whether a call's folder is of a release that set nothing apart: no mosaic, no hidden pixels."""
    return len(recorded(folder, "guesses")) < len(recorded(folder, "data"))


def _is_close(spacing: list[float], other: Any) -> bool:
    """Releases round the ratios of a file's voxel sizes differently."""
    return np.shape(other) == np.shape(spacing) and np.allclose(spacing, other, rtol=1e-9, atol=0)


def load(folder: Path, problem: dict[str, Any]) -> Checkpoint | None:
    """The checkpoint in that folder, if there is one. One of another problem is refused, and left alone."""
    if not (folder / MANIFEST).exists():
        return None
    remedy = "delete that folder to start afresh, or choose another as checkpoint"
    try:
        record = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        if (version := record["version"]) in VERSIONS:
            first = record["schedule"]["first"]
            first |= {name: tuple(first.pop(stored, ())) for name, stored in _STORED_AS.items()}
            found = Checkpoint(
                record["problem"],
                record["weight"],
                record["sigma"],
                Schedule(**{**record["schedule"], "first": Steps(**first)}),
                record["iterations"],
                [Check(**check) for check in record["history"]],
                record["ending"],
                {name: _stored(folder, entry) for name, entry in record["fields"].items()},
                record.get("one_pass"),
                record.get("floor"),
            )
    except (ValueError, KeyError, TypeError, OSError, EOFError) as error:
        raise CheckpointError(
            f"the checkpoint in {folder.parent} is damaged ({error!r})", remedy, "checkpoint"
        ) from error
    if version not in VERSIONS:
        raise CheckpointError(
            f"the checkpoint in {folder.parent} has format version {version}, from a newer gputv",
            f"upgrade, or {remedy}",
            "checkpoint",
        )
    wanted = json.loads(json.dumps(problem))
    # A release that did not record the second exposure could not tell one from another.
    known = {name: wanted[name] for name in ("second exposure", "guesses")} | found.problem
    if _is_close(wanted["spacing"], known.get("spacing")):
        known["spacing"] = wanted["spacing"]
    if differing := [name for name in wanted if wanted[name] != known.get(name)]:
        raise CheckpointError(
            f"the checkpoint in {folder.parent} is of a run with other {' and '.join(differing)}",
            remedy,
            "checkpoint",
        )
    return found

"""Runs a verb on one file or many, and reports on each."""

from __future__ import annotations

import contextlib
import importlib
import json
import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import click

from .._files import formats, zarr_arrays
from .._problems.clipping import ClippingWarning
from .._solvers.driver import Check
from . import report, targets
from .failures import Failure, naming, reworded
from .figures import closing_line, doubt, figures_of, for_json
from .restoration import FileRestorer, Instructions


class Manner(NamedTuple):
    overwrite: bool
    quiet: bool
    as_json: bool
    report: Path | None


def pairs(paths: tuple[str, ...], suffix: str | None, note: Callable[[str], None]) -> list[tuple[Path, Path]]:
    """Each input with its output."""
    *sources, target = map(Path, paths)
    if not sources:
        raise click.UsageError("give both IN and OUT")

    def is_folder(path: Path) -> bool:
        return path.is_dir() and not zarr_arrays.is_zarr(path)

    named = target.suffix.lower() in formats.SUFFIXES and not is_folder(target)
    if (
        len(sources) == 1
        and not is_folder(sources[0])
        and (named or not (is_folder(target) or paths[-1].endswith(("/", os.sep))))
    ):
        return [(sources[0], target)]
    if named or target.is_file():
        raise click.UsageError(f"with several inputs, OUT must be a folder, not {target}")
    files = []
    for source in sources:
        visible = (
            sorted(p for p in source.iterdir() if not p.name.startswith(".")) if is_folder(source) else []
        )
        images = [p for p in visible if p.suffix.lower() in formats.SUFFIXES and not is_folder(p)]
        if is_folder(source) and not images:
            raise Failure(f"{source}: the folder has no PNG, JPEG, TIFF, .npy or Zarr images")
        if others := [p.name for p in visible if p not in images]:
            note(f"{source}: skipped {len(others)} entries that are not images, such as {others[0]}")
        files += images or [source]
    with naming(target):
        target.mkdir(parents=True, exist_ok=True)
    return [(file, target / (file.name if suffix is None else f"{file.stem}.{suffix}")) for file in files]


@contextlib.contextmanager
def _progress(name: str, tol: float, most: int, shown: bool) -> Iterator[Callable[[Check], None] | None]:
    """A bar that fills as the error falls towards the tolerance, on a logarithmic scale."""
    if not shown:
        yield None
        return
    with importlib.import_module("tqdm").tqdm(
        total=100, desc=name, leave=False, bar_format="{desc} {bar} {elapsed}{postfix}"
    ) as bar:

        def update(check: Check) -> None:
            share = math.log(min(max(check.error, tol), 1)) / math.log(tol) if 0 < tol < 1 else 0
            bar.n = round(100 * max(share, check.iterations / most))
            bar.set_postfix_str(f"iteration {check.iterations}, error {check.error:.1e}")

        yield update


def _restore(
    instructions: Instructions,
    source: Path,
    target: Path,
    manner: Manner,
    drawing: Path | None,
    inputs: set[Path],
) -> None:
    def note(text: str) -> None:
        if not manner.quiet:
            click.echo(f"note: {source}: {text}", err=True)

    began = time.perf_counter()
    if not source.exists():
        raise Failure(f"{source}: no such file")
    targets.check_free(target, manner.overwrite, [source, *instructions.side_files])
    if drawing is not None:
        targets.check_free(drawing, manner.overwrite)
        with naming(drawing):
            report.check(drawing, [source, target, *instructions.side_files])
    limits = (instructions.options.get("tol", 1e-3), instructions.options.get("max_iter", 20_000))
    with (
        warnings.catch_warnings(record=True) as caught,
        _progress(source.name, *limits, sys.stderr.isatty() and not manner.quiet) as callback,
    ):
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", ClippingWarning)  # the command has decided on those itself
        restored = FileRestorer(instructions, source, target, note, callback, drawing is not None)
        with naming(target), targets.lock(target):
            targets.check_free(target, manner.overwrite)  # another run may have ended since
            restored.run(inputs, manner.overwrite)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        click.echo(f"warning: {source}: {reworded(message)}", err=True)
    if advice := doubt(restored.solutions):
        note(advice)
    figures, seconds = figures_of(restored.solutions), time.perf_counter() - began
    if manner.as_json:
        record = {name: for_json(value) for name, value in figures.items()}
        click.echo(json.dumps({"input": str(source), "output": str(target), **record, "seconds": seconds}))
    elif not manner.quiet:
        click.echo(closing_line(Path(click.format_filename(target)), figures, seconds))
    if drawing is not None and restored.preview is not None:
        with naming(drawing):
            report.draw(
                drawing,
                *restored.preview,
                restored.solutions[0],
                closing_line(Path(target.name), figures, seconds),
            )


def run(instructions: Instructions, files: list[tuple[Path, Path]], manner: Manner) -> int:
    """Restore every file that can be. Returns how many could not."""
    failed, taken = 0, dict[Path, Path]()
    inputs = {source.resolve() for source, _ in files}
    for source, target in files:
        drawing = manner.report
        if drawing is not None and len(files) > 1:
            drawing = drawing.with_stem(f"{drawing.stem}-{source.name.replace('.', '-')}")
        try:
            if taken.setdefault(target, source) is not source:
                raise Failure(
                    f"{source}: its result would replace that of {taken[target]}; "
                    "restore it into another folder"
                )
            if target.resolve() in inputs - {source.resolve()}:
                raise Failure(
                    f"{source}: its result would replace the input {target}; restore it into another folder"
                )
            _restore(instructions, source, target, manner, drawing, inputs)
        except Failure as failure:
            click.echo(f"error: {failure}", err=True)
            failed += 1
    if failed and len(files) > 1:
        click.echo(f"{failed} of {len(files)} files failed", err=True)
    return failed

"""Runs a verb on one file or many, and reports on each."""

from __future__ import annotations

import contextlib
import importlib
import json
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click

from .._files.locations import locate
from .._problems.clipping import ClippingWarning
from .._solvers.driver import Check
from .._system.files import canonical
from . import report, targets
from .destinations import destination
from .failures import Failure, for_command, naming
from .figures import closing_line, figures_of, for_json, share_done
from .pairing import Pair
from .restoration import FileRestorer, Instructions


class OutputOptions(NamedTuple):
    overwrite: bool
    quiet: bool
    as_json: bool
    report: Path | None


@contextlib.contextmanager
def _progress(name: str, keywords: dict[str, Any], shown: bool) -> Iterator[Callable[[Check], None] | None]:
    if not shown:
        yield None
        return
    with importlib.import_module("tqdm").tqdm(
        total=100, desc=name, leave=False, bar_format="{desc} {bar} {elapsed}{postfix}"
    ) as bar:

        def update(check: Check) -> None:
            bar.n = round(100 * share_done(check, keywords))
            bar.set_postfix_str(f"iteration {check.iterations}, error {check.error:.1e}")

        yield update


def _restore(
    instructions: Instructions,
    pair: Pair,
    output: OutputOptions,
    drawing: Path | None,
    inputs: set[Path],
) -> None:
    def note(text: str) -> None:
        if not output.quiet:
            click.echo(f"note: {source}: {text}", err=True)

    def warn(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        # The command has decided on clipped highlights itself.
        if (text := for_command(message)) not in warned and category is not ClippingWarning:
            click.echo(f"warning: {source}: {text}", err=True)
        warned.add(text)

    warned = set[str]()
    began, source, target = time.perf_counter(), pair.source.path, pair.target
    if not pair.source.files[0].exists():
        raise Failure(f"{source}: no such file")
    place = destination(pair, output.overwrite, instructions.side_files)
    with naming(target):
        place.check_free()
    if drawing is not None:
        targets.check_free(drawing, output.overwrite)
        with naming(drawing):
            report.check(drawing, [*pair.source.files, place.anchor, *instructions.side_files])
    with (
        warnings.catch_warnings(),
        _progress(source.name, instructions.options, sys.stderr.isatty() and not output.quiet) as callback,
    ):
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = warn
        restored = FileRestorer(instructions, pair.source, place, note, callback, drawing is not None)
        with naming(target), targets.lock(place.anchor):
            place.check_free()  # another run may have ended since
            restored.run(inputs)
    for text in dict.fromkeys(for_command(text) for found in restored.solutions for text in found.notes):
        if text not in warned:
            note(text)
    figures, seconds = figures_of(restored.solutions), time.perf_counter() - began
    if output.as_json:
        record = {name: for_json(value) for name, value in figures.items()}
        click.echo(json.dumps({"input": str(source), "output": str(target), **record, "seconds": seconds}))
    elif not output.quiet:
        click.echo(closing_line(Path(click.format_filename(target)), figures, seconds))
    if drawing is not None and restored.preview is not None:
        with naming(drawing):
            report.draw(
                drawing,
                *restored.preview,
                restored.solutions[0],
                closing_line(Path(target.name), figures, seconds),
            )


def run(instructions: Instructions, files: list[Pair], output: OutputOptions) -> int:
    """Restore every file that can be. Returns how many could not."""
    failed, taken = 0, dict[Path, Path]()
    inputs = {canonical(locate(pair.source.path).file) for pair in files}
    for pair in files:
        source, target, drawing = pair.source.path, pair.target, output.report
        if drawing is not None and len(files) > 1:
            drawing = drawing.with_stem(f"{drawing.stem}-{source.name.replace('.', '-')}")
        try:
            if other := taken.get(canonical(target)):
                raise Failure(
                    f"{source}: its result would replace that of {other}; restore it into another folder"
                )
            if canonical(target) in inputs - {canonical(locate(source).file)}:
                raise Failure(
                    f"{source}: its result would replace the input {target}; restore it into another folder"
                )
            _restore(instructions, pair, output, drawing, inputs)
        except Failure as failure:
            click.echo(f"error: {failure}", err=True)
            failed += 1
        # Only now, since the other spellings of a name show once it exists.
        taken.setdefault(canonical(target), source)
    if failed and len(files) > 1:
        click.echo(f"{failed} of {len(files)} files failed", err=True)
    return failed

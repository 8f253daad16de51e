"""Runs a verb on one file or many, and reports on each."""

from __future__ import annotations

import contextlib
import importlib
import json
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click

from .._files import reading, targets
from .._files.destinations import Destination, OneFile, Slices
from .._files.locations import locate
from .._solvers.driver import Check
from .._system.files import canonical
from . import report, saving
from .failures import Failure, for_command, naming, report_failure
from .figures import closing_line, figures_of, for_json, share_done
from .pairing import Pair
from .restoration import Instructions, restore


class OutputOptions(NamedTuple):
    overwrite: bool
    skip_existing: bool
    quiet: bool
    as_json: bool
    report: Path | None
    save_psf: Path | None

    def named_for(self, source: Path) -> OutputOptions:
        """Where there are several inputs."""
        report, psf = (
            path and path.with_stem(f"{path.stem}-{source.name.replace('.', '-')}")
            for path in (self.report, self.save_psf)
        )
        return self._replace(report=report, save_psf=psf)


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


class _Remarks:
    """Prints each note and warning on one file once."""

    def __init__(self, source: Path, quiet: bool) -> None:
        self._source, self._quiet, self._said = source, quiet, set[str]()

    def _say(self, kind: str, message: object, shown: bool) -> None:
        if (text := for_command(message)) not in self._said and shown:
            click.echo(f"{kind}: {self._source}: {text}", err=True)
            self._said.add(text)

    def notes(self, notes: Iterable[str]) -> None:
        for note in notes:
            self._say("note", note, not self._quiet)

    def warning(self, message: Warning | str, *_: object, **__: object) -> None:
        self._say("warning", message, True)


def _destination(pair: Pair, overwrite: bool, side_files: list[Path]) -> Destination:
    if pair.sliced:
        return Slices(pair.target, pair.source, overwrite, side_files, pair.suffix)
    return OneFile(pair.target, pair.source, overwrite, side_files)


def _names(pair: Pair) -> dict[str, str]:
    return {"input": str(pair.source.path), "output": str(pair.target)}


def _restore(instructions: Instructions, pair: Pair, output: OutputOptions, inputs: set[Path]) -> None:
    began, source, target = time.perf_counter(), pair.source.path, pair.target
    if not reading.exists(pair.source):
        raise Failure(f"{source}: no such file")
    with naming(target):
        place = _destination(pair, output.overwrite, instructions.side_files)
        if not (skipped := output.skip_existing and place.exists()):
            place.check_free()
    if skipped:
        if output.as_json or not output.quiet:
            line = f"{click.format_filename(target)}: skipped, since it exists"
            click.echo(json.dumps(_names(pair) | {"skipped": True}) if output.as_json else line)
        return
    drawing, taken = output.report, [*pair.source.files, place.anchor, *instructions.side_files]
    for path, check in ((drawing, report.check), (output.save_psf, saving.check)):
        if path is not None:
            with naming(path):
                targets.check_free(path, output.overwrite or output.skip_existing)
                check(path, taken)
            taken.append(path)
    remarks, shown = _Remarks(source, output.quiet), sys.stderr.isatty() and not output.quiet
    with warnings.catch_warnings(), _progress(source.name, instructions.keywords, shown) as callback:
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = remarks.warning
        watched = instructions._replace(keywords=instructions.keywords | {"callback": callback})
        with naming(target), targets.lock(place.anchor):
            place.check_free()  # another run may have ended since
            solution, preview, psf = restore(
                watched, pair.source, place, inputs, remarks.notes, drawing is not None
            )
    remarks.notes(solution.notes)
    figures, seconds = figures_of(solution), time.perf_counter() - began
    if output.as_json:
        record = {name: for_json(value) for name, value in figures.items()}
        click.echo(json.dumps(_names(pair) | record | {"seconds": seconds}))
    elif not output.quiet:
        click.echo(closing_line(Path(click.format_filename(target)), figures, seconds))
    if output.save_psf is not None and psf is not None:
        with naming(output.save_psf):
            saving.save(output.save_psf, psf)
    if drawing is not None and preview is not None:
        with naming(drawing):
            title = closing_line(Path(target.name), figures, seconds)
            report.draw(drawing, *preview, next(filter(None, solution._calls)), title, psf)


def run(instructions: Instructions, files: list[Pair], output: OutputOptions) -> int:
    """Restore every file that can be. Returns how many could not."""
    failed, taken = 0, dict[Path, Path]()
    inputs = {canonical(locate(pair.source.path).file) for pair in files}
    for pair in files:
        source, target = pair.source.path, pair.target
        try:
            if other := taken.get(canonical(target)):
                raise Failure(
                    f"{source}: its result would replace that of {other}; restore it into another folder"
                )
            if canonical(target) in inputs - {canonical(locate(source).file)}:
                raise Failure(
                    f"{source}: its result would replace the input {target}; restore it into another folder"
                )
            _restore(instructions, pair, output.named_for(source) if len(files) > 1 else output, inputs)
        except Failure as failure:
            report_failure(failure, _names(pair) if output.as_json else None)
            failed += 1
        # Only now, since the other spellings of a name show once it exists.
        taken.setdefault(canonical(target), source)
    if failed and len(files) > 1:
        click.echo(f"{failed} of {len(files)} files failed", err=True)
    return failed

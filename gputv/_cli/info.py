"""Says how a file will be read."""

from __future__ import annotations

import json
from typing import Any

import click

from .._files import reading, units
from .._files.picture import Picture
from . import remarks
from .arrangement import Arrangement, meanings
from .failures import Failure, naming
from .pairing import Input


def _facts(picture: Picture, arrangement: Arrangement) -> dict[str, Any]:
    sizes, unit = units.customary_voxel(picture.relabelled(arrangement.letters))
    packing = picture.packing
    unknown = [f"{picture.nodata:g}"] if picture.nodata is not None else []
    unknown += ["nan"] * (picture.nan_is_blank and picture.pixels.dtype.kind in "fc")
    return {
        "format": picture.format,
        "shape": list(map(int, picture.pixels.shape)),
        "axes": arrangement.letters,
        "dtype": picture.pixels.dtype.name,
        "scaling": packing
        and {"stored": packing.stored.name, "slope": packing.slope, "offset": packing.offset},
        "voxel": sizes or None,
        "unit": unit,
        "spacing": dict(zip(arrangement.space, map(units.tidy, arrangement.spacing()), strict=True)),
        "interval": picture.interval and units.tidy(picture.interval),
        "unknown": unknown + ["its mask"] * (picture.unknown is not None),
    }


def _lines(facts: dict[str, Any]) -> list[str]:
    def listed(sizes: dict[str, float]) -> str:
        return ", ".join(f"{axis} {size:g}" for axis, size in sizes.items())

    scaling, voxel = facts["scaling"], facts["voxel"]
    rows = {
        "format": facts["format"] + f", {facts['files']} files" * (facts["files"] > 1),
        "shape": " x ".join(map(str, facts["shape"])),
        "axes": f"{facts['axes']} ({remarks.spelt_out(facts['axes'])})",
        "dtype": facts["dtype"],
        "scaling": scaling and "{stored} times {slope:g}, plus {offset:g}".format(**scaling),
        "voxel": f"{listed(voxel)} {facts['unit'] or 'in no stated unit'}" if voxel else "not stated",
        "spacing": listed(facts["spacing"]),
        "interval": facts["interval"] and f"{facts['interval']:g} s",
        "unknown": ", ".join(facts["unknown"]),
    }
    return [
        f"  {name:9}{text}" for name, text in [*rows.items(), *[("note", n) for n in facts["notes"]]] if text
    ]


def _show(source: Input, axes: tuple[Any, ...], as_json: bool) -> None:
    if not source.files[0].exists():
        raise Failure(f"{source.path}: no such file")
    with naming(source.path):
        pictures = reading.describe(source.path, None, source.members)
        arrangements = [Arrangement(picture, meanings(picture, *axes)) for picture in pictures]
    notes = list(remarks.guesses(pictures, arrangements, any(given is not None for given in axes)))
    for picture, arrangement in zip(pictures, arrangements, strict=True):
        facts = {"input": str(source.path), "files": len(source.files), **_facts(picture, arrangement)}
        facts["notes"], notes = notes, []
        click.echo(
            json.dumps(facts) if as_json else "\n".join([click.format_filename(source.path), *_lines(facts)])
        )


def run(inputs: list[Input], axes: tuple[Any, ...], as_json: bool) -> int:
    """Returns how many could not be read."""
    failed = 0
    for source in inputs:
        try:
            _show(source, axes, as_json)
        except Failure as failure:
            click.echo(f"error: {failure}", err=True)
            failed += 1
    return failed

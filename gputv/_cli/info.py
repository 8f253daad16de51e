"""Says how a file will be read."""

from __future__ import annotations

import json
from typing import Any

import click

from .._api.images.arrangement import Arrangement
from .._api.images.restoring import notes_on
from .._files import reading
from .._files.reading import Input
from .._image import units
from .._image.geometry import Geometry
from .._image.image import spelt_out
from .failures import Failure, for_command, naming, report_failure
from .restoration import AxisOptions

_DIRECTIONS = ("LR", "PA", "IS")  # towards which each coordinate falls, and rises


def _orientation(geometry: Geometry) -> str | None:
    """Towards which side of the body X, Y and Z run."""
    if geometry.frame != "RAS":
        return None
    columns = [column for column in geometry.affine[:3, :3].T if column.any()]
    return "".join(_DIRECTIONS[abs(c).argmax()][int(c[abs(c).argmax()] > 0)] for c in columns)


def _facts(arrangement: Arrangement) -> dict[str, Any]:
    image = arrangement.image
    geometry, packing, unknown = image.geometry._customary(), image._samples.packing, image.unknown
    marks = [f"{unknown.nodata:g}"] if unknown.nodata is not None else []
    marks += ["nan"] * (unknown.nan and image.dtype.kind in "fc") + ["its mask"] * (unknown.mask is not None)
    steps = {axis: geometry._tidy_steps()[axis] for axis in image.axes if axis in geometry.steps}
    return {
        "format": image.metadata.format,
        "shape": list(image.shape),
        "axes": image.axes,
        "dtype": image.dtype.name,
        "scaling": packing
        and {"stored": packing.stored.name, "slope": packing.slope, "offset": packing.offset},
        "voxel": steps if geometry.unit or set(steps.values()) - {1.0} else None,
        "unit": geometry.unit,
        "affine": geometry.frame and geometry.affine.tolist(),
        "orientation": _orientation(geometry),
        "spacing": dict(zip(arrangement.space, map(units.tidy, arrangement.spacing), strict=True)),
        "interval": geometry.interval and units.tidy(geometry.interval),
        "unknown": marks,
    }


def _lines(facts: dict[str, Any]) -> list[str]:
    def listed(sizes: dict[str, float]) -> str:
        return ", ".join(f"{axis} {size:g}" for axis, size in sizes.items())

    scaling, voxel, affine = facts["scaling"], facts["voxel"], facts["affine"]
    rows = {
        "format": facts["format"] + f", {facts['files']} files" * (facts["files"] > 1),
        "shape": " x ".join(map(str, facts["shape"])),
        "axes": f"{facts['axes']} ({spelt_out(facts['axes'])})",
        "dtype": facts["dtype"],
        "scaling": scaling and "{stored} times {slope:g}, plus {offset:g}".format(**scaling),
        "voxel": f"{listed(voxel)} {facts['unit'] or 'in no stated unit'}" if voxel else "not stated",
        "origin": affine and listed({axis: row[3] for axis, row in zip("XYZ", affine, strict=False)}),
        "towards": facts["orientation"],
        "spacing": listed(facts["spacing"]),
        "interval": facts["interval"] and f"{facts['interval']:g} s",
        "unknown": ", ".join(facts["unknown"]),
    }
    return [
        f"  {name:9}{text}" for name, text in [*rows.items(), *[("note", n) for n in facts["notes"]]] if text
    ]


def _show(source: Input, axes: AxisOptions, as_json: bool) -> None:
    if not reading.exists(source):
        raise Failure(f"{source.path}: no such file")
    with naming(source.path):
        arrangements = list(map(Arrangement, axes.describe(source, None)._all))
    notes = list(map(for_command, notes_on(arrangements)))
    for arrangement in arrangements:
        facts = {"input": str(source.path), "files": len(source.files), **_facts(arrangement)}
        facts["notes"], notes = notes, []
        click.echo(
            json.dumps(facts) if as_json else "\n".join([click.format_filename(source.path), *_lines(facts)])
        )


def run(inputs: list[Input], axes: AxisOptions, as_json: bool) -> int:
    """Returns how many could not be read."""
    failed = 0
    for source in inputs:
        try:
            _show(source, axes, as_json)
        except Failure as failure:
            report_failure(failure, {"input": str(source.path)} if as_json else None)
            failed += 1
    return failed

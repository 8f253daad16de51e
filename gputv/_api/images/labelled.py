"""Takes the meaning of xarray's ``DataArray`` from its dimensions, coordinates and attributes."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._backends.arrays import on_device
from ..._diagnostics.errors import ParameterError
from ..._diagnostics.messages import Keyword, Notes
from ..._image import attributes
from ..._image.axes import letter_of, letters_of, with_roles
from ..._image.geometry import Geometry, of_coordinates
from ..._image.image import SPACE, SPARE_LETTERS, Image, Metadata, Samples, Unknown, spelt_out
from ..._problems.models import TV, as_model
from ..checking import inputs
from ..checking.appearance import is_alpha, look
from ..checking.layout import Layout
from ..problem import Problem

_OVERLAYS = ("missing", "weight_map", "confidence", "flat", "second", "psf")


def is_labelled(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("xarray"), "DataArray", ()))


def _number(array: Any, keyword: str, axis: Any) -> Any:
    if not isinstance(axis, str) or (axis == "auto" and keyword == "channel_axis"):
        return axis
    if axis not in array.dims:
        raise ParameterError(
            f"{keyword} names {axis!r}, but the dimensions are {array.dims}", parameter=keyword
        )
    return array.dims.index(axis)


def _lined_up(other: Any, array: Any) -> Any:
    """With its dimensions in the array's order, each running the same way."""
    if not is_labelled(other) or not set(other.dims) <= set(array.dims):
        return other
    for name in set(other.indexes) & set(array.indexes) & set(other.dims):
        if other.indexes[name][::-1].equals(array.indexes[name]):
            other = other.isel({name: slice(None, None, -1)})
    return other.transpose(*[name for name in array.dims if name in other.dims])


def _letters(array: Any, channel: Any, batch: tuple[Any, ...]) -> str | None:
    """None if the names say nothing, or the keywords say it all."""
    if (found := letters_of(array.dims)) is None:
        return None
    letters, told = list(found[0]), [axis for axis in (channel, *batch) if axis not in ("auto", None)]
    if not all(isinstance(axis, int) and -array.ndim <= axis < array.ndim for axis in told):
        return None
    places = [axis % array.ndim for axis in told]
    unnamed = [place for place, a in enumerate(letters) if a in SPARE_LETTERS and place not in places]
    if len(set(places)) < len(places) or letters.index("X") in places or (told and unnamed):
        return None
    if channel is None and (unnamed or any(a in "CS" and p not in places for p, a in enumerate(letters))):
        return None
    spare = (letter for letter in reversed(SPARE_LETTERS))
    for axis in batch:
        letters[axis] = next(spare)
    if isinstance(channel, int):
        letters = [next(spare) if letter == "S" else letter for letter in letters]
        letters[channel] = "S"
    return "".join(letters)


def _geometry(array: Any, letters: str) -> Geometry:
    space = {letter: array[name] for letter, name in zip(letters, array.dims, strict=True) if letter in SPACE}
    return of_coordinates({letter: (each.values, each.attrs.get("units")) for letter, each in space.items()})


def _spacing(spacing: Any, array: Any, letters: str | None, apart: list[Any]) -> Any:
    """Steps that are given by name, in the order of a call. One that is left out is 1."""
    if not isinstance(spacing, Mapping):
        return spacing
    if letters is None:
        space = [
            name for place, name in enumerate(array.dims) if not {place, place - array.ndim} & set(apart)
        ]
    else:
        named = dict(zip(letters, array.dims, strict=True))
        space = [named["T"]] * (named.get("T") in spacing) if "T" in named else []
        space += [name for letter, name in named.items() if letter in SPACE]
    if strays := [name for name in spacing if name not in space]:
        raise ParameterError(f"spacing names {strays[0]!r}, but space is {tuple(space)}", parameter="spacing")
    return tuple(spacing.get(name, 1.0) for name in space)


def translated(problem: Problem) -> Problem:
    """Its image is an `Image` if the names say what the axes are, and otherwise stays a plain array."""
    array, batch = problem.image, problem.batch_axis
    channel = _number(array, "channel_axis", problem.channel_axis)
    batch = () if batch is None else batch if isinstance(batch, tuple | list) else (batch,)
    batch = tuple(_number(array, "batch_axis", axis) for axis in batch)
    changes = {name: _lined_up(getattr(problem, name), array) for name in _OVERLAYS}
    letters, model = _letters(array, channel, batch), as_model(problem.model)
    # These have the array's own axes, and so say themselves which are space.
    positional = problem.terms or (isinstance(model, TV) and model.gradient is not None)
    listed = isinstance(problem.spacing, tuple | list) and len(problem.spacing) == array.ndim
    if letters is None or positional or (listed and not set(letters) <= set(SPACE)):
        spacing = _spacing(problem.spacing, array, None, [channel, *batch])
        return dataclasses.replace(
            problem, channel_axis=channel, batch_axis=batch or None, spacing=spacing, **changes
        )
    told = [array.dims[axis] for axis in (channel, *batch) if isinstance(axis, int)]
    notes = [
        f"its dimension {name!r} has no known meaning, so it is taken as {spelt_out(letter)}"
        for name, letter in zip(array.dims, letters, strict=True)
        if letter_of(name) is None and name not in told
    ]
    geometry = _geometry(array, letters)
    if problem.spacing is None and len(set(geometry._tidy_steps().values())) > 1:
        notes.append(f"its spacing follows its coordinates, whose steps are {geometry._listed()}")
    pixels = array.data if hasattr(array.data, "dask") or on_device(array.data) else np.asarray(array)
    unknown = Unknown(attributes.nodata(array.attrs), nan=True)
    return dataclasses.replace(
        problem,
        image=Image(pixels, letters, geometry, unknown, Metadata(notes=tuple(notes))),
        channel_axis="auto",
        batch_axis=None,
        spacing=_spacing(problem.spacing, array, letters, []),
        **changes,
    )


def with_image(problem: Problem, notes: Notes) -> Problem:
    """About an `Image`, if its plain array has items that each need a call, or alpha that needs none."""
    array, mask = inputs.as_array("image", problem.image), inputs.own_mask(problem.image)
    layout, samples = Layout.of(tuple(array.shape), problem.channel_axis, problem.batch_axis), Samples()
    if problem.channel_axis == "auto" and layout.channels == 4 and is_alpha(look(array, layout, None)[:, 3]):
        samples = Samples("rgb", (2,))
        notes.note(
            "its fourth channel is taken as alpha, and stays; if it is a colour, pass ",
            Keyword("channel_axis", -1),
        )
    elif not layout.batch:
        return problem
    letters = with_roles(
        Image(array, SPARE_LETTERS[: array.ndim - 1] + "X"), layout.channel, layout.batch
    ).axes
    image = Image(array, letters, unknown=Unknown(mask=mask), metadata=Metadata(samples=samples))
    return dataclasses.replace(problem, image=image, channel_axis="auto", batch_axis=None)

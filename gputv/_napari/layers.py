"""Reads napari's layers, on the thread that owns them."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from .. import psf as makers
from .._api.images.arrangement import Arrangement
from .._api.images.microscopes import MicroscopePsf
from .._diagnostics.errors import ParameterError
from .._diagnostics.messages import Notes
from .._image import units
from .._image.axes import guessed_letters, letters_of
from .._image.geometry import Geometry
from .._image.image import SPACE, Image, Metadata
from .sources import meaning_of
from .task import Operand, PanelSettings, Task

_SAME_SIZE = 0.02  # scales are typed to only a few digits
_APART = "TCABDEFGH"  # letters for axes that count separate images


def _operand(layer: Any) -> Operand:
    array, code = layer.data, f"viewer.layers[{layer.name!r}].data"
    if layer.multiscale:
        array, code = array[0], f"{code}[0]"
    if getattr(layer, "rgb", False) and array.shape[-1] == 4:
        array, code = array[..., :3], f"{code}[..., :3]"
    return Operand(array, code, layer.name, Path(layer.source.path) if layer.source.path else None)


def guessed_axes(layer: Any) -> str:
    """From the layer's axis labels, or else from its file. With neither, up to three axes are space."""
    labelled, stated = letters_of(layer.axis_labels), meaning_of(layer)
    if labelled is None and stated is not None:
        return stated.axes
    letters = guessed_letters((0,) * layer.ndim, False) if labelled is None else labelled[0]
    spare = (letter for letter in _APART if letter not in letters)
    return "".join(axis if axis.isupper() and axis != "S" else next(spare) for axis in letters)


def _checked_axes(layer: Any, given: str) -> str:
    axes = given.upper() or guessed_axes(layer)
    if not (len(axes) == len(set(axes)) == layer.ndim and axes.isalpha() and "X" in axes and "S" not in axes):
        raise ParameterError(
            f"Axes needs a different letter for each of {layer.ndim} axes, as in {guessed_axes(layer)}"
        )
    return axes


def _is_scaled(layer: Any) -> bool:
    return set(map(float, layer.scale)) != {1.0}


def _has_steps(layer: Any) -> bool:
    return _is_scaled(layer) or bool((stated := meaning_of(layer)) and stated.geometry.unit)


def _steps(layer: Any, places: list[int], axes: str) -> list[float]:
    """Along those axes, in metres if their units are lengths. A layer with no scale has its file's."""
    if not _is_scaled(layer) and (stated := meaning_of(layer)) is not None:
        known = stated.geometry._in("meter").steps
        letters = [stated.axes[place] if stated.axes[place] in SPACE else axes[place] for place in places]
        return [known.get(letter, known.get("X", 1.0)) for letter in letters]
    factors = [units.metres(layer.units[place]) or 0.0 for place in places]
    factors = factors if all(factors) else [1.0] * len(places)
    return [abs(float(layer.scale[place])) * factor for place, factor in zip(places, factors, strict=True)]


def _spacing(layer: Any, axes: str, shape: tuple[int, ...]) -> tuple[float, ...]:
    """Relative to the finest step, as the command takes a file's."""
    places = [place for place, axis in enumerate(axes) if axis in SPACE]
    steps = _steps(layer, places, axes)
    finest = min([h for h, place in zip(steps, places, strict=True) if shape[place] > 1] or steps)
    return tuple(units.tidy(h / finest) for h in steps)


def _mask(labels: Any, image: Any, shape: tuple[int, ...]) -> Operand:
    """Labels with fewer axes are shown on every slice, and so cover every slice."""
    found = _operand(labels)
    own = tuple(found.array.shape)
    if own != shape[-len(own) :]:
        raise ParameterError(f"the mask {labels.name} has shape {own}, but {image.name} has {shape}")
    for corner in (np.zeros(len(shape)), np.array(shape, float)):
        there = labels.world_to_data(image.data_to_world(corner))
        if not np.allclose(there, corner[-len(own) :], atol=0.5):
            raise ParameterError(
                f"the mask {labels.name} does not lie on {image.name}", "give it the same scale and place"
            )
    if own == shape:
        return found
    whole = np.broadcast_to(np.asarray(found.array), shape)
    return found._replace(array=whole, code=f"np.broadcast_to({found.code}, {shape})")


def _psf(layer: Any, image: Any, axes: str, prepare: bool) -> Operand:
    found, places = _operand(layer), [place for place, axis in enumerate(axes) if axis in SPACE]
    if layer.rgb or layer.ndim > len(places):
        raise ParameterError(
            f"the PSF {layer.name} must be grey, with at most the image's {len(places)} spatial axes"
        )
    own = _steps(layer, list(range(layer.ndim)), SPACE[-layer.ndim :])
    theirs, scaled = _steps(image, places, axes)[-layer.ndim :], _has_steps(layer) and _has_steps(image)
    if scaled and not all(math.isclose(a, b, rel_tol=_SAME_SIZE) for a, b in zip(own, theirs, strict=True)):
        raise ParameterError(
            f"the PSF {layer.name} has another scale than {image.name}", "resample it, as the command does"
        )
    array, code = np.asarray(found.array), found.code
    if prepare:
        array, code = makers.prepare(array), f"gputv.psf.prepare({code})"
    if lacking := len(places) - array.ndim:
        array, code = array[(None,) * lacking], f"{code}[{', '.join(['None'] * lacking)}]"
    return Operand(array, code, layer.name)


def _microscope(text: str, layer: Any, axes: str, shape: tuple[int, ...]) -> Operand:
    """A scale with no unit is taken as micrometres."""
    places, stated = [place for place, axis in enumerate(axes) if axis in SPACE], meaning_of(layer)
    if not _has_steps(layer):
        raise ParameterError(f"{layer.name} has no voxel size", "give the layer its scale, in micrometres")
    in_metres = not _is_scaled(layer) or all(units.metres(layer.units[place]) for place in places)
    steps = dict(zip([axes[place] for place in places], _steps(layer, places, axes), strict=True))
    geometry = Geometry.from_steps(steps, "meter" if in_metres else "micrometer")
    metadata = Metadata() if stated is None else Metadata(optics=stated.optics)
    arrangement = Arrangement(Image(np.broadcast_to(0, shape), axes, geometry, metadata=metadata))
    recipe = MicroscopePsf(text)
    wanted = recipe.arguments(arrangement, Notes())
    psf, own = getattr(makers, recipe.kind)(**wanted), SPACE[-len(wanted["voxel_size"]) :]
    if not arrangement.space.endswith(own):
        raise ParameterError(f"a microscope's PSF needs the axes in the order {SPACE}")
    code = f"gputv.psf.{recipe.kind}({', '.join(f'{name}={value!r}' for name, value in wanted.items())})"
    lacking = len(places) - len(own)
    return Operand(psf[(None,) * lacking], code + "[None]" * lacking, recipe.kind)


def task_of(settings: PanelSettings, image: Any, mask: Any, psf: Any) -> Task:
    if image is None:
        raise ParameterError("open an image")
    if settings.verb == "inpaint" and mask is None:
        raise ParameterError("add a labels layer, paint over what is missing, and choose it as the mask")
    if settings.verb == "deblur" and psf is image:
        raise ParameterError("choose another image layer as the PSF, or none to have it estimated")
    operand, axes = _operand(image), _checked_axes(image, settings.axes)
    shape = tuple(map(int, operand.array.shape[: image.ndim]))
    blur = None
    if settings.verb == "deblur" and psf is not None:
        blur = _psf(psf, image, axes, settings.prepare_psf)
    elif settings.verb == "deblur" and settings.microscope:
        blur = _microscope(settings.microscope, image, axes + "S" * image.rgb, tuple(operand.array.shape))
    return Task(
        settings,
        operand,
        axes + "S" * image.rgb,
        _spacing(image, axes, shape),
        (stated := meaning_of(image)) and stated.nodata,
        None if mask is None else _mask(mask, image, shape),
        blur,
    )


def in_view(viewer: Any, layer: Any) -> tuple[tuple[int, int], ...] | None:
    """The start and stop along each axis of what the canvas shows of the layer, or None if it shows none.

    A pyramid's ``corner_pixels`` would not do, since they stay as they are when the view narrows.
    """
    dims, camera, shape = viewer.dims, viewer.scene.camera, np.array(layer.level_shapes[0][: layer.ndim])
    shown, points = list(dims.displayed), np.tile(np.array(dims.point, float), (4, 1))
    if dims.ndisplay == 2:
        half = np.array(viewer.canvas.viewbox_size(viewer.layers)) / (2 * camera.zoom)
        points[:, shown] = camera.center[-2:] + half * [[-1, -1], [-1, 1], [1, -1], [1, 1]]
    world = (viewer.layers.extent.units or layer.units)[-layer.ndim :]
    factors = [(1 * theirs).to(own).magnitude for theirs, own in zip(world, layer.units, strict=True)]
    corners = np.rint([layer.world_to_data(point[-layer.ndim :] * factors) for point in points])
    start, stop = np.maximum(corners.min(axis=0), 0), np.minimum(corners.max(axis=0) + 1, shape)
    if dims.ndisplay == 3:
        whole = [axis for axis in range(layer.ndim) if axis + dims.ndim - layer.ndim in shown]
        start[whole], stop[whole] = 0, shape[whole]
    return tuple(zip(map(int, start), map(int, stop), strict=True)) if (start < stop).all() else None


def placed_like(layer: Any, start: tuple[int, ...]) -> np.ndarray:
    """The affine of a layer whose first pixel lies on that one of this layer."""
    affine, origin = np.eye(layer.ndim + 1), np.array(layer.data_to_world(start))
    for axis, step in enumerate(np.eye(layer.ndim)):
        affine[:-1, axis] = layer.data_to_world(start + step) - origin
    affine[:-1, -1] = origin
    return affine


def look_of(layer: Any) -> dict[str, Any]:
    names = ("colormap", "contrast_limits", "gamma", "blending", "interpolation2d")
    return {name: getattr(layer, name) for name in names}


def like(layer: Any) -> dict[str, Any]:
    """The keywords for a layer that lies and looks like this one."""
    names = ("scale", "translate", "rotate", "shear", "units", "axis_labels", "rgb")
    return (
        {name: getattr(layer, name) for name in names}
        | look_of(layer)
        | {"affine": layer.affine.affine_matrix}
    )


def placement(layer: Any) -> tuple[Any, ...]:
    """All but the values that a task takes from a layer."""
    return placed_like(layer, (0,) * layer.ndim).tolist(), layer.units, layer.axis_labels

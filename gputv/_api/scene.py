"""Sets apart what is in an image but not in its scene: a colour filter's pattern, and hidden pixels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._backends.arrays import Array, beside, count, device_of, namespace, on_device
from .._diagnostics.errors import ParameterTypeError, UnsupportedError
from .._diagnostics.messages import Keyword, Notes
from .._noise.channels import is_mosaic
from .._problems.models import TV, as_model
from .._solvers.driver import Run
from .._tiles.checkpoint import is_unguessed
from .checking import inputs
from .checking.appearance import is_alpha, look
from .checking.arguments import check
from .checking.layout import Layout
from .checking.request import Settings
from .checking.result import dtype_of
from .problem import Problem
from .running.output import converted
from .solution import Solution
from .stages.route import run_stages

_OVERLAYS = ("missing", "weight_map", "confidence")


class Scene(NamedTuple):
    """A problem for the scene alone, and how its result becomes one for the whole image."""

    problem: Problem
    whole: Callable[[Array], Array]
    share: Callable[[Array], Array | None]  # the scene's view of an array like the image, if it has one
    has_alpha: bool = False

    def solution(self, found: Solution, out: Array | None) -> Solution:
        if found.pilot is not None:
            found = replace(found, pilot=self.solution(found.pilot, None))
        if out is None:
            out = None if found.image is None else self.whole(found.image)
        elif self.share(out) is None:
            with device_of(out):
                out[...] = beside(self.whole(found.image), out)
        if self.has_alpha and found.channels != "coupled":  # which is not smoothed
            figures = {name: getattr(found, name) for name in ("weight", "sigma")}
            found = replace(
                found, **{n: np.insert(v, 3, 0, axis=-1) for n, v in figures.items() if np.ndim(v)}
            )
        return replace(found, image=out)


def _spread(overlay: Any, name: str, layout: Layout) -> Array:
    """A mask or a map, with all the image's axes."""
    array = inputs.as_array(name, overlay)
    array = array if on_device(array) else np.asarray(array[...])
    axes = layout.mask_axes(tuple(array.shape), name)
    index = tuple(slice(None) if axis in axes else None for axis in range(len(layout.shape)))
    return namespace(array).broadcast_to(array[index], layout.shape)


def _restated(problem: Problem, image: Array, layout: Layout, share: Callable[[Array], Array]) -> Problem:
    """With ``share`` taken of the image, and of every array that goes with it."""
    given = {n: _spread(getattr(problem, n), n, layout) for n in _OVERLAYS if getattr(problem, n) is not None}
    if (own := inputs.own_mask(problem.image)) is not None:
        given["missing"] = own | (beside(given["missing"], own) != 0) if "missing" in given else own
    if problem.second is not None:
        given["second"] = _spread(problem.second, "second", layout)
    shares = {name: share(array) for name, array in given.items()}
    if (absent := inputs.own_mask(problem.second)) is not None:
        shares["second"] = inputs.Masked(shares["second"], share(_spread(absent, "second", layout)))
    return replace(problem, image=share(image), **shares)


def _planes(problem: Problem, image: Array, layout: Layout) -> Scene:
    """Rows and columns are each split in two axes, and the two of length 2 are batch axes."""
    plane, shape = layout.kept, layout.shape
    padding = [(0, n % 2 * (axis in plane)) for axis, n in enumerate(shape)]
    even = [n + extra for n, (_, extra) in zip(shape, padding, strict=True)]
    split = [m for axis, n in enumerate(even) for m in ((n // 2, 2) if axis in plane else (n,))]
    moved = [axis + sum(other < axis for other in plane) for axis in range(len(shape))]

    def share(array: Array) -> Array:
        with device_of(array):
            padded = array if tuple(even) == shape else namespace(array).pad(array, padding, "reflect")
            return padded.reshape(split)

    batch = sorted([*[moved[axis] for axis in layout.batch], *[moved[axis] + 1 for axis in plane]])
    channel = None if layout.channel is None else moved[layout.channel]
    return Scene(
        replace(
            _restated(problem, image, layout, share), batch_axis=batch, channel_axis=channel, mosaic=False
        ),
        lambda result: result.reshape(even)[tuple(map(slice, shape))],
        lambda out: share(out) if tuple(even) == shape else None,
    )


def _obstacle_to_planes(problem: Problem, layout: Layout, arrays: list[Array]) -> str | None:
    model = as_model(problem.model)
    obstacles = {
        "it is not one channel with two spatial axes": len(layout.kept) != 2 or layout.channels > 1,
        "a blur reaches from one plane into another": problem.psf is not None or problem.terms,
        "a gradient field covers all the planes": isinstance(model, TV) and model.gradient is not None,
        "a flat region covers all the planes": problem.flat is not None,
        "it is read a part at a time": any(map(inputs.is_lazy, arrays)),
    }
    return next((reason for reason, found in obstacles.items() if found), None)


def _of_mosaic(
    problem: Problem, image: Array, layout: Layout, out: Array | None, notes: Notes
) -> Scene | None:
    obstacle = _obstacle_to_planes(problem, layout, [image, out])
    if problem.mosaic and obstacle:
        raise UnsupportedError(
            f"the planes of this mosaic cannot be restored apart, since {obstacle}",
            ("demosaic it first, or pass ", Keyword("mosaic", False)),
            "mosaic",
        )
    if not problem.mosaic:
        if len(layout.kept) != 2 or layout.channels > 1 or min(layout.grid_shape) < 16:
            return None
        if not is_mosaic(look(image, layout, None)[:, 0]):
            return None
        if obstacle:
            notes.warn(
                f"it looks like a colour mosaic, whose planes cannot be restored apart since {obstacle}; "
                "demosaic it first, or if it is none, pass ",
                Keyword("mosaic", False),
            )
            return None
        notes.note(
            "it looks like a colour mosaic, so its four planes were restored apart; if it is none, pass ",
            Keyword("mosaic", False),
        )
    return _planes(problem, image, layout)


def _of_cut_out(problem: Problem, image: Array, layout: Layout, notes: Notes) -> Scene | None:
    """A fourth channel that is nearly all 0 or white, and has both, is alpha."""
    with device_of(image):
        xp, alpha = namespace(image), image[..., 3]
        hidden = alpha == 0
        if not count(hidden) or not is_alpha(alpha):
            return None
        if not bool((~hidden).any(axis=layout.spatial).all()):
            return None
        colours = _restated(problem, image, layout, lambda array: array[..., :3])
        missing = xp.broadcast_to(hidden[..., None], colours.image.shape)
        if colours.missing is not None:
            missing = missing | (beside(colours.missing, image) != 0)
    notes.note(
        "its fourth channel is taken as alpha, so that and the pixels that it hides stay as they are; "
        "if it is a colour, pass ",
        Keyword("channel_axis", -1),
    )

    def whole(result: Array) -> Array:
        with device_of(image):
            kept = (
                image.copy() if image.dtype == result.dtype else converted(image.astype(float), result.dtype)
            )
            kept[..., :3] = xp.where(hidden[..., None], kept[..., :3], beside(result, image))
            return kept

    return Scene(replace(colours, missing=missing), whole, lambda out: None, has_alpha=True)


def _scene_of(problem: Problem, out: Array | None, notes: Notes) -> Scene | None:
    """None if the image is all scene. Unless it is told of a mosaic, only a call with no weight guesses."""
    if problem.mosaic not in (None, True, False):
        raise ParameterTypeError(
            f"mosaic must be True, False or None, not {problem.mosaic!r}", parameter="mosaic"
        )
    if (
        problem.mosaic is None
        and problem.batch_axis is None
        and getattr(problem.weight, "shape", ()) == (2, 2)
    ):
        problem = replace(problem, mosaic=True)  # these are the weights that were found for one
    automatic = problem.weight is None and not problem.keep_known and not problem.terms
    if not (problem.mosaic or automatic):
        return None
    image = inputs.as_array("image", problem.image, may_be_complex=True)
    layout = Layout.of(tuple(image.shape), problem.channel_axis, problem.batch_axis)
    plain = np.ndim(problem.sigma) == 0 and problem.psf is None and not any(map(inputs.is_lazy, (image, out)))
    if problem.channel_axis == "auto" and layout.channels == 4 and plain and not problem.mosaic:
        return _of_cut_out(problem, image, layout, notes) if image.dtype.kind in "uf" else None
    if problem.mosaic is False or image.dtype.kind == "c":
        return None
    return _of_mosaic(problem, image, layout, out, notes)


def solve_array(problem: Problem, settings: Settings, notes: Notes) -> tuple[Solution, list[Run]]:
    out, settings = settings.out, settings._replace(guesses=not is_unguessed(settings.checkpoint))
    if not settings.guesses or (scene := _scene_of(problem, out, notes)) is None:
        return run_stages(check(problem, settings, notes))
    dtype = dtype_of(inputs.as_array("image", problem.image, may_be_complex=True), settings.dtype, out)
    settings = settings._replace(dtype=dtype, out=None if out is None else scene.share(out))
    if scene.has_alpha and problem.missing is None and inputs.own_mask(problem.image) is None:
        settings = settings._replace(fills=False)
    solution, runs = run_stages(check(scene.problem, settings, notes))
    return scene.solution(solution, out), runs

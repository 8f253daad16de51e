"""Restores an `Image`: each of its calls is solved as plain arrays, and put in its place in the result."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._backends.arrays import Array, beside, device_of, on_device, to_host
from ..._diagnostics.errors import ParameterError, UnsupportedError
from ..._diagnostics.messages import Message, Name, Notes
from ..._image import axes
from ..._image.image import Image, joined
from ..._image.views import copy_blocks, spread_mask
from ..._problems.models import TV, as_model
from ..._solvers.driver import Run
from ..._tiles.checkpoint import is_unguessed
from .. import blind
from ..checking.inputs import Masked, is_lazy
from ..checking.layout import Layout
from ..checking.request import Settings
from ..checking.result import dtype_of
from ..problem import Problem
from ..solution import Solution
from . import depth, overlays, summary, unknowns
from .arrangement import Arrangement
from .psfs import as_recipe
from .workplace import Workplace

_MAPS = ("weight_map", "confidence")


def arranged(image: Image, problem: Problem) -> list[Arrangement]:
    """Of it and of its others."""
    roles = [axes.with_roles(each, problem.channel_axis, problem.batch_axis) for each in image._all]
    how = problem.spacing, problem.time_step, blind.is_asked(problem)
    return [Arrangement(unknowns.with_nan_found(each), *how) for each in roles]


def notes_on(arrangements: list[Arrangement]) -> list[str]:
    """What was guessed of them."""
    images, first = [arrangement.image for arrangement in arrangements], arrangements[0]
    found = [note for image in images for note in image.metadata.notes]
    steps, is_series = first.image.geometry.steps, {"slices", "dicom"} & set(first.image._native)
    if first.image.size("Z") > 1 and "Z" not in steps and (steps or is_series) and not first.has_spacing:
        cause = "it states no step between slices, so that is taken as one pixel; "
        found.append(Message(cause, Name("spacing"), " gives another"))
    return list(dict.fromkeys([*found, *joined(images)._guesses()]))


def blank_result(image: Image, dtype: np.dtype[Any] | None) -> Image:
    """A result like it, whose pixels take no memory. A dtype that is named holds the values themselves."""
    blank = image.replace(pixels=np.broadcast_to(np.zeros((), dtype or image.dtype), image.shape))
    return blank if dtype is None else blank._with_samples(bits=None, packing=None)


class ImageCall(NamedTuple):
    """One call on plain arrays, for some of an image's items."""

    arrangement: Arrangement
    place: tuple[int, ...]
    second: Image | None
    checkpoint: Any = None

    @property
    def image(self) -> Image:
        return self.arrangement.image

    def view(self, array: Array) -> Array:
        return self.arrangement.colours(array, self.place)

    def extras(self, array: Array) -> Array | None:
        return self.arrangement.extras(array, self.place)

    def declared(self, image: Image) -> Array | None:
        """Where the image, or its second exposure, says that it is unknown or hides it."""
        values, mask = self.view(image.pixels), spread_mask(image)
        found = unknowns.at_nodata(image, values)
        if {1, 2} & set(image._samples.extras[:1]) and not is_unguessed(self.checkpoint):
            found = unknowns.either(found, unknowns.hidden(values, self.extras(image.pixels)))
        return unknowns.either(found, None if mask is None else self.view(mask))

    def widened(self, mask: Array, shape: tuple[int, ...]) -> Array:
        """A mask with all the axes of the call's image, which has that shape."""
        if tuple(mask.shape) == shape:
            return mask
        own = Layout.of(shape, **self.arrangement.axes()).mask_axes(tuple(mask.shape))
        index = tuple(slice(None) if axis in own else None for axis in range(len(shape)))
        return np.broadcast_to(np.asarray(mask[...])[index], shape)

    def share(self, table: Any) -> Any:
        """Of a weight or a sigma that is given for each item."""
        whole = tuple(map(self.image.size, self.arrangement.batches))
        return (
            np.asarray(table)[self.place] if self.place and np.shape(table)[: len(whole)] == whole else table
        )


class Translation:
    """From a problem about an image to those about the arrays of its calls."""

    def __init__(self, problem: Problem, notes: Notes) -> None:
        self._problem, self._notes = problem, notes
        self._psf = None if problem.psf is None or blind.is_asked(problem) else as_recipe(problem.psf)
        given = {name: value for name in _MAPS if (value := getattr(problem, name)) is not None}
        self._draped = {name: overlays.as_map(name, value, notes) for name, value in given.items()}
        self._word = "nodata" if problem.missing is None and problem.keep_known else None
        if isinstance(problem.missing, str):
            self._word = problem.missing
        elif problem.missing is not None:
            self._draped["missing"] = overlays.as_mask("missing", problem.missing, notes)
        if problem.flat is not None and not overlays.is_box(problem.flat):
            self._draped["flat"] = overlays.as_mask("flat", problem.flat, notes)

    def problem(self, call: ImageCall, declared: Array | None) -> Problem:
        """Its ``missing`` has the pixels that the caller wants filled in, and no others."""
        problem, arrangement, values = self._problem, call.arrangement, call.view(call.image.pixels)
        model = as_model(problem.model)
        if not arrangement.plain and (
            problem.terms or (isinstance(model, TV) and model.gradient is not None)
        ):
            raise UnsupportedError(
                "further terms and gradient fields are for plain arrays", "pass its pixels"
            )
        changes: dict[str, Any] = {
            name: draped.on(arrangement, call.place, tuple(values.shape))
            for name, draped in self._draped.items()
        }
        if word := self._word:
            changes["missing"] = overlays.by_word(word, values, declared)
        if isinstance(problem.flat, dict):
            changes["flat"] = tuple(problem.flat.get(axis, slice(None)) for axis in arrangement.space)
        if self._psf is not None:
            changes["psf"] = self._psf.on(arrangement, self._notes)
        if call.second is not None:
            again, absent = call.view(call.second.pixels), call.declared(call.second)
            changes["second"] = again if absent is None else Masked(again, absent)
        if arrangement.channel == "C" and problem.channels is None:
            changes["channels"] = "separate"
        if call.image._samples.mosaic and problem.mosaic is None and not is_unguessed(call.checkpoint):
            self._notes.note(
                "its header says that it is a colour mosaic, so its four planes are restored apart"
            )
            changes["mosaic"] = True
        return dataclasses.replace(
            problem,
            image=values,
            weight=call.share(problem.weight),
            sigma=call.share(problem.sigma),
            spacing=arrangement.spacing,
            time_step=None,
            rescale=False,
            **arrangement.axes(),
            **changes,
        )


def of_one_picture(problem: Problem) -> Problem:
    """The problem about the arrays of an `Image` that takes one call."""
    arrangement, *others = arranged(problem.image, problem)
    if others or math.prod(arrangement.calls_shape) > 1:
        raise ParameterError(
            "it holds several pictures, and each has its own PSF",
            "pass one, or take them all from the Solution of gputv.deblur",
            "image",
        )
    call = ImageCall(arrangement, next(arrangement.calls()), None)
    own = Translation(problem, Notes()).problem(call, declared := call.declared(call.image))
    given = None if own.missing is None else call.widened(own.missing, tuple(own.image.shape))
    return dataclasses.replace(own, missing=unknowns.either(declared, given))


class _Restoration:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        notes: Notes,
        workplace: Workplace,
        solver: Callable[[Problem, Settings, Notes], tuple[Solution, list[Run]]] = blind.solve_any,
    ) -> None:
        self._solver = solver
        self._problem, self._settings, self._notes, self._workplace = problem, settings, notes, workplace
        self._translation = Translation(problem, notes)
        self.solutions: list[Solution | None] = []  # None where every pixel is unknown
        self.runs: list[Run] = []

    def restored(self, number: int, arrangement: Arrangement, second: Image | None) -> Image:
        image, dtype, first = arrangement.image, self._settings.dtype, len(self.solutions)
        if dtype is not None and self._problem.missing is None and not self._problem.keep_known:
            unknowns.check_survives(image, dtype)
        result = blank_result(image, dtype)
        result = result.replace(pixels=self._workplace.result(result, arrangement))
        filled = None if image.unknown.mask is None else np.zeros(image.shape, bool)
        for place in arrangement.calls():
            checkpoint = self._workplace.checkpoint("-".join(map(str, (number, *place))))
            self._restore(ImageCall(arrangement, place, second, checkpoint), result, filled)
        if filled is not None and filled.any():
            result = unknowns.without(result, filled, arrangement)
        solved = [solution for solution in self.solutions[first:] if solution is not None]
        return result._adding(history=[summary.history_line(self._problem, solved)])

    def _restore(self, call: ImageCall, result: Image, all_filled: np.ndarray | None) -> None:
        image, out, declared = call.image, call.view(result.pixels), call.declared(call.image)
        problem = self._translation.problem(call, declared)
        values, filled, shape = problem.image, problem.missing, tuple(out.shape)
        gain = depth.gain(image, out.dtype) if self._problem.rescale else 1.0
        some, every = (False, False) if declared is None else unknowns.coverage(declared)
        if declared is not None and filled is not None:
            filled = call.widened(filled, shape)
        if every:
            copy_blocks(values, out)
            self.solutions.append(None)
        else:
            missing = unknowns.either(declared, filled) if some else filled
            problem = self._with_missing(call, problem, missing)
            self._solve(call, problem, out, gain, result._samples.bits, fills=filled is not None)
            if declared is not None:
                unknowns.put_back(image, values, out, declared, filled)
            if all_filled is not None and filled is not None:
                call.view(all_filled)[...] = np.asarray(filled[...], bool)
        if (extras := call.extras(image.pixels)) is not None:
            depth.copy(extras, call.extras(result.pixels), gain)
        rounded = self._settings.dtype is not None and out.dtype.kind in "iu" and not self._problem.rescale
        if rounded and isinstance(values, np.ndarray) and values.dtype != out.dtype:
            depth.note_saturation(values, out.dtype, self._notes)

    def _with_missing(self, call: ImageCall, problem: Problem, missing: Array | None) -> Problem:
        """To deblur a file, its clipped highlights are missing too. Other values get the array's warning."""
        is_given = problem.psf is not None and not blind.is_asked(problem)
        if not is_given or problem.keep_clipped or not call.image.metadata.format:
            return dataclasses.replace(problem, missing=missing)
        problem, clipped = unknowns.with_clipped(problem, call.arrangement, self._notes, call.checkpoint)
        if clipped is not None:
            shape = tuple(clipped.shape)
            missing = unknowns.either(clipped, None if missing is None else call.widened(missing, shape))
        return dataclasses.replace(problem, missing=missing, keep_clipped=True)

    def _solve(
        self, call: ImageCall, problem: Problem, out: Array, gain: float, bits: int | None, fills: bool
    ) -> None:
        workplace, settings, raw = self._workplace, self._settings, out
        if gain != 1:
            wide = np.promote_types(problem.image.dtype, np.float64)
            raw = (workplace.array if is_lazy(out) else np.empty)(tuple(out.shape), wide)
        earlier = settings.start and (settings.start._calls or (settings.start,))[len(self.solutions)]
        settings = settings._replace(
            dtype=None,
            out=raw,
            checkpoint=call.checkpoint,
            start=earlier,
            fills=fills,
            keeps_states=settings.keeps_states and workplace.keeps_states,
        )
        workplace.begin(self._notes())
        solution, runs = self._solver(problem, settings, self._notes)
        self.solutions.append(dataclasses.replace(solution, image=None))
        self.runs += runs
        workplace.solved(call.arrangement, problem.image, raw)
        if call.image._samples.extras[:1] == (1,) and (alpha := call.extras(call.image.pixels)) is not None:
            depth.limit_to_alpha(raw, problem.image, alpha)
        if bits is not None:
            depth.limit_to_bits(raw, bits, self._notes)
        if raw is not out:
            depth.copy(raw, out, gain)


def restore(problem: Problem, settings: Settings, notes: Notes) -> tuple[Solution, list[Run]]:
    """The solution's image is an `Image`. What is decided of one is decided on the host."""
    given: Image = problem.image
    if isinstance(settings.out, Workplace):
        workplace, out = settings.out, None
    else:
        workplace, out = Workplace(settings.out, settings.checkpoint, settings.memory), settings.out
    if out is not None and given.others:
        raise UnsupportedError("out takes one picture, and this image holds several", parameter="out")
    if settings.dtype is not None or out is not None:
        settings = settings._replace(dtype=dtype_of(given.pixels, settings.dtype, out))
    elif problem.rescale:
        raise ParameterError((Name("rescale"), " needs ", Name("dtype")), parameter="rescale")
    if on_device(given.pixels) and settings.backend == "auto":
        settings = settings._replace(backend="cuda")
    image = given.replace(pixels=to_host(given.pixels)) if on_device(given.pixels) else given
    arrangements = arranged(image, problem)
    count = sum(math.prod(each.calls_shape) for each in arrangements)
    if settings.start is not None and len(settings.start._calls or [None]) != count:
        raise ParameterError("start must be a Solution for an image of the same shape", parameter="start")
    for note in notes_on(arrangements):
        notes.note(note)
    seconds = overlays.exposures(problem.second, [each.image for each in arrangements])
    work = _Restoration(problem, settings, notes, workplace)
    with device_of(given.pixels):
        results = [work.restored(n, *each) for n, each in enumerate(zip(arrangements, seconds, strict=True))]
    if not any(work.solutions):
        raise ParameterError("every pixel is unknown, so there is nothing to restore", parameter="image")
    shape = None if given.others else arrangements[0].calls_shape
    solution = summary.combined(work.solutions, shape, problem.weight is None)
    pilots = [call.pilot for call in work.solutions if call and call.pilot]
    if solution.pilot is not None and all(pilot.image is not None for pilot in pilots):
        first, *others = _put_together(problem, settings, arrangements, iter(pilots))
        shown = joined([_delivered(first, given.pixels, None), *others])
        solution = dataclasses.replace(solution, pilot=dataclasses.replace(solution.pilot, image=shown))
    result = joined([_delivered(results[0], given.pixels, out), *results[1:]])
    return dataclasses.replace(solution, image=result), work.runs


def _put_together(
    problem: Problem, settings: Settings, arrangements: list[Arrangement], pilots: Iterator[Solution]
) -> list[Image]:
    """The results of the plain call, from the arrays that the calls have kept."""

    def recalled(_: Problem, own: Settings, __: Notes) -> tuple[Solution, list[Run]]:
        copy_blocks((pilot := next(pilots)).image, own.out)
        return pilot, []

    plain, quiet = (
        dataclasses.replace(problem, refine=False, debias=False, second=None),
        Notes(is_silent=True),
    )
    work = _Restoration(plain, settings._replace(start=None), quiet, Workplace(), recalled)
    return [work.restored(number, each, None) for number, each in enumerate(arrangements)]


def _delivered(result: Image, source: Array, out: Array | None) -> Image:
    """With its pixels in ``out``, or on the device that they came from."""
    if out is None:
        return result.replace(pixels=beside(result.pixels, source)) if on_device(source) else result
    if on_device(out):
        with device_of(out):
            out[...] = beside(np.asarray(result), out)
    elif result.pixels is not out:
        copy_blocks(result.pixels, out)
    return result.replace(pixels=out)

"""Checks each argument of a `Problem`, and how they go together."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from ..._backends.arrays import Array, device_of, to_host
from ..._problems import models
from ..._problems.caller import caller_level
from ..._problems.clipping import ClippingWarning, clipping
from ..._problems.models import TV, Model, Term, TwoStep, as_model, as_noise
from ..._problems.validation import choice, number, positive
from ..._tiles.lazy import block_places
from ..problem import Problem
from . import evidence, inputs
from .layout import Layout
from .psfs import as_psfs
from .request import Observation, Request

_CHANNELS = ("coupled", "separate", "decorrelated")


def check(problem: Problem) -> Request:
    image = inputs.as_array("image", problem.image)
    layout = Layout.of(tuple(image.shape), problem.channel_axis, problem.batch_axis)
    model = as_model(problem.model)
    terms = [Term(problem.image, problem.noise, problem.psf, problem.missing), *problem.terms]
    if not all(isinstance(term, Term) for term in terms):
        raise TypeError("terms must be a sequence of gputv.Term")
    psfs = [[] if term.psf is None else as_psfs(term.psf, layout) for term in terms]
    wide = {a for own in psfs for psf in own for a, k in zip(layout.spatial, psf.shape, strict=True) if k > 1}
    gradient = _gradient(model, layout)
    layout = layout.keeping(wide if gradient is None else layout.spatial)
    if len(terms) > 1:
        psfs = [own or [np.ones((1,) * len(layout.spatial))] for own in psfs]
    observations = [_observation(term, own, layout) for term, own in zip(terms, psfs, strict=True)]

    bounds = _bounds(problem.bounds, max(models.darkest(o.noise) for o in observations))
    channels = _channels(problem, observations, bounds)
    parts = 1 if channels == "coupled" else layout.channels
    request = Request(
        layout,
        observations,
        model,
        gradient,
        choice("boundary", problem.boundary, ("free", "periodic")) == "periodic",
        bool(problem.keep_known),
        bounds,
        layout.on_grid(
            steps := _spacing(problem.spacing, layout),
            min(steps[layout.spatial.index(a)] for a in layout.kept),
        ),
        channels,
        _table("weight", problem.weight, layout, parts),
        _table("sigma", problem.sigma, layout, parts),
        choice(
            "rule",
            problem.rule or ("discrepancy" if isinstance(model, TwoStep) else "sure"),
            ("sure", "discrepancy"),
        ),
        number("strength", problem.strength),
        evidence.as_region(problem.flat, layout),
        evidence.as_second(problem.second, layout),
    )
    _check_combination(problem, request)
    _warn_of_clipping(request)
    return request


def _observation(term: Term, psfs: list[np.ndarray], layout: Layout) -> Observation:
    image, noise = inputs.as_array("image", term.image), as_noise(term.noise)
    if tuple(image.shape) != layout.shape:
        raise ValueError(f"every Term needs an image of shape {layout.shape}, not {tuple(image.shape)}")
    if models.counts_photons(noise) and any(psf.min() < 0 for psf in psfs):
        raise ValueError("Poisson noise needs a psf with no negative values; clip it at zero")
    missing = None if term.missing is None else inputs.as_mask(term.missing)
    axes = tuple(range(image.ndim)) if missing is None else layout.mask_axes(tuple(missing.shape))
    if (own := inputs.own_mask(term.image)) is not None:
        if missing is not None:
            given = missing if hasattr(missing, "dask") else to_host(missing[...])
            own = own | (given != 0)[tuple(slice(None) if a in axes else None for a in range(image.ndim))]
        missing, axes = own, tuple(range(image.ndim))
    on_grid = tuple(psf.reshape(layout.on_grid(psf.shape, 1)) for psf in psfs)
    return Observation(image, noise, on_grid, missing, axes)


def _gradient(model: Model, layout: Layout) -> Array | None:
    if not isinstance(model, TV) or model.gradient is None:
        return None
    gradient, wanted = inputs.as_array("gradient", model.gradient), (len(layout.spatial), *layout.shape)
    if tuple(gradient.shape) != wanted:
        raise ValueError(
            f"gradient must have shape {wanted}, one image for each spatial axis, not {gradient.shape}"
        )
    return gradient


def _bounds(bounds: Any, darkest: float) -> tuple[float, float]:
    try:
        low, high = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be a pair (low, high), not {bounds!r}") from None
    low = -math.inf if low in (None, -math.inf) else number("bounds", low, -math.inf)
    high = math.inf if high in (None, math.inf) else number("bounds", high, -math.inf)
    if low > high:
        raise ValueError(f"bounds must be (low, high) with low <= high, not {bounds!r}")
    if high <= darkest:
        wanted = f"above the offset, {darkest:g}" if darkest else "positive"
        raise ValueError(f"with Poisson noise the upper of the bounds must be {wanted}, not {high:g}")
    return max(low, darkest), high


def _spacing(spacing: Any, layout: Layout) -> list[float]:
    count = len(layout.spatial)
    if spacing is None:
        return [1.0] * count
    steps = [spacing] * count if np.ndim(spacing) == 0 else list(spacing)
    if len(steps) != count:
        raise ValueError(f"spacing needs one step for each of the {count} spatial axes, not {len(steps)}")
    return [positive("spacing", step) for step in steps]


def _channels(problem: Problem, observations: list[Observation], bounds: tuple[float, float]) -> str:
    """Only a Gaussian term that treats all channels alike is unchanged by rotating them."""
    if any(len(o.psfs) > 1 for o in observations):
        if problem.channels not in (None, "separate"):
            choice("channels", problem.channels, _CHANNELS)
            raise ValueError(
                f"with a psf for each channel, channels must be 'separate', not {problem.channels!r}"
            )
        return "separate"
    rotatable = (
        all(o.noise == "gaussian" and not _differs_by_channel(o, problem) for o in observations)
        and bounds == (-math.inf, math.inf)
        and not problem.keep_known
    )
    if problem.channels is None:
        return "decorrelated" if problem.weight is None and rotatable else "coupled"
    if choice("channels", problem.channels, _CHANNELS) == "decorrelated" and not rotatable:
        raise ValueError(
            "decorrelated channels need Gaussian noise, no bounds, one mask for all channels, and for "
            "inpainting a weight; use channels='coupled' or 'separate'"
        )
    return problem.channels


def _differs_by_channel(observation: Observation, problem: Problem) -> bool:
    mask, channel = (
        observation.missing,
        Layout.of(tuple(observation.image.shape), problem.channel_axis, problem.batch_axis).channel,
    )
    if mask is None or channel not in observation.missing_axes:
        return False
    axis = observation.missing_axes.index(channel)
    if hasattr(mask, "dask") or not inputs.is_lazy(mask):
        with device_of(mask):
            return bool((mask.any(axis=axis) != mask.all(axis=axis)).any())
    blocks = (mask[place] for place in block_places(mask, whole=axis))
    return any((block.any(axis=axis) != block.all(axis=axis)).any() for block in blocks)


def _table(name: str, value: Any, layout: Layout, parts: int) -> np.ndarray | None:
    if value is None:
        return None
    if not isinstance(value, list | tuple) and not getattr(value, "shape", ()):
        return np.full((layout.items, parts), number(name, value))
    if isinstance(value, list | tuple):
        value = [item.tolist() if hasattr(item, "tolist") else item for item in value]
    given = np.asarray(value if isinstance(value, list | tuple) else inputs.as_whole(name, value), object)
    shapes = (
        {(layout.items,): (-1, 1), (layout.items, parts): (-1, parts)} if layout.batch is not None else {}
    )
    if layout.batch is None and parts > 1:
        shapes = {(parts,): (1, -1)}
    if given.shape not in shapes:
        wanted = (
            f"or have shape {' or '.join(map(str, shapes))}"
            if shapes
            else "without batch_axis or separate channels"
        )
        raise ValueError(f"{name} has shape {given.shape}, but it must be one number {wanted}")
    table = np.array([number(name, v) for v in given.flat]).reshape(shapes[given.shape])
    return np.broadcast_to(table, (layout.items, parts))


def _check_combination(problem: Problem, request: Request) -> None:
    first, automatic = request.observations[0], request.weights is None and not request.keep_known
    tuned = [name for name in ("sigma", "rule", "flat", "second") if getattr(problem, name) is not None]
    if not automatic and (tuned := tuned + ["strength"] * (request.strength != 1)):
        raise ValueError(f"{tuned[0]} only guides the automatic weight; leave out either it or the weight")
    if request.flat is not None and request.second is not None:
        raise ValueError("flat and second each measure the noise; give only one of them")
    if request.removes_outliers and (request.flat is not None or request.second is not None):
        raise ValueError("flat and second measure Gaussian or Poisson noise; with impulses, give sigma")
    photons = [o.noise for o in request.observations if models.counts_photons(o.noise)]
    if len(set(map(models.origin_of_counts, photons))) > 1:
        raise ValueError("every Poisson term of a Problem needs the same offset, read noise and gain")
    if request.keep_known and (first.blurred or request.weights is not None):
        raise ValueError("keep_known takes no weight, psf or further terms")
    if automatic and len(request.observations) > 1:
        raise ValueError("a Problem with further terms needs a weight")
    if automatic and request.rule == "discrepancy" and first.noise != "gaussian":
        raise ValueError(
            "rule 'discrepancy' is for Gaussian noise; give a weight, or use rule 'sure' with TV or TGV"
        )
    if isinstance(request.model, TwoStep):
        if first.blurred or request.keep_known or (automatic and request.rule == "sure"):
            raise ValueError(
                "models 'dgtv', 'dgtgv' and 'ctgv' are for denoising, with a weight or rule 'discrepancy'; "
                "use 'tgv'"
            )
    elif request.gradient is not None and first.blurred and not request.periodic:
        raise ValueError(
            "a gradient field does not cover the margins of a free boundary; use boundary='periodic'"
        )
    if first.blurred and (
        request.strength == 0 or (request.weights is not None and not request.weights.all())
    ):
        raise ValueError("deblurring needs a positive weight; try 1e-4 times the image's range, or None")


def _warn_of_clipping(request: Request) -> None:
    """A lazy image is not computed for this alone."""
    first = request.observations[0]
    if (
        not first.blurred
        or first.missing is not None
        or request.removes_outliers
        or inputs.is_lazy(first.image)
    ):
        return
    with device_of(first.image):
        found = clipping((first.image[place] for place in block_places(first.image)), request.layout.spatial)
    if found:
        warnings.warn(
            f"{found.values} values are clipped at {found.white:g}, and will ring; "
            f"pass missing=image == {found.white:g} to treat them as unknown",
            ClippingWarning,
            stacklevel=caller_level(),
        )

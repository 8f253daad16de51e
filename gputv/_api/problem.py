"""What is to be restored, and how it is modelled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from .._problems.models import Model, Noise, Term


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ``data(K u, image) + weight R(u)``. `gputv.solve` checks and solves it.

    Parameters
    ----------
    image
        A NumPy, CuPy, DLPack, Zarr or Dask array of real or complex numbers. It is never changed.
    weight
        In the image's own units; larger is smoother. None chooses it from the image. A sequence gives one
        for each batch item, or for each channel that is solved on its own.
    model
        ``"tv"``, ``"tv-anisotropic"``, ``"tgv"``, ``"huber"``, ``"dgtv"``, ``"dgtgv"``, ``"ctgv"``, or a
        value such as `TGV`.
    noise
        ``"gaussian"``, ``"impulse"``, ``"poisson"``, ``"mixed"``, a `Mixed` or a `Poisson`.
    psf, boundary
        The blur, with one axis for each spatial axis and perhaps the channel axis, and ``"free"`` or
        ``"periodic"``.
    missing, keep_known
        True where the image is unknown. With ``keep_known``, the other pixels do not move.
    weight_map, confidence
        Non-negative factors on each pixel's term of ``R`` and of the data term. A confidence of 0 is missing.
    sigma, rule, strength
        Without a weight: the noise level if it is known, ``"sure"`` or ``"discrepancy"``, and a factor
        on the chosen weight.
    flat, second
        Without a weight, to tell noise from texture: a region where the scene is flat, as slices or a mask,
        or a second exposure of the same scene.
    bounds, spacing
        ``(low, high)`` for the result, where None is open, and the grid step of each spatial axis, where
        inf takes no differences.
    channel_axis, batch_axis, channels
        ``"auto"`` takes a last axis of length 3 or 4 as channels, given three or more axes. Channels are
        ``"coupled"`` (the default with a weight), ``"separate"`` or ``"decorrelated"`` (without one).
        ``batch_axis`` may be a tuple.
    mosaic
        Whether it is a sensor's 2 x 2 colour mosaic, whose four planes are then restored apart. Without a
        weight, None looks for one.
    terms
        Further data terms, each with its own observation, noise and PSF.
    """

    image: Any
    weight: Any = None
    _: KW_ONLY
    model: str | Model = "tv"
    noise: Noise = "gaussian"
    psf: Any = None
    boundary: str = "free"
    missing: Any = None
    keep_known: bool = False
    weight_map: Any = None
    confidence: Any = None
    sigma: Any = None
    rule: str | None = None
    strength: float = 1.0
    flat: Any = None
    second: Any = None
    bounds: tuple[float | None, float | None] | None = None
    spacing: Sequence[float] | float | None = None
    channel_axis: int | str | None = "auto"
    batch_axis: int | Sequence[int] | None = None
    channels: str | None = None
    mosaic: bool | None = None
    terms: Sequence[Term] = ()

    _most_axes: ClassVar[int] = 4  # spatial ones. More are likelier to be a batch that was not named.

"""What must be the same for a run to resume from a checkpoint. Its form is part of that format."""

from __future__ import annotations

import dataclasses
import zlib
from typing import Any

from ..._backends.arrays import to_host
from ..._solvers.methods.pdr.method import PDR
from ..._tiles.checkpoint import checksum
from ..._tiles.tiling import Tiling
from ..checking.request import Request
from .source import Source


def _measure(request: Request) -> Any:
    if request.flat is None:
        return None if request.second is None else "second"
    return [
        [(side.start, side.stop) for side in request.flat.box],
        None if request.flat.inside is None else checksum(request.flat.inside),
    ]


def _exposure(second: Source) -> int:
    shape, running = second.shape[2:], 0
    for box in Tiling(shape, (2 ** (18 // len(shape)),) * len(shape)).boxes():
        running = zlib.crc32(to_host(second.load(box)[0]).astype("<f8").tobytes(), running)
    return running


def identity(request: Request, method: PDR, source: Source, sums: list[int]) -> dict[str, Any]:
    """Everything that decides the minimiser and the iterates. The tolerance and the tiling do not."""

    def plain(value: Any) -> Any:
        if isinstance(value, str):
            return value
        return [type(value).__name__, *[v if v is None else float(v) for v in dataclasses.astuple(value)]]

    weight, sigma = (
        None if table is None else float(table[source.item, source.part])
        for table in (request.weights, request.sigmas)
    )
    data, rest = sums[: len(request.observations)], iter(sums[len(request.observations) :])
    weight_map, *confidences = (next(rest) if given else None for given in request.maps)
    operators = [observation.operator(source.part) for observation in request.observations]
    estimate = request.settings.estimate
    return {
        "data": [request.layout.grid_shape, request.channels, data],
        "weight map": None if weight_map is None else [weight_map],
        "confidence": confidences if any(request.maps[1:]) else None,
        "weight": [weight, sigma, request.rule, request.strength, request.keep_known],
        "noise measure": _measure(request),
        "second exposure": None if request.second is None else _exposure(source.of_exposure(request.second)),
        "guesses": True,
        "model": plain(request.model),
        "noise": [plain(o.noise.named) for o in request.observations],
        "psf": [
            request.periodic,
            *[None if o.coefficients is None else checksum(o.coefficients) for o in operators],
        ],
        "estimate": estimate and [estimate.psf.tolist(), estimate.finding],
        "padded": request.is_padded or None,
        "bounds": request.bounds,
        "spacing": request.spacing,
        "method": [
            v if v is None else float(v)
            for v in (method.step, method.data_step, method.sweeps, method.relaxation)
        ],
    }

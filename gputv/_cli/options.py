"""The options of the three verbs, and the small languages of their values."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .._api.checking.inputs import as_dtype
from .._backends.selection import BACKENDS
from .._diagnostics.errors import ParameterError
from .._files.formats import ENDINGS
from .._problems import models
from .._problems.likelihood import Likelihood
from .._problems.sizes import parse_size
from .._problems.validation import number, positive
from .._solvers.methods import METHODS


class _Parsed(click.ParamType[Any]):
    """Turns a parser's errors into usage errors, so that they come before any file is read."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self._parse = name, parse

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value)
        except (ValueError, TypeError) as error:
            self.fail(str(error), param, ctx)


def numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ParameterError(f"expected numbers with commas between them, not {text!r}") from None


def _amount(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise ParameterError(
            f"{text!r} is not a number" + "; write decimals with a point" * ("," in text)
        ) from None
    return number("the value", value)


def _time_step(text: str) -> float:
    return math.inf if text.lower() == "inf" else positive("the step", _amount(text))


def _model(text: str) -> Any:
    name, _, values = text.lower().partition(":")
    model = models.as_model(name)
    if values and isinstance(model, models.TV):
        raise ParameterError(f"{name} takes no parameters")
    return type(model)(*numbers(values)) if values else model  # type: ignore[arg-type]


def _noise(text: str) -> Any:
    name, _, values = text.lower().partition(":")
    if not values:
        return Likelihood.of(name).named
    if name == "mixed" and len(numbers(values)) == 2:
        return models.Mixed(*numbers(values))
    if name == "poisson" and values.count(",") < 3:
        gain, _, rest = values.partition(",")
        known = None if gain.strip() in ("", "auto") else _amount(gain)
        return models.Poisson(known, *(numbers(rest) if rest else ()))
    raise ParameterError("parameters are written as mixed:L1,L2 or poisson:GAIN,OFFSET,READ_NOISE")


def _bounds(text: str) -> tuple[float | None, ...]:
    parts = text.replace(":", ",").split(",")
    if len(parts) != 2:
        raise ParameterError(f"expected LOW,HIGH, not {text!r}", "leave a side empty to keep it open")
    return tuple(numbers(part)[0] if part.strip() else None for part in parts)


def _axis(text: str) -> int | str:
    return text.lower() if text.lower() in ("auto", "none") else int(text)


_AMOUNT = _Parsed("NUMBER", _amount)
_PATH = click.Path(path_type=Path, readable=False)

_AXES = [
    click.option(
        "--axes",
        help="What each axis is, as in ZYX or TYX: Z is depth, C channels, S colour, T separate images. "
        "One more than a folder's files have makes them the slices of one image.",
    ),
    click.option("--channel-axis", type=_Parsed("N|none", _axis), help="The axis of the channels."),
    click.option("--batch-axis", type=int, help="An axis of separate images."),
]
_SHARED = [
    click.argument("paths", nargs=-1, required=True, metavar="IN... OUT", type=click.Path(readable=False)),
    click.option(
        "--weight",
        "-w",
        type=_Parsed("NUMBER", lambda text: None if text == "auto" else _amount(text)),
        help="In the file's own units; larger is smoother. Chosen from the image by default.",
    ),
    click.option(
        "--model",
        type=_Parsed("NAME", _model),
        help="tv (default), tv-anisotropic, tgv[:RATIO], huber[:GAMMA,R,MU], dgtv, dgtgv or ctgv.",
    ),
    click.option(
        "--noise",
        type=_Parsed("NAME", _noise),
        help="gaussian (default), impulse, poisson[:GAIN,OFFSET,READ_NOISE] or mixed[:L1,L2].",
    ),
    click.option("--weight-map", metavar="FILE", help="A factor on the weight at each pixel. 0 protects it."),
    click.option("--confidence", metavar="FILE", help="A factor on each pixel's data term. 0 is missing."),
    click.option("--sigma", type=_AMOUNT, help="The standard deviation of the noise, if you know it."),
    click.option(
        "--flat",
        metavar="X,Y,WIDTH,HEIGHT|FILE",
        help="Measure the noise where the scene is flat: in a box, or where a mask is white.",
    ),
    click.option("--second", type=_PATH, metavar="FILE", help="Measure the noise against a second exposure."),
    click.option("--rule", type=click.Choice(["sure", "discrepancy"]), help="How the weight is chosen."),
    click.option("--strength", type=_AMOUNT, help="A factor on the chosen weight."),
    click.option("--bounds", type=_Parsed("LOW,HIGH", _bounds), help="Keep the result within these."),
    click.option(
        "--spacing",
        type=_Parsed("Z,Y,X", numbers),
        help="Grid steps, where inf leaves an axis out. By default the file's, relative to the finest.",
    ),
    click.option(
        "--time-step",
        type=_Parsed("NUMBER", _time_step),
        help="Smooth along time too, with frames this many of the finest pixels apart.",
    ),
    click.option(
        "--channels",
        type=click.Choice(["coupled", "separate", "decorrelated"]),
        help="How channels share edges.",
    ),
    click.option(
        "--mosaic/--no-mosaic",
        default=None,
        help="Whether it is a 2 x 2 colour mosaic, whose planes are restored apart (default: found out).",
    ),
    *_AXES,
    click.option("--backend", type=click.Choice(BACKENDS), help="Where to compute."),
    click.option("--method", type=click.Choice(list(METHODS)), help="The algorithm."),
    click.option(
        "--tol", type=_AMOUNT, help="Stop at this relative gap (default 1e-3). 0 runs --max-iter iterations."
    ),
    click.option("--max-iter", type=click.IntRange(1), help="The most iterations (default 20000)."),
    click.option("--threads", type=click.IntRange(1), help="CPU threads (default: every core)."),
    click.option(
        "--memory",
        type=_Parsed("SIZE", lambda text: parse_size("memory", text)),
        help="A budget such as 2GB, past which tiles are used.",
    ),
    click.option(
        "--checkpoint",
        type=_PATH,
        help="A folder for the state of tiles (default: beside OUT). A killed run resumes from it.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run tiles on this dask.distributed cluster."),
    click.option(
        "--dtype",
        type=_Parsed("TYPE", as_dtype),
        help="The result's type, such as float32. Values are rounded and saturated.",
    ),
    click.option(
        "--rescale", is_flag=True, help="With --dtype, map white to white: 65535 to 255, say, or 1.0 to 255."
    ),
    click.option(
        "--format",
        "suffix",
        type=click.Choice(ENDINGS, case_sensitive=False),
        help="For a folder of results (default: each input's).",
    ),
    click.option("--overwrite", is_flag=True, help="Replace an OUT that exists."),
    click.option(
        "--skip-existing", is_flag=True, help="Leave out each file whose OUT exists, to resume a folder."
    ),
    click.option(
        "--report",
        type=_PATH,
        metavar="FILE",
        help="Draw before, after, residual, noise, any PSF and convergence.",
    ),
    click.option(
        "--json", "as_json", is_flag=True, help="Print a line of JSON for each file, even if it fails."
    ),
    click.option("--quiet", "-q", is_flag=True, help="Print only errors and warnings."),
]


def _with(options: list[Any], command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(options):
        command = option(command)
    return command


shared = functools.partial(_with, _SHARED)
axes = functools.partial(_with, _AXES)


stages = functools.partial(
    _with,
    [
        click.option("--refine", is_flag=True, help="Add a stage that keeps texture and leaves no stairs."),
        click.option("--debias", is_flag=True, help="Add a stage that gives objects back their light."),
    ],
)


def missing(required: bool) -> Callable[..., Any]:
    return click.option(
        "--missing",
        required=required,
        metavar="FILE|nan|nodata",
        help="Pixels to fill in: where a mask is not black, non-finite ones, or those the file marks.",
    )

"""The commands."""

from __future__ import annotations

import contextlib
import importlib
import sys
import warnings
from pathlib import Path
from typing import Any

import click

from .. import __version__
from .._backends.selection import BACKENDS
from .._files import locations, targets
from .._files.folders import is_folder
from .._files.pieces import ScratchFiles
from .._problems.extras import imported
from .._system.host_memory import share_one_heap
from .._system.threads import set_threads
from . import batch, console, info, options, pairing, side_inputs
from .failures import Failure, naming, report_failure
from .restoration import AxisOptions, Instructions

_DEMO = Path("gputv-demo.png")
_OVERLAYS = ("missing", "flat", "weight_map", "confidence")
_RECORD = "gputv.record"  # in the context, what a failure of the whole command prints as JSON


class _Commands(click.Group):
    def main(self, args: Any = None, *more: Any, **options: Any) -> Any:
        console.escape_unencodable()
        if args is None and sys.platform == "win32":
            args = console.with_wildcards(sys.argv[1:])
        return super().main(args, *more, **options)

    def invoke(self, ctx: click.Context) -> Any:
        ctx.with_resource(console.leaving_on_signals())
        ctx.with_resource(warnings.catch_warnings())
        warnings.simplefilter("ignore", DeprecationWarning)  # between libraries, and not for their user
        warnings.showwarning = lambda message, *_, **__: click.echo(f"warning: {message}", err=True)
        try:
            return super().invoke(ctx)
        except Failure as failure:
            report_failure(failure, ctx.meta.get(_RECORD))
            ctx.exit(1)
        except KeyboardInterrupt:
            click.echo("interrupted", err=True)
            ctx.exit(130)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="gputv")
def main() -> None:
    """Restore images with TV and TGV, and prove how close the result is.

    Files are PNG, JPEG, TIFF, BMP, WebP, PGM, .npy, Zarr, OME-Zarr, NIfTI, MRC, HDF5, FITS or DICOM, and
    what BioIO's plugins read. With several inputs, or a folder, OUT is a folder. With --axes ZYX, numbered
    slices are one volume.

    \b
    Examples:
      gputv denoise noisy.tif clean.tif
      gputv deblur shaken.jpg sharp.jpg
      gputv demo
    """


def _axis_options(given: dict[str, Any]) -> AxisOptions:
    return AxisOptions(*map(given.pop, AxisOptions._fields))


def _instructions(verb: str, given: dict[str, Any], scratch: ScratchFiles) -> Instructions:
    """What is left in ``given`` are the verb's own keywords."""
    axes, checkpoint, shows_bead = (
        _axis_options(given),
        given.pop("checkpoint"),
        given.pop("prepare_psf", False),
    )
    names = {key: text for key in (*_OVERLAYS, "psf", "second") if (text := given.pop(key, None))}
    keywords = {name: value for name, value in given.items() if value is not None}
    if "psf" in names:
        keywords["psf"] = side_inputs.psf(names["psf"], shows_bead, scratch)
    keywords |= {
        k: side_inputs.overlay(k, names[k], given["memory"], scratch) for k in _OVERLAYS if k in names
    }
    second = side_inputs.SecondFiles(names["second"]) if "second" in names else None
    files = [locations.locate(Path(name)).file for name in names.values() if locations.exists(name)]
    return Instructions(verb, keywords, axes, second, checkpoint, files)


def _restore(verb: str, given: dict[str, Any]) -> None:
    output = batch.OutputOptions(*[given.pop(name, None) for name in batch.OutputOptions._fields])
    paths, suffix, threads, address = map(given.pop, ("paths", "suffix", "threads", "scheduler"))

    def note(text: str) -> None:
        if not output.quiet:
            click.echo(f"note: {text}", err=True)

    if given["rescale"] and given["dtype"] is None:
        raise click.UsageError("--rescale needs --dtype")
    if given.get("prepare_psf") and not given["psf"]:
        raise click.UsageError("--prepare-psf needs --psf")
    if output.overwrite and output.skip_existing:
        raise click.UsageError("give only one of --overwrite and --skip-existing")
    if given["memory"] is not None:
        share_one_heap()
    out, context = locations.locate(Path(paths[-1])).file, click.get_current_context()
    if output.as_json:
        context.meta[_RECORD] = {"input": paths[0], "output": paths[-1]}
    scratch = context.with_resource(ScratchFiles(out / "inputs" if is_folder(out) else out))
    instructions = _instructions(verb, given, scratch)
    files = pairing.pairs(paths, suffix, pairing.Finder(instructions.axes.axes, given["memory"], note))
    with contextlib.ExitStack() as stack:
        if threads:
            set_threads(threads)
            stack.callback(set_threads, None)
        if address:
            with naming(f"--scheduler {address}"):
                stack.enter_context(imported("distributed", "large", "a cluster").Client(address, timeout=15))
                # Only the tiles go to the cluster. Other reads and copies of this process's files stay here.
                stack.enter_context(importlib.import_module("dask").config.set(scheduler="synchronous"))
        if batch.run(instructions, files, output):
            sys.exit(1)


@main.command()
@options.missing(required=False)
@options.stages
@options.shared
def denoise(**given: Any) -> None:
    """Remove noise.

    \b
    Examples:
      gputv denoise noisy.tif clean.tif
      gputv denoise photograph.jpg clean.jpg --refine
      gputv denoise noisy.png clean.png --weight 25 --model tgv
      gputv denoise scans/ cleaned/ --noise impulse
      gputv denoise movie.tif clean.tif --time-step 2
      gputv denoise slices/ volume.nii.gz --axes ZYX
      gputv denoise huge.npy clean.npy --memory 2GB
    """
    _restore("denoise", given)


@main.command()
@click.option(
    "--psf",
    metavar="FILE|KIND:VALUES",
    help="The blur, as the picture is shown: a file, gaussian:2, disk:5, motion:15,30, or a microscope's NA, "
    "emission in nm and immersion, as in widefield:1.2,455,1.33 or confocal:1.4,460/520,oil. Values that "
    "the file states may be left out. By default it is estimated.",
)
@click.option(
    "--save-psf",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write the PSF that was used, as .tif, .npy or .png.",
)
@click.option(
    "--prepare-psf",
    is_flag=True,
    help="The PSF file shows a bead: remove its background, centre it and crop it.",
)
@click.option("--keep-clipped", is_flag=True, help="Trust clipped highlights, and do not fill them in.")
@click.option(
    "--boundary", type=click.Choice(["free", "periodic"]), help="What lies beyond the frame (default: free)."
)
@options.missing(required=False)
@options.shared
def deblur(**given: Any) -> None:
    """Remove blur. Without --psf, that of camera shake or defocus is estimated.

    \b
    Examples:
      gputv deblur shaken.jpg sharp.jpg
      gputv deblur shaken.png sharp.png --psf motion:15,30
      gputv deblur stack.tif sharp.tif --psf widefield:1.2,455,1.33
      gputv deblur stack.tif sharp.tif --psf bead.tif --prepare-psf --noise poisson
    """
    _restore("deblur", given)


@main.command()
@options.missing(required=True)
@options.shared
def inpaint(**given: Any) -> None:
    """Fill in missing pixels. Without a weight, the known ones stay as they are.

    \b
    Examples:
      gputv inpaint scratched.png whole.png --missing scratches.png
      gputv inpaint map.tif filled.tif --missing nan --model tgv
    """
    _restore("inpaint", given)


@main.command("info")
@click.argument(
    "paths", nargs=-1, required=True, metavar="IN...", type=click.Path(path_type=Path, readable=False)
)
@options.axes
@click.option("--json", "as_json", is_flag=True, help="Print each picture as a line of JSON.")
def describe(paths: tuple[Path, ...], as_json: bool, **given: Any) -> None:
    """Print how a file will be read: its axes, voxel size, scaling and unknown values.

    \b
    Examples:
      gputv info brain.nii.gz
      gputv info slices/ --axes ZYX
    """
    finder = pairing.Finder(given["axes"], None, lambda text: click.echo(f"note: {text}", err=True))
    if info.run(finder.inputs(paths), _axis_options(given), as_json):
        sys.exit(1)


@main.command()
@click.argument("out", type=click.Path(path_type=Path), default=_DEMO)
@click.option("--backend", type=click.Choice(BACKENDS), default="auto", help="Where to compute.")
@click.option(
    "--overwrite", is_flag=True, help="Replace an OUT that exists. The default one is always replaced."
)
def demo(out: Path, backend: str, overwrite: bool) -> None:
    """Degrade and restore a test scene, and write a before-and-after picture.

    \b
    Example:
      gputv demo before-and-after.png
    """
    from .demo import run

    with naming(out):
        targets.check_free(out, overwrite or out == _DEMO)
        run(out, backend, click.echo)


@main.command()
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option(
    "--backend",
    "backends",
    type=click.Choice(["cuda", "native", "numpy"]),
    multiple=True,
    help="Only this back end. It may be repeated.",
)
@click.option("--side", type=click.IntRange(32), help="Of the test image. By default it suits each back end.")
def bench(as_json: bool, backends: tuple[str, ...], side: int | None) -> None:
    """Measure the throughput of this machine, in about a minute."""
    from .bench.command import run

    with naming("bench"):
        if not run(backends, side, as_json, click.echo):
            raise click.ClickException(
                "the GPU disagrees with the CPU; please report the output of `gputv doctor`"
            )


@main.command()
def doctor() -> None:
    """List versions, back ends and devices, and compare every model across the back ends."""
    from .doctor import run

    with naming("doctor"):
        if not run(click.echo):
            sys.exit(1)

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
from .._files import locations
from .._files.folders import is_folder
from .._files.pieces import ScratchFiles
from .._problems.extras import imported
from .._system.host_memory import share_one_heap
from .._system.threads import set_threads
from . import batch, console, info, options, pairing, side_inputs, targets
from .failures import Failure, naming
from .psf_files import psf_source
from .restoration import Instructions

_DEMO = Path("gputv-demo.png")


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
            click.echo(f"error: {failure}", err=True)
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

    Files are PNG, JPEG, TIFF, BMP, WebP, PGM, .npy, Zarr, OME-Zarr, NIfTI, MRC, HDF5, FITS or DICOM. With
    several inputs, or a folder, OUT is a folder. With --axes ZYX, numbered slices are one volume.

    \b
    Examples:
      gputv denoise noisy.tif clean.tif
      gputv deblur shaken.png sharp.png --psf motion:15,30
      gputv demo
    """


def _restore(verb: str, given: dict[str, Any]) -> None:
    take = given.pop
    output = batch.OutputOptions(take("overwrite"), take("quiet"), take("as_json"), take("report"))
    paths, suffix, threads, address, psf, missing = (
        take(name, None) for name in ("paths", "suffix", "threads", "scheduler", "psf", "missing")
    )
    flat, second = take("flat"), take("second")
    maps = {name: take(name) for name in ("weight_map", "confidence")}
    steps = take("spacing"), take("time_step")
    prepare, keep_clipped = take("prepare_psf", False), take("keep_clipped", False)

    def note(text: str) -> None:
        if not output.quiet:
            click.echo(f"note: {text}", err=True)

    if given["rescale"] and given["dtype"] is None:
        raise click.UsageError("--rescale needs --dtype")
    if given["memory"] is not None:
        share_one_heap()
    axes, rest = (
        (take("axes"), take("channel_axis"), take("batch_axis")),
        (take("dtype"), take("rescale"), take("checkpoint")),
    )
    out = locations.locate(Path(paths[-1])).file
    scratch = click.get_current_context().with_resource(
        ScratchFiles(out / "inputs" if is_folder(out) else out)
    )
    instructions = Instructions(
        verb,
        {name: value for name, value in given.items() if value is not None},
        None if psf is None else psf_source(psf, scratch, prepare),
        keep_clipped,
        None if missing is None else side_inputs.mask_source(missing, scratch, given["memory"], note),
        None if flat is None else side_inputs.flat_source(flat, scratch, note),
        {
            name: side_inputs.map_source(name, text, scratch, given["memory"], note)
            for name, text in maps.items()
            if text
        },
        second,
        axes,
        steps,
        *rest,
        [
            locations.locate(Path(name)).file
            for name in (psf, missing, flat, second, *maps.values())
            if name and locations.exists(name)
        ],
    )
    files = pairing.pairs(paths, suffix, pairing.Finder(axes[0], given["memory"], note))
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
@options.shared
def denoise(**given: Any) -> None:
    """Remove noise.

    \b
    Examples:
      gputv denoise noisy.tif clean.tif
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
    required=True,
    metavar="FILE|gaussian:2|disk:5|motion:15,30",
    help="The blur, as the picture is shown.",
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
    """Remove a known blur.

    \b
    Examples:
      gputv deblur shaken.png sharp.png --psf motion:15,30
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
    if info.run(finder.inputs(paths), (given["axes"], given["channel_axis"], given["batch_axis"]), as_json):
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

    targets.check_free(out, overwrite or out == _DEMO)
    with naming(out):
        run(out, backend, click.echo)


@main.command()
def doctor() -> None:
    """List versions, back ends and devices, and compare every model across the back ends."""
    from .doctor import run

    with naming("doctor"):
        if not run(click.echo):
            sys.exit(1)

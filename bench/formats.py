"""Time and peak memory of the command on a volume ten times its budget. Needs 25 times the volume on disk."""

from __future__ import annotations

import argparse
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gputv._problems.sizes import parse_size

from . import scenes
from .large import run_command
from .tables import table

_CHUNK = 64
_NAMES = {"slices": "slices", "HDF5": "in.h5", "OME-Zarr": "in.ome.zarr", "NIfTI": "in.nii.gz"}


def _slabs(side: int) -> Iterator[tuple[slice, np.ndarray]]:
    """A photograph that drifts with depth, in noise."""
    plane = scenes.resized(scenes.load("camera"), (side, side))
    for top in range(0, side, _CHUNK):
        depths = range(top, min(top + _CHUNK, side))
        clean = np.stack([np.roll(plane, z // 2, 1) for z in depths])
        yield slice(depths.start, depths.stop), scenes.gaussian_noise(clean, 0.1, top)


def _write(path: Path, side: int) -> None:
    """With each format's own library."""
    import h5py
    import nibabel
    import tifffile
    import zarr

    shape, chunks = (side,) * 3, (min(_CHUNK, side),) * 3
    if path.suffix == ".gz":
        nibabel.Nifti1Image(np.concatenate([slab for _, slab in _slabs(side)]).T, np.eye(4)).to_filename(path)
        return
    if not path.suffix:
        path.mkdir()
        for depths, slab in _slabs(side):
            for z, plane in enumerate(slab, depths.start):
                tifffile.imwrite(path / f"z{z}.tif", plane)
        return
    if path.suffix == ".h5":
        array = h5py.File(path, "w").create_dataset("data", shape, "f4", chunks=chunks)
    else:
        scales = [[{"type": "scale", "scale": [2.0**level] * 3}] for level in range(3)]
        levels = [{"path": str(level), "coordinateTransformations": s} for level, s in enumerate(scales)]
        image = {"axes": [{"name": name, "type": "space"} for name in "zyx"], "datasets": levels}
        group = zarr.create_group(path, attributes={"ome": {"version": "0.5", "multiscales": [image]}})
        for level in (2, 1, 0):
            array = group.create_array(str(level), shape=(side >> level,) * 3, dtype="f4", chunks=chunks)
    for depths, slab in _slabs(side):
        array[depths] = slab
    if path.suffix == ".h5":
        array.file.close()


def _measured(name: str, side: int, memory: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, name)
        _write(source, side)
        options = ["--axes", "ZYX", "--weight", 0.1, "--memory", memory, "--backend", "native"]
        return run_command(source, source.with_name(f"out-{name}"), *options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory", default="200MB")
    parser.add_argument("--only", choices=list(_NAMES), nargs="+", default=list(_NAMES))
    arguments = parser.parse_args()
    side, rows = math.ceil((10 * parse_size("memory", arguments.memory) / 4) ** (1 / 3)), []
    for kind in arguments.only:
        (_, idle), (seconds, peak) = (_measured(_NAMES[kind], n, arguments.memory) for n in (8, side))
        rows.append([kind, f"{seconds:.0f}", f"{peak:.0f}", f"{idle:.0f}", f"{peak - idle:.0f}"])
    print(f"{side}³ float32, with --memory {arguments.memory}\n")
    print(table(["Format", "Seconds", "Peak MB", "For an 8³ volume", "Difference"], rows))


if __name__ == "__main__":
    main()

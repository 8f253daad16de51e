"""NIfTI-1 and NIfTI-2. The axes are in the order of the file, which is the reverse of nibabel's."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..._diagnostics.errors import FileError
from ..._problems.extras import imported
from .. import axes, raw, units
from ..packing import packing_of
from ..picture import Picture
from ..pieces import blocks

nibabel = imported("nibabel", "formats", "NIfTI")

_AXES = "rqCTZYX"
_TYPES = "u1 i1 i2 u2 i4 u4 i8 u8 f4 f8 c8 c16"
_CIFTI = range(3000, 3100)  # intent codes
_LONGEST_IN_VERSION_1 = 32_767


def read(path: Path, memory: int | None) -> list[Picture]:
    with raw.opened(path) as file:
        second = file.read(7)[4:] == b"n+2"
        file.seek(0)
        header = (nibabel.Nifti2Header if second else nibabel.Nifti1Header).from_fileobj(file)
    if int(header["intent_code"]) in _CIFTI:
        raise FileError("it is a CIFTI file, which holds surfaces and no image")
    shape, dtype, packing = tuple(map(int, header.get_data_shape()))[::-1], header.get_data_dtype(), None
    letters, samples = _AXES[-len(shape) :], len(dtype.names or ())
    if samples:
        shape, dtype, letters = (*shape, samples), np.dtype(np.uint8), letters + "S"
    elif (scaling := header.get_slope_inter())[0] is not None:
        packing = packing_of(dtype, scaling[0], scaling[1] or 0)
    pixels = raw.stored(path, max(header.get_data_offset(), header.single_vox_offset), shape, dtype, packing)
    picture = Picture(
        pixels, letters, "rgb" if samples else "minisblack", (2,) * (samples == 4), packing=packing
    )
    picture.native, picture.own = {"nifti": header}, ["the NIfTI header"]
    picture.nan_is_blank = picture.listed_backwards = True
    _read_geometry(picture, header)
    return [picture]


def _read_geometry(picture: Picture, header: Any) -> None:
    codes = nibabel.nifti1.unit_codes.label
    length, time = (codes.get(int(header["xyzt_units"]) & bits) for bits in (0x07, 0x38))
    steps = dict(zip("XYZT", map(float, header.get_zooms()), strict=False))
    if not units.metres(length) and any(steps.get(axis, 1) != 1 for axis in "XYZ"):
        length = "mm"  # as every program takes it
    units.set_voxel(picture, {axis: (step, length) for axis, step in steps.items()})
    picture.interval = units.seconds(steps.get("T"), time)
    if header["sform_code"] or header["qform_code"]:
        picture.affine = header.get_best_affine()
        picture.affine[:3] *= (units.metres(length) or 1e-3) / 1e-3


def _is_rgb(picture: Picture, dtype: np.dtype[Any]) -> bool:
    return dtype == np.uint8 and picture.colour == "rgb" and picture.size("S") in (3, 4)


def _order(picture: Picture, dtype: np.dtype[Any]) -> str:
    return (_AXES if set("qr") & set(picture.axes) and "T" in picture.axes else "CTZYX") + "S" * _is_rgb(
        picture, dtype
    )


def obstacle(picture: Picture, dtype: np.dtype[Any]) -> str | None:
    if raw.widened(dtype, _TYPES) is None:
        return f"{dtype.name} values"
    return axes.excess(picture, _order(picture, dtype))


def _new_header(picture: Picture, shape: tuple[int, ...]) -> Any:
    header = (nibabel.Nifti2Header if max(shape) > _LONGEST_IN_VERSION_1 else nibabel.Nifti1Header)()
    header.set_data_shape(shape)
    sizes, measured = units.stated_voxel(picture)
    small = measured and units.tidy(min(sizes.values())) < 1e-4 and picture.affine is None
    unit, factor = ("micron", 1e6) if small else ("mm", 1e3) if measured else ("unknown", 1.0)
    steps = [sizes.get(axis, sizes.get("X", 1.0)) * factor for axis in "XYZ"]
    affine, code = (
        (np.diag([*steps, 1.0]), "aligned") if picture.affine is None else (picture.affine, "scanner")
    )
    header.set_sform(affine, code)
    products = affine[:3, :3].T @ affine[:3, :3]
    if np.allclose(products, np.diag(products.diagonal()), atol=1e-4 * products.max()):
        header.set_qform(affine, code)  # which cannot hold the shear of a tilted gantry
    header.set_zooms([*steps, picture.interval or 1.0, 1.0, 1.0, 1.0][: len(shape)])
    header.set_xyzt_units(unit, "sec" if picture.interval else "unknown")
    return header


def write(path: Path, pictures: list[Picture], target: Path) -> None:
    picture, dtype = pictures[0], pictures[0].pixels.dtype
    rgb, packing = _is_rgb(picture, dtype), picture.packing
    if "nifti" in picture.native:
        pixels, header = picture.pixels, picture.native["nifti"].copy()
        rgb = rgb and header.get_data_dtype().names is not None
        if picture.colour == "rgb" and not rgb:
            pixels = axes.ordered(picture, "CTZYX", "TZYX")[0]
            header.set_data_shape(pixels.shape[::-1])
    else:
        order = _order(picture, dtype)
        first = axes.ordered(picture, order)[1][0]
        pixels = axes.ordered(picture, order, order[order.index(first) :])[0]
        header = _new_header(picture, pixels.shape[: pixels.ndim - rgb][::-1])
    packing = packing and packing.holding(blocks(pixels))
    stored = packing.stored if packing else raw.widened(dtype, _TYPES)
    assert stored is not None
    header.set_data_dtype(np.dtype([(name, "u1") for name in "RGBA"[: pixels.shape[-1]]]) if rgb else stored)
    header.set_slope_inter(*((packing.slope, packing.offset) if packing else (1, 0)))
    header.set_data_offset(0)  # so that it is set to follow the extensions
    with raw.created(path, target) as file:
        header.write_to(file)
        file.write(bytes(header.get_data_offset() - file.tell()))
        raw.write_values(file, pixels, stored.newbyteorder(header.endianness), packing)

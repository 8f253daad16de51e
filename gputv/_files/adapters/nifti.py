"""NIfTI-1 and NIfTI-2. The axes are in the order of the file, which is the reverse of nibabel's."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..._diagnostics.errors import FileError
from ..._image import units
from ..._image.geometry import COLUMNS, Geometry, measured
from ..._image.image import Image, Metadata, Samples, Unknown
from ..._image.packing import packing_of
from ..._problems.extras import imported
from .. import axis_order, limits, raw
from ..adapter import Adapter, Writer
from ..pieces import blocks

nibabel = imported("nibabel", "formats", "NIfTI")

_AXES = "rqCTZYX"
_TYPES = "u1 i1 i2 u2 i4 u4 i8 u8 f4 f8 c8 c16"
_CIFTI = range(3000, 3100)  # intent codes
_LONGEST_IN_VERSION_1 = 32_767
_COMMENT = 6  # the code of such an extension
_SAME_STEP = 1e-4


def _header(path: Path) -> Any:
    with raw.opened(path) as file:
        kind = nibabel.Nifti2Header if file.read(7)[4:] == b"n+2" else nibabel.Nifti1Header
        file.seek(0)
        fixed = kind(file.read(kind.sizeof_hdr), check=False)
        limits.check_count(
            "bytes of header", int(fixed["vox_offset"]), limits.MOST_HEADER_BYTES, raw.room(path)
        )
        file.seek(0)
        return kind.from_fileobj(file)


def read(path: Path, memory: int | None) -> list[Image]:
    header = _header(path)
    if int(header["intent_code"]) in _CIFTI:
        raise FileError("it is a CIFTI file, which holds surfaces and no image")
    shape, dtype, packing = tuple(map(int, header.get_data_shape()))[::-1], header.get_data_dtype(), None
    letters, count = _AXES[-len(shape) :], len(dtype.names or ())
    if count:
        shape, dtype, letters = (*shape, count), np.dtype(np.uint8), letters + "S"
    elif (scaling := header.get_slope_inter())[0] is not None:
        packing = packing_of(dtype, scaling[0], scaling[1] or 0)
    pixels = raw.stored(path, max(header.get_data_offset(), header.single_vox_offset), shape, dtype, packing)
    samples = Samples("rgb" if count else "minisblack", (2,) * (count == 4), packing=packing)
    metadata = Metadata(samples=samples, native={"nifti": header}, own=("the NIfTI header",))
    return [Image(pixels, letters, _geometry(header), Unknown(nan=True), metadata)]


def _geometry(header: Any) -> Geometry:
    """With neither of its two codes, the file says that its place is unknown."""
    codes = nibabel.nifti1.unit_codes.label
    length, time = (codes.get(int(header["xyzt_units"]) & bits) for bits in (0x07, 0x38))
    steps = dict(zip("XYZT", map(float, header.get_zooms()), strict=False))
    if not units.metres(length) and any(steps.get(axis, 1) != 1 for axis in COLUMNS):
        length = "mm"  # as every program takes it
    found = measured({axis: (step, time if axis == "T" else length) for axis, step in steps.items()})
    affine = header.get_best_affine() if header["sform_code"] or header["qform_code"] else np.zeros((4, 4))
    lengths = np.linalg.norm(affine[:3, :3], axis=0)
    if not np.isfinite(affine).all() or not lengths[: len(steps)].all():
        return found
    # The stated steps have not been through a rotation's rounding.
    stated = np.array([steps.get(axis, 0.0) for axis in COLUMNS])
    exact = (abs(stated - lengths) < _SAME_STEP * lengths) & (lengths > 0)
    affine[:3, :3] *= np.divide(stated, lengths, out=np.ones(3), where=exact)
    return Geometry(affine, units.length_name(length), "RAS", found.interval)


def _is_rgb(image: Image) -> bool:
    return image.dtype == np.uint8 and image._samples.colour == "rgb" and image.size("S") in (3, 4)


def _order(image: Image) -> str:
    return (_AXES if set("qr") & set(image.axes) and "T" in image.axes else "CTZYX") + "S" * _is_rgb(image)


def obstacle(image: Image) -> str | None:
    if raw.widened(image.dtype, _TYPES) is None:
        return f"{image.dtype.name} values"
    return axis_order.excess(image, _order(image))


def _unknown_steps(image: Image) -> list[str]:
    return [axis for axis in COLUMNS if image.size(axis) > 1 and axis not in image.geometry.steps]


def recorded(image: Image) -> Geometry:
    return image.geometry._unplaced() if _unknown_steps(image) else image.geometry


def forced(image: Image) -> list[str]:
    geometry, found = recorded(image), axis_order.taken_for_depth(image, _order(image))
    if geometry.steps and (unknown := _unknown_steps(image)):
        found.append(
            f"its step along {unknown[0]} is unknown, and since NIfTI needs one, it is written as X's"
        )
    if set(geometry.steps.values()) - {1.0} and geometry.unit is None:
        found.append("the unit of its steps is unknown, and programs take that for millimetres in NIfTI")
    if geometry.frame is None:
        found.append("its position and orientation are unknown, and the NIfTI header says so")
    elif geometry.frame != "RAS":
        found.append(
            "it states no orientation in a body, and NIfTI reads X, Y and Z as right, forwards and up"
        )
    return found


def _completed(geometry: Geometry) -> np.ndarray:
    """Its affine, with a column for each axis that has a single voxel and no step."""
    affine, size = geometry.affine.copy(), geometry.steps.get("X", 1.0)
    for column in np.flatnonzero(~affine[:3, :3].any(axis=0)):
        normal = np.cross(affine[:3, (column + 1) % 3], affine[:3, (column + 2) % 3])
        free = np.linalg.svd(affine[:3, :3])[0][:, -1] if geometry.frame else np.eye(3)[column]
        affine[:3, column] = size * (-free if free @ normal < 0 and geometry.frame else free)
    return affine


def _new_header(image: Image, shape: tuple[int, ...]) -> Any:
    header = (nibabel.Nifti2Header if max(shape) > _LONGEST_IN_VERSION_1 else nibabel.Nifti1Header)()
    header.set_data_shape(shape)
    geometry = recorded(image)._in("mm")
    small = (
        geometry.unit
        and units.tidy(min(geometry.steps.values(), default=1)) < 0.1
        and geometry.frame != "RAS"
    )
    affine = _completed(geometry._in("um") if small else geometry)
    if geometry.frame is not None:
        code, products = (
            "scanner" if geometry.frame == "RAS" else "aligned",
            affine[:3, :3].T @ affine[:3, :3],
        )
        header.set_sform(affine, code)
        if np.allclose(products, np.diag(products.diagonal()), atol=1e-6 * products.max()):
            header.set_qform(affine, code)  # which cannot hold the shear of a tilted gantry
    steps = np.linalg.norm(affine[:3, :3], axis=0)
    header["pixdim"][1:] = [*steps, geometry.interval or 1.0, 1.0, 1.0, 1.0]
    length = "unknown" if geometry.unit is None else "micron" if small else "mm"
    header.set_xyzt_units(length, "sec" if geometry.interval else "unknown")
    return header


def write(path: Path, images: list[Image], target: Path) -> None:
    [image] = images
    rgb, packing = _is_rgb(image), image._samples.packing
    if "nifti" in image._native:
        pixels, header = image.pixels, image._native["nifti"].copy()
        rgb = rgb and header.get_data_dtype().names is not None
        if image._samples.colour == "rgb" and not rgb:
            pixels = axis_order.ordered(image, "CTZYX", "TZYX")[0]
            header.set_data_shape(pixels.shape[::-1])
    else:
        order = _order(image)
        first = axis_order.ordered(image, order)[1][0]
        pixels = axis_order.ordered(image, order, order[order.index(first) :])[0]
        header = _new_header(image, pixels.shape[: pixels.ndim - rgb][::-1])
    packing = packing and packing.holding(blocks(pixels))
    stored = packing.stored if packing else raw.widened(image.dtype, _TYPES)
    assert stored is not None
    header.set_data_dtype(np.dtype([(name, "u1") for name in "RGBA"[: pixels.shape[-1]]]) if rgb else stored)
    header.set_slope_inter(*((packing.slope, packing.offset) if packing else (1, 0)))
    header.extensions += [
        nibabel.nifti1.Nifti1Extension(_COMMENT, line.encode()) for line in image.metadata.history
    ]
    header.set_data_offset(0)  # so that it is set to follow the extensions
    with raw.created(path, target) as file:
        header.write_to(file)
        file.write(bytes(header.get_data_offset() - file.tell()))
        raw.write_values(file, pixels, stored.newbyteorder(header.endianness), packing)


ADAPTER = Adapter(read, Writer(write, obstacle, recorded, forced))

"""Finds a file's format from its contents, and an output's from its name."""

from __future__ import annotations

import contextlib
import importlib
import re
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._diagnostics.errors import FileError
from . import hints, raw, zarr_folders
from .locations import HDF5_SUFFIXES, locate
from .picture import Picture


class Format(NamedTuple):
    name: str
    module: str  # in `adapters`
    suffixes: tuple[str, ...]
    start: bytes | None  # a pattern for the first bytes
    keeps: str = ""  # of "stacks", "axes", "nodata" and "profile", from any format
    gzips: bool = False  # whether the whole file may be gzipped

    @property
    def adapter(self) -> Any:
        return importlib.import_module(f"{__package__}.adapters.{self.module}")


_ARRAYS = "stacks axes nodata"
PNG = Format("PNG", "png", (".png",), rb"\x89PNG\r\n\x1a\n", "profile")
JPEG = Format("JPEG", "jpeg", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", "profile")
TIFF = Format("TIFF", "tiff", (".tif", ".tiff", ".btf", ".tf8"), rb"II[*+]\0|MM\0[*+]", f"{_ARRAYS} profile")
BMP = Format("BMP", "bmp", (".bmp",), rb"BM.{13}\0\0\0")
WEBP = Format("WebP", "webp", (".webp",), rb"RIFF.{4}WEBP", "profile")
PGM = Format("PGM", "netpbm", (".pgm", ".ppm", ".pnm"), rb"P[1-6]\s")
NPY = Format(".npy", "npy", (".npy",), rb"\x93NUMPY", "stacks")
OME_ZARR = Format("OME-Zarr", "ome_zarr", (".ome.zarr",), None, _ARRAYS)
ZARR = Format("Zarr", "zarr_array", (".zarr",), None, _ARRAYS)
DICOM = Format("DICOM", "dicom", (".dcm", ".dicom", ".ima"), rb".{128}DICM")
NIFTI = Format("NIfTI", "nifti", (".nii",), rb".{344}n\+1\0|.{4}n\+2\0", "stacks axes", gzips=True)
MRC = Format(
    "MRC",
    "mrc",
    (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali"),
    rb".{208}MAP[ \0]",
    "stacks axes",
    gzips=True,
)
FITS = Format("FITS", "fits", (".fits", ".fit", ".fts", ".fits.fz"), rb"SIMPLE  =", _ARRAYS, gzips=True)
HDF5 = Format("HDF5", "hdf5", HDF5_SUFFIXES, rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n", _ARRAYS)

# DICOM is first, since its preamble may hold a TIFF header.
_ALL = (DICOM, PNG, JPEG, TIFF, BMP, WEBP, PGM, NPY, OME_ZARR, ZARR, NIFTI, FITS, HDF5, MRC)
_BY_SUFFIX = {
    end + gz: kind for kind in _ALL for end in kind.suffixes for gz in ("", ".gz")[: 1 + kind.gzips]
}
PICTURES = (PNG, JPEG, TIFF, BMP, WEBP, PGM)  # whose greatest integer is white
NAMES = "PNG, JPEG, TIFF, BMP, WebP, PGM, .npy, Zarr, NIfTI, MRC, HDF5, FITS or DICOM"
_ENDINGS = "png jpg tif bmp webp pgm ppm npy zarr ome.tif ome.zarr nii nii.gz mrc h5 fits"
ENDINGS = _ENDINGS.split()  # the usual one of each format that is written


def suffix_of(path: Path) -> str:
    """Its ending as it is spelt, such as ``.NII.GZ``, if that names a format."""
    return next((end for n in (2, 1) if (end := "".join(path.suffixes[-n:])).lower() in _BY_SUFFIX), "")


def stem_of(path: Path) -> str:
    return path.name.removesuffix(suffix_of(path) or path.suffix)


def named(path: Path) -> Format | None:
    return _BY_SUFFIX.get(suffix_of(path).lower())


def by_contents(path: Path) -> Format | None:
    if path.is_dir():
        return OME_ZARR if zarr_folders.is_group(path) else ZARR if zarr_folders.is_zarr(path) else None
    start, gzipped = b"", raw.is_gzipped(path)
    with contextlib.suppress(OSError, EOFError, zlib.error), raw.opened(path) as file:
        start = file.read(2056)
    for kind in _ALL:
        if kind.start and (kind.gzips or not gzipped) and re.match(kind.start, start, re.DOTALL):
            return kind
    return None


def detect(path: Path) -> Format:
    # Old MRC and DICOM files have no mark, and a damaged gzip file hides it.
    kind = by_contents(path)
    if kind is None and path.is_file() and not path.stat().st_size:
        raise FileError("the file is empty")
    if kind is None and (named(path) in (MRC, DICOM) or (named(path) and path.suffix.lower() == ".gz")):
        kind = named(path)
    if kind is None:
        raise FileError(f"it is not a {NAMES} image", hints.advice(path))
    return kind


def for_output(path: Path, source: str = "") -> Format:
    """An OME-Zarr ``source``, which is the name of a format, stays one under any Zarr name."""
    file, inner = locate(path)
    kind = named(file)
    if inner and kind is not HDF5:
        raise FileError(f"{file} is not a folder, and only an HDF5 file takes a name inside it")
    if zarr_folders.is_zarr(path):
        kind = OME_ZARR if zarr_folders.is_group(path) else ZARR
    if kind is None and zarr_folders.is_group(path.parent):
        kind = ZARR
    if kind is DICOM:
        raise FileError(
            "gputv does not write DICOM", "name a .nii.gz, .tif or .ome.zarr file, or pass --format"
        )
    if kind is None:
        ends = ", ".join(f".{end}" for end in ENDINGS)
        raise FileError(f"cannot tell a format from the name {path.name!r}", f"end it with one of {ends}")
    return OME_ZARR if kind is ZARR and source == OME_ZARR.name else kind


def check_holds(kind: Format, pictures: list[Picture], dtype: np.dtype[Any] | None) -> None:
    """Refuse a format that would lose part of the result."""
    several = kind is TIFF or (kind is FITS and pictures[0].format == FITS.name)
    if (len(pictures) > 1 and not several) or (pictures[0].planes > 1 and "stacks" not in kind.keeps):
        raise FileError(
            f"{kind.name} cannot hold a stack of {sum(p.planes for p in pictures)} pages", "write a .tif file"
        )
    for picture in pictures:
        if obstacle := kind.adapter.obstacle(picture, picture.pixels.dtype if dtype is None else dtype):
            wanted = "float32" if "stacks" in kind.keeps else "uint8 --rescale"
            remedy = "write a .npy file" if kind is TIFF else "write a .tif file"
            raise FileError(
                f"{kind.name} cannot hold {obstacle}; {remedy}"
                + f", or convert with --dtype {wanted}" * ("values" in obstacle)
            )

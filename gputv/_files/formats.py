"""Finds a file's format from its contents, and an output's from its name."""

from __future__ import annotations

import contextlib
import importlib
import re
import zlib
from pathlib import Path
from typing import Literal, NamedTuple

from .._diagnostics.errors import FileError
from . import hints, raw, zarr_folders
from .adapter import Adapter, Writer
from .locations import HDF5_SUFFIXES, locate

Feature = Literal["stacks", "axes", "nodata", "profile"]


class Format(NamedTuple):
    name: str
    module: str  # in `adapters`
    suffixes: tuple[str, ...]
    start: bytes | None  # a pattern for the first bytes
    keeps: tuple[Feature, ...] = ()  # from any format
    gzips: bool = False  # whether the whole file may be gzipped

    @property
    def adapter(self) -> Adapter:
        return importlib.import_module(f"{__package__}.adapters.{self.module}").ADAPTER

    @property
    def writer(self) -> Writer:
        writer = self.adapter.writer
        assert writer is not None
        return writer


_ARRAYS: tuple[Feature, ...] = ("stacks", "axes", "nodata")
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
PNG = Format("PNG", "png", (".png",), rb"\x89PNG\r\n\x1a\n", ("profile",))
JPEG = Format("JPEG", "jpeg", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", ("profile",))
TIFF = Format("TIFF", "tiff", (".tif", ".tiff", ".btf", ".tf8"), rb"II[*+]\0|MM\0[*+]", (*_ARRAYS, "profile"))
BMP = Format("BMP", "bmp", (".bmp",), rb"BM.{13}\0\0\0")
WEBP = Format("WebP", "webp", (".webp",), rb"RIFF.{4}WEBP", ("profile",))
PGM = Format("PGM", "netpbm", (".pgm", ".ppm", ".pnm"), rb"P[1-6]\s")
NPY = Format(".npy", "npy", (".npy",), rb"\x93NUMPY", ("stacks",))
OME_ZARR = Format("OME-Zarr", "ome_zarr", (".ome.zarr",), None, _ARRAYS)
ZARR = Format("Zarr", "zarr_array", (".zarr",), None, _ARRAYS)
DICOM = Format("DICOM", "dicom", (".dcm", ".dicom", ".ima"), rb".{128}DICM")
NIFTI = Format("NIfTI", "nifti", (".nii",), rb".{344}n\+1\0|.{4}n\+2\0", ("stacks", "axes"), gzips=True)
_MRC_SUFFIXES = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali")
MRC = Format("MRC", "mrc", _MRC_SUFFIXES, rb".{208}MAP[ \0]", ("stacks", "axes"), gzips=True)
FITS = Format("FITS", "fits", (".fits", ".fit", ".fts", ".fits.fz"), rb"SIMPLE  =", _ARRAYS, gzips=True)
HDF5 = Format("HDF5", "hdf5", HDF5_SUFFIXES, re.escape(_HDF5_MARK), _ARRAYS)
BIOIO = Format("BioIO", "bioio", tuple(hints.PLUGIN_BY_SUFFIX), None)

# DICOM is first, since its preamble may hold a TIFF header.
_ALL = (DICOM, PNG, JPEG, TIFF, BMP, WEBP, PGM, NPY, OME_ZARR, ZARR, NIFTI, FITS, HDF5, MRC, BIOIO)
_BY_SUFFIX = {
    end + gz: kind for kind in _ALL for end in kind.suffixes for gz in ("", ".gz")[: 1 + kind.gzips]
}
PICTURES = (PNG, JPEG, TIFF, BMP, WEBP, PGM)  # whose greatest integer is white
LISTED_BACKWARDS = (NIFTI.name, MRC.name, FITS.name)  # whose users list the axes from X on
WITH_PARTS = (HDF5, FITS, BIOIO)  # whose path may go on inside the file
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


def _has_user_block(path: Path) -> bool:
    """HDF5 may start after 512 bytes of anything, or after any doubling of that."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        for doublings in range((path.stat().st_size // 512).bit_length()):
            file.seek(512 << doublings)
            if file.read(len(_HDF5_MARK)) == _HDF5_MARK:
                return True
    return False


def by_contents(path: Path) -> Format | None:
    if path.is_dir():
        return OME_ZARR if zarr_folders.is_group(path) else ZARR if zarr_folders.is_zarr(path) else None
    start, gzipped = b"", raw.is_gzipped(path)
    with contextlib.suppress(OSError, EOFError, zlib.error), raw.opened(path) as file:
        start = file.read(512)
    for kind in _ALL:
        if kind.start and (kind.gzips or not gzipped) and re.match(kind.start, start, re.DOTALL):
            # A user block may hold a thumbnail.
            return HDF5 if named(path) is HDF5 and _has_user_block(path) else kind
    return HDF5 if _has_user_block(path) else None


def detect(path: Path) -> Format:
    kind, by_name = by_contents(path), named(path)
    if kind is None and path.is_file() and not path.stat().st_size:
        raise FileError("the file is empty")
    if by_name is BIOIO and kind in (None, HDF5):  # Imaris pads its arrays, and DeltaVision is nearly MRC
        return BIOIO
    # Old MRC and DICOM files have no mark, and a damaged gzip file hides it.
    if kind is None and (by_name in (MRC, DICOM) or (by_name and path.suffix.lower() == ".gz")):
        kind = by_name
    if kind is None and importlib.import_module(f"{__package__}.adapters.bioio").is_claimed(path):
        kind = BIOIO
    if kind is None:
        raise hints.refusal(path, NAMES)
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
    if kind in (DICOM, BIOIO):
        name = kind.name if kind is DICOM else file.suffix[1:].upper()
        raise FileError(f"gputv does not write {name}", "name a .nii.gz, .tif or .ome.zarr file")
    if kind is None:
        ends = ", ".join(f".{end}" for end in ENDINGS)
        raise FileError(f"cannot tell a format from the name {path.name!r}", f"end it with one of {ends}")
    return OME_ZARR if kind is ZARR and source == OME_ZARR.name else kind

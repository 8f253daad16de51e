"""What to do with a file in a format that gputv does not read itself."""

from __future__ import annotations

from pathlib import Path

from .._diagnostics.errors import FileError

# By the package that lets BioIO read them.
_PLUGINS = {
    "bioio-czi": "czi",
    "bioio-nd2": "nd2",
    "bioio-lif": "lif",
    "bioio-dv": "dv r3d",
    "bioio-sldy": "sldy",
    "bioio-bioformats": "lof xlef oib oif oir vsi zvi ets ics ids ipl sld mvd2 ims",
}
PLUGIN_BY_SUFFIX = {f".{end}": plugin for plugin, ends in _PLUGINS.items() for end in ends.split()}

_ADVICE = {
    "dm3 dm4 emd ser emi spe": "convert it to MRC or TIFF, as with RosettaSciIO or Fiji",
    "nrrd nhdr mha mhd vtk gipl": "convert it to NIfTI, as with SimpleITK or 3D Slicer",
    "hdr img mgz mgh mnc par head brik": "convert it to one .nii file, as with nibabel's nib-convert",
    "gif heic heif avif jxl jp2 j2k exr psd xcf tga pcx ico pfm pdf svg": (
        "convert it to PNG or TIFF, as with ImageMagick"
    ),
    "cr2 cr3 nef arw raf orf rw2 dng pef": "develop it to a TIFF first, as with darktable or rawpy",
    "mp4 mov avi mkv webm": "save its frames in a folder, as with ffmpeg, and name their axes TYX",
    "nc cdf grib grb ecw sid asc": "convert it to GeoTIFF with gdal_translate, or to Zarr with xarray",
    "zip tar tgz bz2 xz 7z gz": "unpack it first",
    "mat npz pt pkl csv txt": "load the array in Python, and save it with numpy.save",
    "raw vol bin dat": "it has no header, so load it with numpy.fromfile, and save it with numpy.save",
}
_BY_SUFFIX = {f".{end}": advice for ends, advice in _ADVICE.items() for end in ends.split()}
_NAMES = {".mnc": "MINC", ".hdr": "Analyze or ENVI", ".img": "Analyze, ENVI or Imagine", ".nc": "netCDF 3"}


def refusal(path: Path, known: str) -> FileError:
    suffix = path.suffix.lower()
    if suffix not in _BY_SUFFIX:
        return FileError(
            f"it is not a {known} image", "convert it to TIFF, or save its array with numpy.save"
        )
    name = _NAMES.get(suffix, suffix[1:].upper())
    return FileError(f"it is not a {known} image, and gputv does not read {name}", _BY_SUFFIX[suffix])

"""A small file that declares a great deal is refused before anything of that size is made."""

import gzip
import struct
import tracemalloc
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits

from .adapters.test_dicom import data_set
from .volumes import VOLUME

SMALL = np.ones((2, 4, 4), np.uint16)


def patch(name, place, value):
    with open(name, "r+b") as file:
        file.seek(place)
        file.write(value)


def dicom(count):
    data = data_set(SMALL)
    data.NumberOfFrames = count
    data.save_as("in", enforce_file_format=True)


def mrc(size, packed=False):
    mrcfile.write("in", SMALL)
    patch("in", 92, struct.pack("<i", size))
    if packed:
        Path("in").write_bytes(gzip.compress(Path("in").read_bytes()))


def nifti():
    Path("in").write_bytes(nibabel.Nifti1Image(SMALL, np.eye(4)).to_bytes())
    patch("in", 108, struct.pack("<f", 2e9)), patch("in", 348, struct.pack("<iii", 1, 1_900_000_000, 6))


def hdf5():
    with h5py.File("in", "w") as group:
        for _ in range(3000):
            group = group.create_group("g")
        group["data"] = SMALL


def tiff(description):
    tifffile.imwrite("in", SMALL[0], description=description, metadata=None)


OME = """<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Image ID="Image:0">
<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="4" SizeY="4" SizeZ="50000" SizeC="1"
SizeT="40000"><TiffData/></Pixels></Image></OME>"""


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: dicom(2_000_000_000), "frames, above the limit of 100,000"),
        (lambda: dicom(90_000), "90,000 frames, more than it holds"),
        (lambda: mrc(2_000_000_000), "bytes of header, above the limit"),
        (lambda: mrc(2_000_000_000, packed=True), "bytes of header, above the limit"),
        (lambda: mrc(200_000_000), "more than it holds"),
        (lambda: mrc(-5), "more than it holds"),
        (nifti, "bytes of header, above the limit"),
        (hdf5, "deeper than the limit of 64"),
        (lambda: tiff(OME), "planes, above the limit of 1,000,000"),
        (lambda: tiff("ImageJ=1.5\nimages=2000000000\nslices=2000000000\n"), "planes, more than it holds"),
    ],
)
def test_counts_are_checked_first(run, make, words):
    make()
    run("info", "in", status=1)  # so that its library is loaded
    tracemalloc.start()
    error = run("denoise", "in", "out.npy", status=1).stderr
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert words in error
    assert peak < 20e6


@pytest.mark.parametrize("ending", ["fits", "fits.gz"])
@pytest.mark.parametrize("kept", [4, 1000, 2880, 9000])
def test_fits_that_ends_in_a_later_extension(run, ending, kept):
    fits.PrimaryHDU(VOLUME[0]).writeto("first.fits")
    fits.HDUList([fits.PrimaryHDU(VOLUME[0]), fits.ImageHDU(VOLUME[1], name="ERR")]).writeto("whole.fits")
    data = Path("whole.fits").read_bytes()
    pack = gzip.compress if ending.endswith("gz") else bytes
    Path(f"in.{ending}").write_bytes(pack(data[: Path("first.fits").stat().st_size + kept]))
    assert "truncated in its part number 1" in run("denoise", f"in.{ending}", "out.fits", status=1).stderr
    Path(f"in.{ending}").write_bytes(pack(data.rstrip(b"\0") + b"\0\0\0"))  # only its padding is short
    run("denoise", f"in.{ending}", "out.fits", "--weight", 0)
    assert np.array_equal(fits.getdata("out.fits", "ERR"), VOLUME[1])

import os

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import gputv

from ..volumes import FILM, SMOOTHLY, VOLUME, close, denoised, either_way, info

SKY = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CDELT1": -1e-4,
    "CDELT2": 2e-4,
    "CRVAL1": 83.6,
    "CRPIX1": 12.5,
}
PLANE, BLANK = VOLUME[0], VOLUME > 900


def read(name, part=0):
    with fits.open(name, memmap=False) as parts:
        parts.verify("exception")
        return parts[part].data, parts[part].header


@pytest.mark.parametrize("name", ["a.fits", "a.FIT", "a.fits.gz"])
@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "u2", "u4", "i1", "u1"])
def test_every_type_keeps_its_header(run, name, dtype):
    data = (abs(PLANE) / (12 if dtype[1] == "1" else 1)).astype(dtype)
    fits.PrimaryHDU(data, fits.Header(SKY | {"OBJECT": "M1", "HISTORY": "flat fielded"})).writeto(name)
    run("denoise", name, f"out-{name}", *SMOOTHLY)
    found, header = read(f"out-{name}")
    assert list(header["HISTORY"]) == [
        "flat fielded",
        f"gputv {gputv.__version__} denoise: TV, weight 80, noise gaussian",
    ]
    del header["HISTORY", 1]
    assert header == read(name)[1]
    assert WCS(header).wcs.compare(WCS(fits.Header(SKY)).wcs, cmp=1)
    assert found.dtype.name == data.dtype.name
    close(found, denoised(data, spacing=(2, 1)))


@either_way
@pytest.mark.parametrize("scaling", [(0.25, 500), (1, 0), (1, 32768)])
def test_scaled_integers_with_blanks(run, scaling, budget):
    slope, zero = scaling
    stored = np.where(BLANK, -32768, np.rint((abs(VOLUME) + 5 - zero) / slope)).astype(np.int16)
    part = fits.PrimaryHDU(stored)
    part.header.update(BSCALE=slope, BZERO=zero, BLANK=-32768)
    part.writeto("in.fits")
    run("denoise", "in.fits", "out.fits", *SMOOTHLY, *budget)
    with fits.open("out.fits", do_not_scale_image_data=True, memmap=False) as parts:
        header, found = parts[0].header, parts[0].data
    assert [header.get("BSCALE", 1), header.get("BZERO", 0), header["BLANK"]] == [slope, zero, -32768]
    assert np.array_equal(found == -32768, BLANK)
    wanted = denoised(stored * float(slope) + zero, missing=BLANK)
    close((found * float(slope) + zero)[~BLANK], wanted[~BLANK], 0.6 * slope)
    run("denoise", "in.fits", "float.fits", "--dtype", "float32", *SMOOTHLY, *budget)
    close(read("float.fits")[0], np.where(BLANK, np.nan, wanted), 0.1)


def test_a_spectral_cube_is_restored_plane_by_plane(run):
    header = fits.Header(SKY | {"CTYPE3": "FREQ", "CDELT3": 1e6, "CUNIT3": "Hz", "CTYPE4": "STOKES"})
    fits.writeto("in.fits", cube := np.where(BLANK, np.float32(np.nan), FILM), header)
    run("denoise", "in.fits", "out.fits", *SMOOTHLY)
    wanted = denoised(cube, missing=np.isnan(cube), batch_axis=(0, 1), spacing=(2, 1))
    close(read("out.fits")[0], np.where(BLANK, np.nan, wanted), 0.1)


def test_a_turned_grid_gives_its_steps(run):
    fits.writeto("in.fits", PLANE, fits.Header({"CD1_1": 0.6, "CD2_1": 0.8, "CD1_2": -2.4, "CD2_2": 1.8}))
    assert info(run, "in.fits")["spacing"] == {"Y": 3, "X": 1}


def test_only_the_science_images_are_restored(run):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    images = [fits.ImageHDU(VOLUME[i], name=name, ver=1 + i // 2) for i, name in enumerate(["SCI", "DQ"] * 2)]
    fits.HDUList([fits.PrimaryHDU(), *images, table]).writeto("in.fits", checksum=True)
    assert "(DQ) are not restored" in run("denoise", "in.fits", "out.fits", *SMOOTHLY).stderr
    with fits.open("out.fits", checksum=True, memmap=False) as parts:
        close(np.array([parts[1].data, parts[3].data]), denoised(VOLUME[0:4:2], batch_axis=0))
        assert np.array_equal([parts[2].data, parts[4].data], VOLUME[1:4:2])
        assert list(parts[5].data["flux"]) == [1, 2]
        assert [part.verify_checksum() for part in parts] == [1, 2, 1, 2, 1, 1]  # 2 is none
    run("denoise", "in.fits[DQ,2]", "flags.npy", *SMOOTHLY)
    close(np.load("flags.npy"), denoised(VOLUME[3]))
    assert "1 SCI, 2 DQ" in run("denoise", "in.fits[ERR]", "no.npy", status=1).stderr


@either_way
@pytest.mark.parametrize("dtype", ["i2", "u2"])
def test_tile_compression(run, dtype, budget):
    data = abs(VOLUME).astype(dtype)
    part = fits.CompImageHDU(data, fits.PrimaryHDU(data).header, tile_shape=(2, 16, 64))
    fits.HDUList([fits.PrimaryHDU(), part]).writeto("in.fits.fz")
    assert "tile compression" in run("denoise", "in.fits.fz", "out.fits", *SMOOTHLY, *budget).stderr
    close(read("out.fits", 1)[0], denoised(data), 1)


def test_a_file_of_tables_is_refused(run):
    fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])]).writeto("in.fits")
    assert "no image" in run("denoise", "in.fits", "out.fits", status=1).stderr
    assert os.listdir() == ["in.fits"]

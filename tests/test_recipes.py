"""Runs the commands of docs/recipes.md on simulated files."""

import re
import shlex
from pathlib import Path

import nibabel
import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from scipy import ndimage

from .files.adapters.test_dicom import save_series
from .samples import bead, psnr, scene

PAGE = (Path(__file__).parents[1] / "docs/recipes.md").read_text(encoding="utf-8")


@pytest.fixture
def follow(run):
    def follow(heading):
        for line in re.search(rf"## {heading}\n\n```sh\n(.*?)```", PAGE, re.DOTALL)[1].splitlines():
            run(*shlex.split(line)[1:])

    return follow


def test_a_photograph(follow, rng):
    clean, exif = 255 * scene((160, 200), 0)[..., None] * [0.9, 0.7, 0.5], Image.Exif()
    exif[271] = "A maker"
    grain = 20 * ndimage.gaussian_filter(rng.standard_normal(clean.shape), (0.6, 0.6, 0))
    Image.fromarray(np.rint(clean + grain).clip(0, 255).astype(np.uint8)).save(
        "photo.jpg", quality=92, exif=exif
    )
    follow("A photograph")
    for name in ("clean.jpg", "gentle.png"):
        assert psnr(Image.open(name), clean) > psnr(Image.open("photo.jpg"), clean) + 5
        assert Image.open(name).getexif()[271] == "A maker"
    assert Image.open("report.png").width > 200


def test_a_fluorescence_stack(follow, rng):
    z, y, x = np.indices((12, 48, 48))
    ball = np.sqrt((2 * z - 12) ** 2 + (y - 24) ** 2 + (x - 20) ** 2) < 9
    sharp = np.stack([2 + 40 * ball, 1 + 20 * ball[..., ::-1]]).astype(float)
    counts = ndimage.gaussian_filter(sharp, (0, 0.8, 1.5, 1.5))
    noisy = np.rint(100 + 3 * rng.poisson(counts) + rng.normal(0, 2, counts.shape)).astype(np.uint16)
    sizes = {"PhysicalSizeZ": 0.2, "PhysicalSizeY": 0.1, "PhysicalSizeX": 0.1}
    tifffile.imwrite("cells.ome.tif", noisy, metadata={"axes": "CZYX"} | sizes)
    spot = bead((11, 21, 21), (5, 9, 11), (0.8, 1.5, 1.5), noise=2).astype(np.uint16)
    tifffile.imwrite("bead.tif", spot, imagej=True, metadata={"axes": "ZYX"})
    follow("A fluorescence stack")
    assert psnr(tifffile.imread("clean.ome.tif"), 100 + 3 * counts) > psnr(noisy, 100 + 3 * counts) + 6
    assert psnr(tifffile.imread("sharp.ome.tif"), 100 + 3 * sharp) > psnr(counts * 3, sharp * 3) + 2


def test_a_ct_volume(follow, rng):
    clean = np.rint(400 * scene((10, 64, 64), 0)) - 150
    noisy = np.rint(clean + 45 * ndimage.gaussian_filter(rng.standard_normal(clean.shape), (0, 0.6, 0.6)))
    save_series((noisy + 1024).astype(np.uint16), RescaleSlope=1, RescaleIntercept=-1024)
    Path("scan").rename("series")
    follow("A CT volume")
    for name in ("ct.nii.gz", "soft.nii.gz"):
        assert psnr(nibabel.load(name).get_fdata().T, clean) > psnr(noisy, clean) + 5
        assert nibabel.load(name).header.get_zooms() == pytest.approx((0.5, 0.8, 2.5))


def test_a_geotiff(follow, rng):
    y, x = np.indices((90, 120))
    clean, void = 500 + 0.8 * x + 0.5 * abs(y - 30), np.hypot(y - 60, x - 70) < 9
    noisy = np.where(void, -9999, clean + rng.normal(0, 1, clean.shape)).astype(np.float32)
    place = {"crs": rasterio.CRS.from_epsg(32633), "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    with rasterio.open(
        "terrain.tif", "w", "GTiff", 120, 90, 1, dtype="float32", nodata=-9999, **place
    ) as file:
        file.write(noisy, 1)
    follow("A GeoTIFF")
    with rasterio.open("smooth.tif") as first, rasterio.open("filled.tif") as second:
        assert all({"crs": file.crs, "transform": file.transform} == place for file in (first, second))
        smooth, filled = first.read(1, masked=True), second.read(1)
    assert np.array_equal(smooth.mask, void)
    assert np.std(smooth - clean) < 0.3
    assert np.array_equal(filled[~void], noisy[~void])
    assert abs(filled - clean)[void].mean() < 1

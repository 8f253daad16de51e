import asyncio
import json
import struct
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, SuffixByteRequest
from zarr.buffer import default_buffer_prototype

import gputv

from ..volumes import VOLUME


@pytest.mark.parametrize("ending", ["tif", "ome.tif"])
@pytest.mark.parametrize("steps", [{}, {"X": 2, "Y": 2, "Z": 5}])
@pytest.mark.parametrize("shape", [(5, 7, 1), (5, 1, 7), (1, 1, 7), (5, 1, 1), (5, 7, 3), (3, 7, 4)])
def test_a_volume_of_any_shape(run, shape, steps, ending):
    volume = np.arange(np.prod(shape), dtype=np.float32).reshape(shape)
    gputv.io.write("in.h5", gputv.io.Image(volume, "ZYX", gputv.io.Geometry.from_steps(steps, "um")))
    for source, target in (("in.h5", f"a.{ending}"), (f"a.{ending}", f"b.{ending}")):
        run("denoise", source, target, "--weight", 0)
        assert np.array_equal(tifffile.imread(target).squeeze(), volume.squeeze())
        assert tuple(map(gputv.io.read(target).size, "ZYX")) == shape


def test_gdal_metadata_that_ends_in_a_newline(run, caplog):
    with rasterio.open(
        "in.tif", "w", "GTiff", 64, 60, 1, "EPSG:4326", rasterio.Affine.scale(2), "float32"
    ) as file:
        file.write(VOLUME[0], 1), file.update_tags(sensor="A")
    assert b"</GDALMetadata>\n\0" in Path("in.tif").read_bytes()
    run("denoise", "in.tif", "out.tif", "--weight", 9)
    with rasterio.open("out.tif") as file, tifffile.TiffFile("out.tif") as tiff:
        assert (file.tags()["sensor"], caplog.text) == ("A", "")
        assert tiff.pages[0].tags[42112].astuple()[3].count(b"\0") == 1


def test_a_micro_manager_data_set_with_gaps(run):
    """NDTiff's index lists each plane with its coordinates and its place in the file."""
    planes, summary = np.rint(abs(VOLUME[:3])).astype(np.uint16), b'{"PixelType": "GRAY16"}'
    with tifffile.TiffWriter("NDTiffStack.tif") as tiff:
        handle = tiff.filehandle
        handle.write(struct.pack("<5I", 483729, 3, 0, 2355492, len(summary)) + summary + b"\0")
        for plane in planes:
            tiff.write(plane, metadata=None, extratags=[(51123, "s", 0, '{"Camera": "simulated"}', False)])
    with tifffile.TiffFile("NDTiffStack.tif") as tiff, open("NDTiff.index", "wb") as index:
        for page, (row, column) in zip(tiff.pages, [(0, 0), (0, 1), (1, 1)], strict=True):
            for text in (json.dumps({"row": row, "column": column}).encode(), b"NDTiffStack.tif"):
                index.write(struct.pack("<I", len(text)) + text)
            index.write(struct.pack("<8I", page.dataoffsets[0], 64, 60, 1, 0, 0, 0, 0))
    assert "has gaps" in run("denoise", "NDTiffStack.tif", "out.npy", "--weight", 0).stderr
    assert np.array_equal(np.load("out.npy"), planes)


def test_a_compression_that_is_not_supported_is_not_called_damage(run):
    tifffile.imwrite("in.tif", VOLUME[0], compression="zlib")
    with tifffile.TiffFile("in.tif", mode="r+") as tiff:
        tiff.pages[0].tags[259].overwrite(32809)
    error = run("denoise", "in.tif", "out.tif", status=1).stderr
    assert ("THUNDERSCAN, is not supported" in error, "damaged" in error) == (True, False)


def test_a_large_compressed_file_serves_any_bytes_of_a_tile(tmp_path):
    image = np.random.default_rng(0).integers(0, 256, (1024, 1024), np.uint8)
    tifffile.imwrite(tmp_path / "in.tif", image, tile=(32, 32), compression="zlib")
    pixels, tile = gputv.io.read(tmp_path / "in.tif", memory="1MB").pixels, image[32:64, :32].tobytes()
    assert np.array_equal(pixels[35:41, 3:50], image[35:41, 3:50])
    for request, expected in [
        (RangeByteRequest(64, 200), tile[64:200]),
        (OffsetByteRequest(1000), tile[1000:]),
        (SuffixByteRequest(5), tile[-5:]),
        (SuffixByteRequest(5000), tile),
    ]:
        key = pixels.metadata.encode_chunk_key((1, 0))
        assert asyncio.run(pixels.store.get(key, default_buffer_prototype(), request)).to_bytes() == expected
    pixels.store.close()

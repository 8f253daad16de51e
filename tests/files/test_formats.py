import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image, ImageCms, ImageOps

import gputv

from ..samples import scene, shared

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def pixels(*shape, dtype=np.uint8):
    return (scene(shape).clip(0, 1) * (np.iinfo(dtype).max if np.dtype(dtype).kind in "iu" else 1)).astype(
        dtype
    )


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif[274], exif[271], exif[34665], exif[34853] = orientation, "Maker", {34855: 400}, {1: "N"}
    return exif


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_png_keeps_its_depth_and_alpha(run, samples, dtype):
    image, colours = pixels(12, 13, samples, dtype=dtype), 1 + 2 * (samples > 2)
    Path("in.png").write_bytes(imagecodecs.png_encode(image))
    run("denoise", "in.png", "out.png", "--weight", weight := 0.1 * np.iinfo(dtype).max)
    found = imagecodecs.png_decode(Path("out.png").read_bytes()).reshape(image.shape)
    assert np.array_equal(found[..., :colours], gputv.denoise(image[..., :colours], weight))
    assert np.array_equal(found[..., colours:], image[..., colours:])


@pytest.mark.parametrize("target", ["png", "jpg", "tif"])
@pytest.mark.parametrize("source", ["png", "jpg", "tif"])
def test_metadata_survives_any_conversion(run, source, target):
    Image.fromarray(pixels(16, 24, 3)).save(
        f"in.{source}", icc_profile=ICC, exif=camera_exif(6).tobytes(), dpi=(300, 150)
    )
    run("denoise", f"in.{source}", f"out.{target}", "--weight", 0)
    with Image.open(f"out.{target}") as found:
        exif = found.getexif()
        assert (exif[274], exif[271], exif.get_ifd(34665), exif.get_ifd(34853)) == (
            6,
            "Maker",
            {34855: 400},
            {1: "N"},
        )
        assert found.info["icc_profile"] == ICC
        assert list(map(float, found.info["dpi"])) == pytest.approx([300, 150], rel=1e-3)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_psf_and_a_mask_apply_to_the_picture_as_shown(run, orientation):
    Image.fromarray(pixels(14, 19)).save("in.png", exif=camera_exif(orientation))
    shown, psf = np.asarray(ImageOps.exif_transpose(Image.open("in.png"))), np.array([[0, 0, 3.0], [0, 2, 1]])
    mask = np.indices(shown.shape).sum(axis=0) < 5
    np.save("psf.npy", psf), Image.fromarray(mask).save("mask.png")
    for name in ("out.png", "out.npy"):
        run("deblur", "in.png", name, "--psf", "psf.npy", "--missing", "mask.png", "--weight", 5)
    wanted = gputv.deblur(shown, psf, 5, missing=mask)
    assert np.array_equal(ImageOps.exif_transpose(Image.open("out.png")), wanted)
    assert np.array_equal(np.load("out.npy"), wanted)


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "lzw"},
        {"compression": "zstd", "tile": (16, 16)},
        {"byteorder": ">"},
        {"bigtiff": True},
        {"planarconfig": "separate"},
    ],
    ids=str,
)
@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_tiff_encodings(run, options, dtype):
    image, planar = pixels(20, 21, 3, dtype=dtype), "planarconfig" in options
    tifffile.imwrite(
        "in.tif", np.moveaxis(image, -1, 0) if planar else image, photometric="rgb", metadata=None, **options
    )
    run("denoise", "in.tif", "out.tif", "--weight", weight := 0.1 * float(image.max()))
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        for name in ("compression", "planarconfig", "is_tiled", "dtype", "shape"):
            assert getattr(after.pages[0], name) == getattr(before.pages[0], name)
        assert np.array_equal(
            np.moveaxis(after.asarray(), 0, -1 if planar else 0), gputv.denoise(image, weight)
        )


@pytest.mark.parametrize("memory", [[], ["--memory", "200KB"]])
@pytest.mark.parametrize("kind", ["imagej", "ome"])
@pytest.mark.usefixtures("native_budgets")
def test_a_hyperstack_takes_its_meaning_from_the_metadata(run, kind, memory):
    image = pixels(2, 5, 2, 20, 21, dtype=np.uint16)
    calibration = {
        "imagej": {
            "resolution": (4, 4),
            "metadata": {"axes": "TZCYX", "spacing": 0.75, "unit": "um", "mode": "composite"},
        },
        "ome": {
            "metadata": {
                "axes": "TZCYX",
                "PhysicalSizeX": 250,
                "PhysicalSizeXUnit": "nm",
                "PhysicalSizeY": 0.25,
                "PhysicalSizeZ": 0.75,
            }
        },
    }
    tifffile.imwrite("in.tif", image, **{kind: True}, **calibration[kind])
    run("denoise", "in.tif", "out.tif", "--weight", 5000, "--tol", 0, "--max-iter", 6, *memory)
    wanted = gputv.denoise(
        image, 5000, batch_axis=0, channel_axis=2, channels="separate", spacing=(3, 1, 1), tol=0, max_iter=6
    )
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert (after.series[0].axes, after.series[0].kind) == ("TZCYX", kind)
        np.testing.assert_allclose(after.asarray(), wanted, atol=1)
        assert after.imagej_metadata == before.imagej_metadata
        assert after.pages[0].resolution == before.pages[0].resolution
        assert kind == "imagej" or 'PhysicalSizeZ="0.75"' in after.ome_metadata


def test_an_imagej_palette_is_only_for_display(run):
    table = np.random.default_rng(0).integers(0, 65535, (3, 256), np.uint16)
    tifffile.imwrite("in.tif", pixels(9, 9), imagej=True, colormap=table)
    run("denoise", "in.tif", "out.tif", "--weight", 20)
    with tifffile.TiffFile("out.tif") as found:
        assert np.array_equal(found.asarray(), gputv.denoise(pixels(9, 9), 20))
        assert np.array_equal(found.pages[0].colormap, table)


@pytest.mark.parametrize(
    ("mode", "source", "target"),
    [
        ("P", "tif", "tif"),
        ("P", "png", "png"),
        ("CMYK", "jpg", "tif"),
        ("1", "png", "png"),
        ("white", "tif", "png"),
        ("white", "tif", "tif"),
    ],
)
def test_odd_colour_models_look_the_same(run, mode, source, target):
    if mode == "white":
        tifffile.imwrite("in.tif", pixels(9, 10), photometric="miniswhite")
    else:
        Image.fromarray(pixels(9, 10, 3)).convert(mode).save(f"in.{source}")
    run("denoise", f"in.{source}", f"out.{target}", "--weight", 0)
    assert np.array_equal(
        Image.open(f"out.{target}").convert("RGB"), Image.open(f"in.{source}").convert("RGB")
    )


def test_plain_pages_are_restored_one_by_one_unless_told(run):
    stack = pixels(5, 10, 11)
    tifffile.imwrite("in.tif", stack, metadata=None)
    assert "--axes ZYX" in run("denoise", "in.tif", "pages.tif", "--weight", 20).stderr
    assert np.array_equal(tifffile.imread("pages.tif"), gputv.denoise(stack, 20, batch_axis=0))
    assert not run("denoise", "in.tif", "volume.tif", "--weight", 20, "--axes", "zyx").stderr
    assert np.array_equal(tifffile.imread("volume.tif"), gputv.denoise(stack, 20))
    tifffile.imwrite("in.tif", pixels(5, 6), append=True, metadata=None)
    run("denoise", "in.tif", "mixed.tif", "--weight", 20)
    assert np.array_equal(tifffile.imread("mixed.tif", key=5), gputv.denoise(pixels(5, 6), 20))


@pytest.mark.parametrize("target", ["npy", "tif", "zarr"])
@pytest.mark.parametrize("source", ["npy", "tif", "zarr"])
def test_large_files_stream_through_tiles(run, source, target):
    image = pixels(150, 300, 4)
    np.save("in.npy", np.asfortranarray(image))
    tifffile.imwrite("in.tif", image, tile=(32, 32), compression="zlib", bigtiff=True, photometric="rgb")
    zarr.create_array("in.zarr", data=image, chunks=(40, 50, 4))
    run(
        "denoise",
        f"in.{source}",
        f"out.{target}",
        "--weight",
        20,
        "--tol",
        0,
        "--max-iter",
        3,
        "--memory",
        "2MB",
    )
    found = {"npy": np.load, "tif": tifffile.imread, "zarr": zarr.load}[target](f"out.{target}")
    colours = 3 if source == "tif" else 4
    np.testing.assert_allclose(
        found[..., :colours], gputv.denoise(image[..., :colours], 20, tol=0, max_iter=3), atol=1
    )
    assert np.array_equal(found[..., colours:], image[..., colours:])
    assert len(list(Path().iterdir())) == 4


@pytest.mark.parametrize(
    ("image", "target", "message"),
    [
        (pixels(8, 8, dtype=np.uint16), "jpg", "uint16"),
        (pixels(5, 8, 8), "png", "stack"),
        (pixels(8, 8, dtype=np.float32), "png", "float32"),
        (pixels(8, 8, 4), "jpg", "alpha"),
        (pixels(8, 8), "gif", "format"),
    ],
)
def test_a_format_that_cannot_hold_the_result_is_refused(run, image, target, message):
    tifffile.imwrite("in.tif", image)
    assert message in run("denoise", "in.tif", f"out.{target}", status=1).stderr
    assert len(list(Path().iterdir())) == 1


def test_a_conversion_that_was_asked_for(run):
    np.save("in.npy", np.array([[0, 257 * 100, 65535]], np.uint16))
    run("denoise", "in.npy", "a.png", "--weight", 0, "--dtype", "uint8", "--rescale")
    assert "saturated" in run("denoise", "in.npy", "b.png", "--weight", 0, "--dtype", "uint8").stderr
    assert [np.asarray(Image.open(name)).tolist() for name in ("a.png", "b.png")] == [
        [[0, 100, 255]],
        [[0, 255, 255]],
    ]


@pytest.mark.parametrize("name", ["in.png", "in.jpg", "in.tif", "in.npy", "pages.tif", "imagej.tif"])
@pytest.mark.parametrize("kept", [0, 0.001, 0.5, 0.9])
def test_a_truncated_file_gets_one_line(run, name, kept):
    if name == "in.npy":
        np.save(name, pixels(60, 60))
    elif name == "imagej.tif":
        tifffile.imwrite(name, pixels(5, 60, 60), imagej=True)
    else:
        pages = [Image.fromarray(page) for page in pixels(2, 60, 60)]
        pages[0].save(name, **({"save_all": True, "append_images": pages[1:]} if name == "pages.tif" else {}))
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: int(kept * len(data))])
    (line,) = run("denoise", name, "out.tif", status=1).stderr.splitlines()
    assert line.startswith(f"error: {name}: ")
    assert not Path("out.tif").exists()


def test_pickles_are_never_loaded(run):
    np.save("in.npy", np.array([{}], object))
    assert "pickled" in run("denoise", "in.npy", "out.npy", status=1).stderr


@pytest.mark.parametrize(
    ("side", "options", "message"),
    [(100_000, [], "limit"), (20_000, ["--memory", "100MB"], "--memory"), (20_000, [], "can hold")],
)
def test_an_enormous_header_is_refused(run, side, options, message):
    data = bytearray(imagecodecs.png_encode(pixels(8, 8)))
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    Path("in.png").write_bytes(data)
    assert message in run("denoise", "in.png", "out.png", *options, status=1).stderr


def test_pillows_own_size_limit_does_not_apply(run, monkeypatch):
    Image.fromarray(pixels(30, 30)).save("in.jpg")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    run("denoise", "in.jpg", "out.npy", "--weight", 5)
    assert np.load("out.npy").shape == (30, 30)


def test_the_shared_tiff_files_keep_their_values(run):
    for path in [*shared("formats/tiff").iterdir(), *shared("real").glob("*.tif")]:
        run("denoise", path, path.name, "--weight", 0, "--backend", "numpy")
        with tifffile.TiffFile(path) as before, tifffile.TiffFile(path.name) as after:
            assert len(after.pages) == len(before.pages), path.name
            assert "palette" in path.name or np.array_equal(after.asarray(), before.asarray()), path.name

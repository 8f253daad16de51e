"""What a file says of itself is obeyed, and what cannot be kept is named."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import zarr
from PIL import Image
from rasterio.rpc import RPC

import gputv

from ..samples import holes, scene, shared

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

IMAGE = scene((64, 80), 0.05).astype(np.float32)
BYTES = (200 * scene((64, 80, 4), 0.05)).astype(np.uint8)
VOID = np.tri(64, 80, -30, bool)
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 500_000, 0, -10, 4_000_000)}
QUICK = ["--tol", 0, "--max-iter", 12]
STREAMED = [[], ["--memory", "150KB"]]


def write_map(name, bands, **options):
    size = {"count": len(bands), "height": bands.shape[1], "width": bands.shape[2], "dtype": bands.dtype}
    mask, overviews = options.pop("mask", None), options.pop("overviews", None)
    with rasterio.open(name, "w", "GTiff", **size, **PLACE, **options) as file:
        file.write(bands)
        if mask is not None:
            file.write_mask(mask)
        if overviews:
            file.build_overviews(overviews)


def assert_same_map(first, second):
    with rasterio.open(first) as before, rasterio.open(second) as after:
        assert (after.crs, after.transform, after.rpcs) == (before.crs, before.transform, before.rpcs)
        np.testing.assert_equal(after.nodata, before.nodata)
        assert np.array_equal(after.read_masks(), before.read_masks())


@pytest.mark.parametrize("memory", STREAMED)
@pytest.mark.parametrize("nodata", [-9999, float(np.finfo("f4").min), np.nan])
def test_nodata_is_missing_and_comes_back(run, nodata, memory):
    write_map("in.tif", np.where(VOID, np.float32(nodata), IMAGE)[None], nodata=nodata, compress="deflate")
    run("denoise", "in.tif", "out.tif", "--weight", 0.1, *QUICK, *memory)
    assert_same_map("in.tif", "out.tif")
    wanted = gputv.denoise(IMAGE, 0.1, missing=VOID, tol=0, max_iter=12)
    np.testing.assert_allclose(tifffile.imread("out.tif")[~VOID], wanted[~VOID], atol=1e-5)


def test_nodata_is_filled_only_when_asked(run):
    write_map("in.tif", np.where(VOID, -1, IMAGE)[None], nodata=-1)
    np.save("left.npy", left := np.indices(VOID.shape)[1] < 5)
    run("inpaint", "in.tif", "all.tif", "--missing", "nodata")
    run("inpaint", "in.tif", "some.tif", "--missing", "left.npy")
    assert np.array_equal(tifffile.imread("all.tif"), gputv.inpaint(IMAGE, VOID))
    assert np.array_equal(tifffile.imread("some.tif") == -1, VOID & ~left)
    assert "nodata value -1" in run("denoise", "in.tif", "byte.tif", "--dtype", "uint8", status=1).stderr


def test_no_valid_pixel_becomes_nodata(run):
    signs = np.where(holes(VOID.shape, 0.5), 1, -1).astype(np.int16)
    write_map("in.tif", np.where(VOID, 0, signs)[None], nodata=0)
    run("denoise", "in.tif", "out.tif", "--weight", 5)
    assert_same_map("in.tif", "out.tif")


@pytest.mark.parametrize("memory", [[], ["--memory", "400KB"]])
def test_an_internal_mask_and_overviews(run, memory):
    colour = np.where(VOID[..., None], 0, BYTES[..., :3])
    write_map("in.tif", np.moveaxis(colour, -1, 0), mask=~VOID, overviews=[2, 4], photometric="rgb")
    (note,) = run("denoise", "in.tif", "out.tif", "--weight", 20, *QUICK, *memory).stderr.splitlines()
    assert "not kept: previews and overviews" in note
    assert_same_map("in.tif", "out.tif")
    wanted = np.where(VOID[..., None], 0, gputv.denoise(colour, 20, missing=VOID, tol=0, max_iter=12))
    np.testing.assert_allclose(tifffile.imread("out.tif"), wanted, atol=1)
    assert "georeferencing" in run("denoise", "in.tif", "out.npy", "--weight", 20, *QUICK).stderr
    np.testing.assert_allclose(np.load("out.npy"), wanted, atol=1)
    run("inpaint", "in.tif", "filled.tif", "--missing", "nodata")
    with rasterio.open("filled.tif") as filled:
        assert filled.read_masks().all()


def test_a_maps_alpha_is_its_mask(run):
    image = np.where(VOID[..., None], 0, np.dstack([BYTES[..., :3], np.full(VOID.shape, 255, np.uint8)]))
    write_map("in.tif", np.moveaxis(image, -1, 0), photometric="rgb", alpha="yes")
    run("denoise", "in.tif", "out.tif", "--weight", 20)
    assert_same_map("in.tif", "out.tif")
    wanted = gputv.denoise(image[..., :3], 20, missing=VOID)
    assert np.array_equal(tifffile.imread("out.tif")[~VOID, :3], wanted[~VOID])


def test_other_descriptions_of_place_and_instrument_are_kept_or_named(run):
    terms = {f"{a}_{b}_coeff": [1.0] + [0.0] * 19 for a in ("line", "samp") for b in ("num", "den")}
    terms |= {f"{a}_{b}": 2.0 for a in ("height", "lat", "line", "long", "samp") for b in ("off", "scale")}
    write_map("rpc.tif", IMAGE[None], rpcs=RPC(**terms))
    run("denoise", "rpc.tif", "rpc-out.tif", "--weight", 0.1)
    assert_same_map("rpc.tif", "rpc-out.tif")
    vendor = [(34682, "s", 0, "[Beam]\nHV=5000", True), (65009, "d", 1, 0.25, True), (51000, "I", 1, 7, True)]
    tifffile.imwrite("in.tif", IMAGE, extratags=vendor, metadata=None)
    Path("in.tfw").write_text("10\n0\n0\n-10\n500\n400\n"), Path("in.tif.ovr").touch()
    (note,) = run("denoise", "in.tif", "out.tif", "--weight", 0.1).stderr.splitlines()
    assert note.endswith("not kept: the TIFF tags 51000; in.tif.ovr")
    assert Path("out.tfw").read_text() == Path("in.tfw").read_text()
    with tifffile.TiffFile("out.tif") as found:
        assert (found.fei_metadata["Beam"]["HV"], found.pages[0].tags[65009].value) == (5000, 0.25)


@pytest.mark.parametrize("target", ["tif", "npy"])
def test_the_shared_files_from_the_field(run, target):
    for path in shared("formats/field").iterdir():
        for weight in ([], ["--weight", 3]):
            run("denoise", path, f"out.{target}", *weight, "--overwrite", "--tol", 0, "--max-iter", 3)
            if target == "tif":
                assert_same_map(path, "out.tif")
            else:
                assert np.load("out.npy").shape == tifffile.imread(path, key=0).shape, path.name


STEPS = np.array([100, 130, 100, 130, 100], np.float32)[:, None, None] + IMAGE


@pytest.mark.parametrize(
    "names", [("time", "y", "x"), ("band", "lat", "lon"), ("visit", "Y", "X"), ("t", "a", "b")]
)
def test_named_axes_keep_images_apart(run, names):
    zarr.create_array("in.zarr", data=STEPS, dimension_names=names)
    guessed = run("denoise", "in.zarr", "out.zarr", "--weight", 20, *QUICK).stderr
    np.testing.assert_allclose(zarr.load("out.zarr").mean(axis=(1, 2)), STEPS.mean(axis=(1, 2)), atol=0.01)
    assert ("separate images" in guessed) == (names[0] in ("visit", "t"))


@pytest.mark.parametrize("version", [2, 3])
def test_an_ome_zarr_parent_names_the_axes_and_their_steps(run, version):
    axes = [
        {"name": "t", "type": "time"},
        {"name": "y", "unit": "micrometer"},
        {"name": "x", "unit": "nanometer"},
    ]
    levels = [{"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 0.2, 100]}]}]
    images = {"multiscales": [{"axes": axes, "datasets": levels}]}
    group = zarr.create_group(
        "in.zarr", zarr_format=version, attributes=images if version == 2 else {"ome": images}
    )
    group.create_array("0", data=STEPS)
    run("denoise", "in.zarr/0", "out.npy", "--weight", 0.1, *QUICK)
    wanted = gputv.denoise(STEPS, 0.1, batch_axis=0, spacing=(2, 1), tol=0, max_iter=12)
    np.testing.assert_allclose(np.load("out.npy"), wanted, atol=1e-4)


def test_a_guess_at_the_axes_is_printed(run):
    np.save("in.npy", STEPS)
    assert "depth, rows, columns" in run("denoise", "in.npy", "a.npy", "--weight", 0).stderr
    assert not run("denoise", "in.npy", "b.npy", "--weight", 0, "--axes", "TYX").stderr


@pytest.mark.parametrize(
    "layout",
    [
        {"zarr_format": 2, "fill_value": 7, "compressors": {"id": "zlib", "level": 3}, "order": "F"},
        {
            "zarr_format": 3,
            "fill_value": 7,
            "shards": (32, 80),
            "compressors": zarr.codecs.GzipCodec(level=2),
        },
    ],
)
def test_a_zarr_array_keeps_its_layout(run, layout):
    source = zarr.create_array("in.zarr", data=IMAGE, chunks=(16, 20), attributes={"unit": "K"}, **layout)
    run("denoise", "in.zarr", "out.zarr", "--weight", 0.1, *QUICK)
    source.attrs["history"] = f"gputv {gputv.__version__} denoise: TV, weight 0.1, noise gaussian"
    assert zarr.open_array("out.zarr").metadata == source.metadata


def test_a_zarr_array_with_an_image_that_is_all_nodata(run):
    stack = np.where(np.stack([VOID, VOID | True, VOID]), np.float32(-5), STEPS[:3])
    zarr.create_array(
        "in.zarr", data=stack, dimension_names=("time", "y", "x"), attributes={"_FillValue": -5}
    )
    run("denoise", "in.zarr", "out.zarr", "--weight", 0.1, *QUICK)
    assert np.array_equal(zarr.load("out.zarr") == -5, stack == -5)
    assert zarr.load("out.zarr")[0][~VOID].min() > 100


@pytest.mark.parametrize("dng", [True, False])
def test_a_raw_file_is_refused(run, dng):
    with tifffile.TiffWriter("in.tif") as file:
        version = [(50706, "B", 4, (1, 4, 0, 0), True)] * dng
        file.write(BYTES[:8, :8, :3], subfiletype=1, subifds=1, extratags=version, metadata=None)
        file.write(BYTES[..., 0], photometric=32803, metadata=None)
    assert "raw file" in run("denoise", "in.tif", "out.tif", status=1).stderr


@pytest.mark.parametrize("nested", [0, 1])
def test_a_thumbnail_is_not_the_picture(run, nested):
    with tifffile.TiffWriter("in.tif") as file:
        file.write(IMAGE[:9, :9], subfiletype=1, subifds=nested, metadata=None)
        file.write(IMAGE, metadata=None)
    assert "previews" in run("denoise", "in.tif", "out.npy", "--weight", 0).stderr
    assert np.array_equal(np.load("out.npy"), IMAGE)


@pytest.mark.parametrize("kinds", [(0,), (0, 2)])
def test_a_band_of_no_stated_kind_is_restored(run, kinds):
    image = np.dstack([BYTES, BYTES[..., :1]])[..., : 3 + len(kinds)]
    tifffile.imwrite("in.tif", image, photometric="rgb", extrasamples=kinds, metadata=None)
    run("denoise", "in.tif", "out.tif", "--weight", 20)
    with tifffile.TiffFile("out.tif") as found:
        assert found.pages[0].extrasamples == kinds
        assert np.array_equal(found.asarray(), np.dstack([gputv.denoise(BYTES, 20), image[..., 4:]]))


def test_an_unnamed_fourth_sample_is_alpha(run):
    tifffile.imwrite("in.tif", BYTES, photometric="rgb", metadata=None)
    with tifffile.TiffFile("in.tif") as file:
        place = file.pages[0].tags[338].offset
    with open("in.tif", "r+b") as file:
        file.seek(place), file.write((337).to_bytes(2, "little"))  # no longer ExtraSamples
    assert "taken as alpha" in run("denoise", "in.tif", "out.tif", "--weight", 20).stderr
    assert np.array_equal(tifffile.imread("out.tif")[..., 3], BYTES[..., 3])


@pytest.mark.parametrize("tint", [(1, 1, 1), (0, 1, 0)])
def test_a_display_palette_stays_one(run, tint):
    table = np.outer(tint, np.arange(256) * 257).astype(np.uint16)
    tifffile.imwrite("in.tif", BYTES[..., 0], colormap=table, metadata=None)
    run("denoise", "in.tif", "out.tif", "--weight", 20)
    with tifffile.TiffFile("out.tif") as found:
        assert np.array_equal(found.asarray(), gputv.denoise(BYTES[..., 0], 20))
        assert np.array_equal(found.pages[0].colormap, table)


def test_each_imagej_axis_has_its_own_unit(run):
    metadata = {"axes": "ZYX", "unit": "micron", "zunit": "nm", "spacing": 200}
    tifffile.imwrite("in.tif", STEPS, imagej=True, resolution=(10, 10), metadata=metadata)
    run("denoise", "in.tif", "out.tif", "--weight", 5, *QUICK)
    wanted = gputv.denoise(STEPS, 5, spacing=(2, 1, 1), tol=0, max_iter=12)
    np.testing.assert_allclose(tifffile.imread("out.tif"), wanted, atol=1e-3)


_STROKE = (255 * np.clip(1.7 - abs(np.arange(40) - 0.6 * np.arange(30)[:, None] - 8), 0, 1)).astype(np.uint8)
_NONE = 0 * _STROKE


@pytest.mark.parametrize(
    "layers",
    [
        [_STROKE],
        [_STROKE, _NONE, _NONE],
        [_NONE, _NONE, _NONE, _STROKE],
        [~_NONE, _STROKE],
        [_STROKE, _STROKE, _STROKE, ~_NONE],
    ],
    ids=["grey", "red", "black on clear", "white on clear", "opaque"],
)
def test_a_soft_mask_means_what_it_does_in_python(run, layers):
    Image.fromarray(np.dstack(layers).squeeze()).save("mask.png")
    np.save("in.npy", scratched := 90 + 0.6 * _STROKE)
    run("inpaint", "in.npy", "out.npy", "--missing", "mask.png")
    assert (np.load("out.npy") == 90).all()
    assert (gputv.inpaint(scratched, _STROKE) == 90).all()


def test_a_mask_that_marks_nothing_says_so(run):
    np.save("in.npy", _STROKE), Image.fromarray(_NONE).save("mask.png")
    assert "marks no pixel" in run("inpaint", "in.npy", "out.npy", "--missing", "mask.png").stderr


@pytest.mark.parametrize("case", ["imagej", "nan", "nodata"])
def test_streaming_stays_within_the_budget(run, case):
    image, options = (
        np.tile(IMAGE, (45, 36)),
        ["--weight", 0.1, "--tol", 0, "--max-iter", 1, "--memory", "12MB"],
    )
    image[5, 5] = 0.5 if case == "imagej" else np.nan
    tifffile.imwrite(
        "in.tif",
        image,
        imagej=case == "imagej",
        extratags=[(42113, "s", 0, "nan", True)] * (case == "nodata"),
    )
    tracemalloc.start()
    try:
        run("denoise", "in.tif", "out.tif", *options, *["--missing", "nan"] * (case == "nan"))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < image.nbytes / 2
    assert np.isnan(tifffile.imread("out.tif")[5, 5]) == (case == "nodata")

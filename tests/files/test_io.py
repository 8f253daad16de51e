"""`gputv.io` is what the command does."""

import dataclasses
import gc
import os
import tempfile
from pathlib import Path

import nibabel
import numpy as np
import PIL.Image
import pytest
import tifffile
from astropy.io import fits

import gputv
from gputv._files.formats import ENDINGS
from gputv.io import Geometry, Image, Unknown, read, write

from ..samples import scene, shared
from .places import SAVERS, random_affine
from .volumes import FILM, VOLUME, close, contents, denoised

COUNTS = np.rint(abs(VOLUME)).astype(np.uint16)
PHOTO = (200 * abs(scene((40, 50, 3)))).clip(0, 255).astype(np.uint8)


def tree(path):
    if Path(path).is_file():
        return Path(path).read_bytes()
    return {name.relative_to(path): data for name, data in contents(path).items()}


def check_equal(run, source, ending, *options, axes=None, **keywords):
    Path("a").mkdir(exist_ok=True), Path("b").mkdir(exist_ok=True)
    run("denoise", source, f"a/out{ending}", *options, *(["--axes", axes] if axes else []))
    write(f"b/out{ending}", gputv.denoise(read(source, axes), **keywords))
    assert tree(f"a/out{ending}") == tree(f"b/out{ending}"), ending


@pytest.mark.filterwarnings("ignore:.*does not keep")
@pytest.mark.parametrize("first", SAVERS)
def test_a_volume_gives_the_commands_file_in_every_format(run, first, rng):
    save, kinds = SAVERS[first]
    save(
        source := "in" + f".{first}" * (first != "dicom"),
        COUNTS[:4, :30, :34],
        np.diag([9, 9, 9, 1]) @ random_affine(rng, kinds[-1]),
    )
    for ending in ENDINGS[ENDINGS.index("npy") :] + ["tif"]:
        check_equal(run, source, f".{ending}")
    assert not np.array_equal(np.load("b/out.npy"), np.asarray(read(source)))


@pytest.mark.parametrize("first", ["png", "jpg", "tif", "bmp", "webp", "ppm", "npy"])
def test_so_does_a_photograph(run, first):
    exif = PIL.Image.Exif()
    exif[274] = 6
    np.save("in.npy", PHOTO) if first == "npy" else PIL.Image.fromarray(PHOTO).save(f"in.{first}", exif=exif)
    for ending in ENDINGS:
        check_equal(run, f"in.{first}", f".{ending}")


def test_so_do_slices_several_pictures_and_options(run):
    Path("scan").mkdir()
    for index, plane in enumerate(COUNTS):
        tifffile.imwrite(f"scan/z{index}.tif", plane, description=f"at {index}")
    check_equal(run, "scan", "", axes="ZYX")
    with tifffile.TiffWriter("two.tif") as tiff:
        tiff.write(COUNTS[0]), tiff.write(COUNTS[1, :40])
    assert read("two.tif").others[0].shape == (40, 64)
    check_equal(run, "two.tif", ".tif", "--model", "tgv", model="tgv")
    check_equal(run, "scan/z0.tif", ".png", "--dtype", "uint8", "--rescale", dtype="uint8", rescale=True)
    check_equal(run, "scan", ".npy", "--time-step", 2, axes="TYX", time_step=2)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("folder", ["exif", "field", "jpeg", "tiff"])
def test_so_do_files_from_the_field(run, folder):
    for number, path in enumerate(sorted(shared(f"formats/{folder}").iterdir())):
        check_equal(
            run,
            path,
            f"{number}{path.suffix.replace('svs', 'tif')}",
            "-w",
            3,
            "--tol",
            0,
            "--max-iter",
            2,
            weight=3,
            tol=0,
            max_iter=2,
        )


@pytest.mark.parametrize(
    "ending", [end for end in ENDINGS if end not in ("bmp", "webp", "pgm", "ppm", "npy")]
)
def test_a_result_says_what_was_done_to_it_each_time(run, ending):
    write("in.npy", Image(PHOTO[..., 0], "YX"))
    run("denoise", "in.npy", f"a.{ending}", "--weight", 7, "--model", "tgv:1.5")
    run("inpaint", f"a.{ending}", name := f"b.{ending}", "--missing", "nan")
    stored = b"".join(filter(None, tree(name).values())) if Path(name).is_dir() else tree(name)
    stored = nibabel.load(name).to_bytes() if ending == "nii.gz" else stored
    assert f"gputv {gputv.__version__} denoise: TGV(ratio=1.5), weight 7, noise gaussian".encode() in stored
    assert b"inpaint: TV, with missing" in stored


def test_an_image_is_frozen_and_checked():
    image = Image(VOLUME, "ZYX", Geometry.from_steps({"X": 1, "Y": 1, "Z": 2}, "µm"))
    with pytest.raises(dataclasses.FrozenInstanceError):
        image.axes = "TYX"
    assert (image.shape, image.dtype, image.geometry.unit) == (VOLUME.shape, np.float32, "micrometer")
    faults = {
        "different letter": lambda: Image(VOLUME, "YX"),
        "must be a Geometry": lambda: Image(VOLUME, "ZYX", np.eye(4)),
        "mask of unknown pixels": lambda: Image(VOLUME, "ZYX", unknown=Unknown(mask=np.ones((3, 3), bool))),
        "must be a length": lambda: Geometry(np.eye(4), "kg"),
        "4 x 4": lambda: Geometry(np.eye(3)),
        "steps must be positive": lambda: Geometry.from_steps({"X": -1}),
        "must be a gputv.io.Image": lambda: write("a.tif", VOLUME),
        "a file's name": lambda: read(VOLUME),
    }
    for words, fault in faults.items():
        with pytest.raises(gputv.GputvError, match=words):
            fault()
    with pytest.raises(FileNotFoundError):
        read("absent.tif")


def test_a_stack_is_written_back_over_itself_with_its_voxel_size(run):
    tifffile.imwrite(
        "in.tif", FILM, imagej=True, resolution=(2, 2), metadata={"axes": "TZYX", "unit": "um", "spacing": 1}
    )
    image = read("in.tif")
    assert (image.axes, image.geometry.steps, image.notes) == ("TZYX", {"Z": 1, "Y": 0.5, "X": 0.5}, ())
    with pytest.raises(gputv.FileError, match="overwrite=True"):
        write("in.tif", image, overwrite=False)
    assert write("in.tif", gputv.denoise(image, 80, tol=0, max_iter=12)) == ()
    close(tifffile.imread("in.tif"), denoised(FILM, batch_axis=0, spacing=(2, 1, 1)))
    assert (read("in.tif").geometry.steps, os.listdir()) == (image.geometry.steps, ["in.tif"])


@pytest.mark.filterwarnings("ignore:.*does not keep")
@pytest.mark.parametrize("ending", [end for end in SAVERS if end != "dicom"])
def test_a_header_is_not_written_around_an_image_that_was_changed(run, ending):
    SAVERS[ending][0](name := f"in.{ending}", COUNTS, np.diag([2.0, 2, 4, 1]))
    image, finer = read(name), Geometry.from_steps({"Z": 3, "Y": 1, "X": 1}, "mm")
    write(f"cut.{ending}", image.replace(pixels=np.asarray(image)[:3, :9]))
    assert np.array_equal(read(f"cut.{ending}"), COUNTS[:3, :9])
    write(f"finer.{ending}", image.replace(geometry=finer))
    assert read(f"finer.{ending}").geometry._in("mm").steps == pytest.approx(finer.steps)


def test_a_file_that_changed_or_went_since_it_was_read(run):
    fits.writeto("in.fits", VOLUME)
    image = read("in.fits")
    fits.writeto("in.fits", VOLUME[0], overwrite=True)
    with pytest.raises(gputv.FileError, match="has changed"):
        write("out.fits", image)
    os.remove("in.fits")
    assert write("out.fits", image) == ("not kept: the FITS header",)
    assert np.array_equal(fits.getdata("out.fits"), VOLUME)


@pytest.mark.usefixtures("native_budgets")
def test_large_pixels_stay_lazy_in_a_folder_that_goes_with_them(run, monkeypatch, tmp_path):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    write("in.nii.gz", Image(VOLUME, "ZYX"))
    result = gputv.denoise(read("in.nii.gz", memory="900KB"), 80, tol=0, max_iter=12, memory="900KB")
    assert not isinstance(result.pixels, np.ndarray)
    write("out.npy", result)
    close(np.load("out.npy"), denoised(VOLUME))
    del result
    gc.collect()
    assert not list(folder.iterdir())


def test_what_a_file_said_of_its_samples_ends_when_it_is_no_longer_true(run):
    try:
        tifffile.imwrite("twelve.tif", COUNTS[0], bitspersample=12)
    except NotImplementedError:
        pytest.skip("this imagecodecs cannot pack bits")
    write("wide.tif", read("twelve.tif").replace(pixels=COUNTS[0] * 16))
    assert np.array_equal(tifffile.imread("wide.tif"), COUNTS[0] * 16)
    PIL.Image.fromarray(np.dstack([PHOTO, PHOTO[..., 0]])).save("alpha.png")
    opaque = read("alpha.png").replace(pixels=PHOTO)
    assert np.array_equal(gputv.denoise(opaque, 9), gputv.denoise(PHOTO, 9))
    for image in (opaque, Image(PHOTO, "YXS")):
        write("colour.tif", image)
        assert PIL.Image.open("colour.tif").mode == "RGB"

"""Real files from scanners and microscopes are read rightly, or refused by name."""

import importlib

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile

import gputv

from ..samples import shared
from .volumes import info


def sample(name):
    return shared(f"formats/instruments/{name}")


@pytest.mark.parametrize(
    ("name", "words"), [("siemens_mosaic", "Siemens mosaic"), ("uih_grid", "UIH grid"), ("small.mnc", "MINC")]
)
def test_refusals(run, name, words):
    error = run("denoise", sample(name), "out.nii", status=1).stderr
    assert (words in error, "damaged" in error) == (True, False)


@pytest.mark.parametrize(
    ("name", "shape", "interval"),
    [("philips_fmri", (64, 64, 9, 3), [2]), ("ge_ct_padding", (512, 512, 4), [])],
)
def test_each_slice_of_a_series_lies_where_its_file_says(run, name, shape, interval):
    notes = run("denoise", sample(name), "out.nii", "--weight", 0).stderr
    found = nibabel.load("out.nii")
    assert (found.shape, list(found.header.get_zooms()[3:])) == (shape, pytest.approx(interval))
    assert ("sheared by 18.5" in notes) == (not interval)
    for header in map(pydicom.dcmread, sample(name).iterdir()):
        place = np.linalg.solve(found.affine, np.array([*header.ImagePositionPatient, 1]) * [-1, -1, 1, 1])
        assert place[:3] == pytest.approx([0, 0, round(place[2])], abs=1e-3)
        time = [header.TemporalPositionIdentifier - 1] if interval else []
        wanted = pydicom.pixels.apply_modality_lut(header.pixel_array, header)
        np.testing.assert_allclose(found.dataobj[(..., round(place[2]), *time)].T, wanted, rtol=1e-6)


def test_a_sparse_micro_manager_data_set(run):
    run("denoise", sample("ndtiff_sparse"), "out.npy", "--weight", 0)
    with tifffile.TiffFile(sample("ndtiff_sparse/explore_channels_NDTiffStack.tif")) as tiff:
        assert np.array_equal(np.load("out.npy"), [page.asarray() for page in tiff.pages])


def test_nd2(run):
    pytest.importorskip("bioio_nd2")
    found = info(run, sample("cluster.nd2"))
    assert found["voxel"] == pytest.approx({"Z": 0.5, "Y": 0.167809, "X": 0.167809})
    with importlib.import_module("nd2").ND2File(sample("cluster.nd2")) as file:
        assert found["axes"] == "".join(file.sizes)
        assert np.array_equal(gputv.io.read(sample("cluster.nd2")), file.asarray())


def test_czi():
    pytest.importorskip("bioio_czi")
    image = gputv.io.read(sample("xyz__multiple_images.czi"))
    with importlib.import_module("pylibCZIrw.czi").open_czi(str(sample("xyz__multiple_images.czi"))) as file:
        for scene, each in enumerate([image, *image.others]):
            assert (each.axes, each.geometry.steps["Z"]) == ("ZYX", pytest.approx(0.3))
            assert np.array_equal(each, [file.read(plane={"Z": z}, scene=scene)[..., 0] for z in range(2)])
    assert scene == 1

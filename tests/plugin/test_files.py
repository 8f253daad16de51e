"""A layer means what its file says, whichever reader opened it."""

import nibabel
import numpy as np
import pytest
import tifffile

import gputv

from ..samples import scene
from .test_apply import check_printed

STACK = (np.reshape([200, 600], (2, 1, 1)) + 60 * scene((5, 2, 30, 40))).astype(np.uint16)


def save(stack=STACK):
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 1.5}
    tifffile.imwrite("in.tif", stack, imagej=True, resolution=(2, 2), metadata=metadata)


def add_as_if_read(viewer, array, path):
    from napari.layers._source import layer_source

    with layer_source(path=path, reader_plugin="another"):
        return viewer.add_image(array, name="layer")


@pytest.mark.parametrize("plugin", ["napari", "gputv"])
def test_the_panel_does_what_the_command_does(session, run, plugin):
    save()
    [layer] = session.viewer.open("in.tif", plugin=plugin)
    session.choose()
    found, words = check_printed(session, run)
    run("denoise", "in.tif", "plain.tif")
    assert np.array_equal(found, tifffile.imread("plain.tif"))
    assert words[4:8] == ["--axes", "ZCYX", "--spacing", "3,1,1"]
    np.testing.assert_allclose(found.mean(axis=(0, 2, 3)), STACK.mean(axis=(0, 2, 3)), atol=0.5)
    if plugin == "gputv":
        assert (list(layer.scale), layer.axis_labels) == ([1.5, 1, 0.5, 0.5], ("z", "c", "y", "x"))


@pytest.mark.parametrize(
    ("shown", "axes"),
    [
        (lambda stack: stack[:, 1], "ZYX"),
        (lambda stack: stack.swapaxes(0, 1), "CZYX"),
        (lambda stack: stack.swapaxes(0, 1)[None], "ACZYX"),
    ],
)
def test_readers_that_split_or_reorder_the_axes(session, run, shown, axes):
    save(STACK[:2])  # as deep as it has channels, so only its values tell the order
    add_as_if_read(session.viewer, shown(STACK[:2]), "in.tif")
    session.choose()
    assert check_printed(session, run)[1][5:8] == [axes, "--spacing", "3,1,1"]


def test_a_scan_in_nibabels_order_with_blanks(session, run):
    volume = np.where(scene((20, 20, 20), seed=2) > 1, np.nan, scene((20, 20, 20))).astype(np.float32)
    nibabel.save(nibabel.Nifti1Image(volume, np.diag([1, 1, 4, 1])), "in.nii")
    add_as_if_read(session.viewer, volume, "in.nii")
    session.choose()
    found = session.applied().data
    run("denoise", "in.nii", "out.nii")
    assert np.isnan(volume).any()
    np.testing.assert_allclose(found, nibabel.load("out.nii").get_fdata(), atol=0.02)
    assert "--axes XYZ --spacing 1,1,4" in session.panel.code.toPlainText()


def test_the_reader_opens_a_large_file_lazily_in_its_place(session, monkeypatch):
    place = gputv.io.Geometry([[2, 0, 0, 10], [0, 2, 0, 20], [0, 0, 5, 30], [0, 0, 0, 1]], "um")
    gputv.io.write("in.mrc", gputv.io.Image(STACK[:, 0], "ZYX", place))
    monkeypatch.setattr("gputv._image.storage.available", lambda: 1000)
    [layer] = session.viewer.open("in.mrc", plugin="gputv")
    assert hasattr(layer.data, "dask")
    assert np.array_equal(layer.data[3], STACK[3, 0])
    np.testing.assert_allclose(layer.data_to_world([1, 2, 3]), [35, 24, 16])

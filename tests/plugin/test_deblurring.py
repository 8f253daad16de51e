"""The panel with no PSF layer."""

import numpy as np
import tifffile

import gputv

from ..blind.pictures import blurred, path, photograph


def deblur_whole(session):
    session.choose(verb="Deblur")
    session.viewer.reset_view()  # its controls have narrowed the canvas
    session.settle()


def test_a_psf_is_estimated_for_the_preview_and_the_result(session):
    shaken = blurred(photograph(side=128), path())
    session.viewer.add_image(shaken)
    deblur_whole(session)
    assert "was estimated" in session.panel.message.text()
    wanted = gputv.deblur(shaken)
    assert np.std(session.preview.data - wanted) < 2e-3
    assert np.array_equal(session.applied().data, wanted)


def test_a_sharp_picture_is_previewed_as_it_is(session):
    session.viewer.add_image(sharp := photograph(side=128))
    deblur_whole(session)
    assert np.array_equal(session.preview.data, sharp)


def test_a_microscope_takes_the_voxel_size_and_the_wavelengths_of_the_file(session, rng):
    stack = rng.poisson(200, (2, 5, 12, 14)).astype(np.uint16)
    sizes = {"PhysicalSizeZ": 0.4, "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    tifffile.imwrite(
        "in.ome.tif", stack, metadata={"axes": "CZYX", **sizes, "Channel": {"EmissionWavelength": [460, 620]}}
    )
    session.viewer.open("in.ome.tif", plugin="gputv")
    session.choose(microscope="confocal:1.2,,water", verb="Deblur")
    assert session.preview.data.shape == (1, 1, 12, 14)
    psf = gputv.psf.confocal(1.2, (460, 620), (0.4, 0.2, 0.2), 1.33)
    wanted = gputv.deblur(gputv.io.read("in.ome.tif"), psf)
    assert np.abs(session.applied().data.astype(int) - wanted.pixels).max() <= 1
    assert "gputv.psf.confocal(na=1.2, wavelength=(460.0, 620.0)" in session.panel.code.toPlainText()

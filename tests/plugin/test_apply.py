"""The panel's result is that of the call and of the command that it prints."""

import shlex
from pathlib import Path

import dask.array
import imageio.v3 as iio
import numpy as np
import pytest
import zarr

import gputv
from gputv._api.running.tiled import InTiles

from ..samples import bead, holes, scene
from ..stages.pictures import with_noise, woven

IMAGE = scene((60, 70)).astype(np.float32)
FILM = (900 * scene((2, 6, 30, 40))).astype(np.uint16)


def check_printed(session, run):
    """Returns the result, and the words of the command."""
    found = np.asarray(session.applied().data)
    code, _, line = session.panel.code.toPlainText().partition("# In a shell\n")
    exec(code, names := {"viewer": session.viewer})
    assert np.array_equal(names["restored"], found)
    words = shlex.split(line)
    run(*words[1:])
    written = {".npy": np.load, ".zarr": zarr.load}.get(Path(words[3]).suffix, iio.imread)(words[3])
    assert np.array_equal(written[..., : found.shape[-1]], found)
    return found, words


def test_a_film_of_volumes_with_a_scale_and_a_flat_mask(session, run, capsys):
    layer = session.viewer.add_image(FILM, name="Åsa's cells", scale=(9, 0.6, 0.2, 0.2), colormap="green")
    session.viewer.add_labels(7 * holes((30, 40)), name="dust", scale=(0.2, 0.2))
    session.choose(missing="dust", model="TGV", sigma="90")
    session.panel.slider.setValue(-12)
    found, _ = check_printed(session, run)
    options = {"model": "tgv", "sigma": 90, "strength": 0.5, "batch_axis": 0, "spacing": (3, 1, 1)}
    assert np.array_equal(
        found, gputv.denoise(FILM, missing=np.broadcast_to(holes((30, 40)), FILM.shape), **options)
    )
    result = session.viewer.layers[-1]
    assert (list(result.scale), result.colormap.name) == (list(layer.scale), "green")
    assert result.metadata["gputv"] in capsys.readouterr().out


def test_channels_by_their_labels_and_steps_by_their_units(session, run):
    session.viewer.add_image(
        FILM,
        axis_labels=("channel", "z", "y", "x"),
        scale=(1, 0.4, 100, 100),
        units=("pixel", "um", "nm", "nm"),
    )
    session.viewer.add_labels(
        holes(FILM.shape).astype(int),
        name="dust",
        scale=(1, 0.4, 100, 100),
        units=("pixel", "um", "nm", "nm"),
    )
    session.choose(missing="dust")
    assert check_printed(session, run)[1][5:8] == ["CZYX", "--spacing", "4,1,1"]


@pytest.mark.parametrize("samples", [3, 4])
def test_a_photograph_is_taken_from_its_own_file(session, run, samples):
    iio.imwrite("my photo.png", (150 * scene((60, 70, samples))).astype(np.uint8))
    session.viewer.open("my photo.png", plugin="napari")
    session.choose()
    session.panel.slider.setValue(7)
    assert Path(check_printed(session, run)[1][2]).name == "my photo.png"


def test_a_changed_layer_is_not(session, run):
    iio.imwrite("in.tif", IMAGE)
    session.viewer.open("in.tif", plugin="napari")[0].data = IMAGE[::-1]
    session.choose()
    assert check_printed(session, run)[1][2] == "in.npy"


def test_deblurring_by_a_bead(session, run):
    session.viewer.add_image(FILM[0], name="stack")
    session.viewer.add_image(spot := bead((21, 21), (9, 11), (1, 1.5)), name="bead", visible=False)
    session.panel.prepare.setChecked(True)
    session.choose(image="stack", verb="Deblur", psf="bead")
    assert np.array_equal(
        check_printed(session, run)[0], gputv.deblur(FILM[0], gputv.psf.prepare(spot)[None])
    )


def test_inpainting(session, run):
    session.viewer.add_image(IMAGE), session.viewer.add_labels(holes(IMAGE.shape).astype(int), name="lost")
    session.choose(verb="Inpaint", missing="lost")
    assert np.array_equal(check_printed(session, run)[0], gputv.inpaint(IMAGE, holes(IMAGE.shape)))


def test_a_large_layer_is_restored_in_tiles_into_a_store(session, run, monkeypatch, tmp_path):
    tiled, restore = [], InTiles.write
    monkeypatch.setattr(InTiles, "write", lambda self, *item: tiled.append(item) or restore(self, *item))
    monkeypatch.setattr("gputv._napari.whole.available", lambda: 10_000)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    session.viewer.add_image(
        dask.array.from_array(scene((200, 220)).astype(np.float32), chunks=64), name="big"
    )
    session.choose(memory="600KB")
    check_printed(session, run)
    assert len(tiled) == 3
    assert str(tmp_path) in session.panel.message.text()


def test_progress_and_cancel(session):
    frame = scene((240, 280)).astype(np.float32)
    session.viewer.add_image(np.tile(frame, (500, 1, 1)), axis_labels=("t", "y", "x"))
    session.choose(model="TGV")
    session.panel.apply.click()
    session.until(lambda: session.panel.progress.value() > 0)
    assert session.panel.cancel.isVisible()
    session.panel.cancel.click()
    session.settle()
    assert (session.panel.message.text(), session.panel.apply.isVisible()) == ("Cancelled.", True)
    assert not any(layer.name.endswith("restored") for layer in session.viewer.layers)


def test_the_second_stages(session):
    noisy = with_noise(woven((90, 100)))
    session.viewer.add_image(noisy)
    session.panel.refine.setChecked(True), session.panel.debias.setChecked(True)
    session.settle()
    wanted = gputv.denoise(noisy, refine=True, debias=True)
    assert session.preview.data == pytest.approx(wanted, abs=1e-4)
    assert "No proven gap" in session.panel.figures.text()
    assert np.array_equal(session.applied().data, wanted)
    assert "refine=True" in session.panel.code.toPlainText()
    assert "--refine --debias" in session.panel.code.toPlainText()

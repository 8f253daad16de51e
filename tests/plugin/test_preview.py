import threading

import dask.array
import numpy as np
import pytest

import gputv
from gputv._api import verbs

from ..samples import scene

IMAGE = scene((120, 150)).astype(np.float32)
VOLUME = scene((30, 40, 50)).astype(np.float32)


def rms(difference):
    return np.sqrt(np.mean(np.square(difference)))


def under(preview, layer):
    """The index of the pixels of ``layer`` on which the preview lies."""
    start = layer.world_to_data(preview.data_to_world([0] * layer.ndim))
    last = layer.world_to_data(preview.data_to_world(sides := preview.data.shape[: layer.ndim]))
    np.testing.assert_allclose([start, last], np.rint([start, start + sides]), atol=1e-3)
    return tuple(slice(first, first + n) for first, n in zip(np.rint(start).astype(int), sides, strict=True))


def test_it_starts_at_the_automatic_weight_and_follows_the_slider(session, monkeypatch):
    calls, denoise = [], verbs.denoise

    def recorded(*arguments, **keywords):
        calls.append((threading.current_thread(), keywords.get("start")))
        return denoise(*arguments, **keywords)

    monkeypatch.setattr(verbs, "denoise", recorded)
    session.viewer.add_image(IMAGE)
    session.settle()
    automatic = gputv.denoise(IMAGE, full_output=True)
    assert (
        f"Noise level {automatic.sigma:.3g}, weight {automatic.weight:.3g}\nRelative gap"
        in session.panel.figures.text()
    )
    assert rms(session.preview.data - automatic.image) < 2e-3
    calls.clear()
    for notch in range(1, 25):
        session.panel.slider.setValue(notch)
    session.settle()
    assert (
        rms(session.preview.data - gputv.denoise(IMAGE, strength=4))
        < 2e-3
        < rms(session.preview.data - automatic.image) / 4
    )
    assert 0 < len(calls) < 5
    assert all(thread is not threading.main_thread() and start is not None for thread, start in calls)


def test_the_canvas_shows_it_and_what_was_removed(session):
    session.viewer.add_image(IMAGE)

    def roughness():
        session.settle()
        shown = session.viewer.screenshot(flash=False)[..., 0].astype(float)
        return np.abs(np.diff(shown[len(shown) // 2])).mean()

    smooth = roughness()
    session.panel.removed.setChecked(True)
    assert roughness() > 5 * smooth
    assert np.corrcoef(session.preview.data.ravel(), (IMAGE - gputv.denoise(IMAGE)).ravel())[0, 1] > 0.99
    session.panel.previews.setChecked(False)
    assert roughness() > 5 * smooth
    assert len(session.viewer.layers) == 1


@pytest.mark.parametrize("pyramid", [False, True])
def test_only_the_view_is_solved_and_it_lies_on_the_image(session, pyramid):
    image = scene((600, 700)).astype(np.float32)
    data = [dask.array.from_array(image), dask.array.from_array(image[::2, ::2])] if pyramid else image
    layer = session.viewer.add_image(data, scale=(0.2, 0.1), translate=(5, -3), rotate=0 if pyramid else 20)
    session.settle()
    session.viewer.scene.camera.zoom *= 5
    session.settle()
    if not pyramid:
        close_by = [(part.start, part.stop - 1) for part in under(session.preview, layer)]
        np.testing.assert_allclose(close_by, layer.corner_pixels.T, atol=2)
    assert session.preview.data.size < image.size / 3
    assert (
        rms(session.preview.data - gputv.denoise(image, spacing=(2, 1))[under(session.preview, layer)]) < 2e-3
    )


def test_a_slice_of_a_volume_feels_its_neighbours(session):
    layer = session.viewer.add_image(film := np.stack([VOLUME, 3 * VOLUME]), scale=(1, 2, 1, 1))
    session.viewer.dims.set_point((0, 1), (1, 40))
    session.settle()
    assert under(session.preview, layer)[:2] == (slice(1, 2), slice(20, 21))
    assert rms(session.preview.data[0, 0] - gputv.denoise(film[1], spacing=(2, 1, 1))[20]) < 6e-3
    session.choose(axes="TCYX")
    assert rms(session.preview.data[0, 0] - gputv.denoise(film[1, 20])) < 6e-3
    session.choose(axes="")
    session.viewer.dims.ndisplay = 3
    session.settle()
    assert session.preview.data.shape == (1, *VOLUME.shape)


@pytest.mark.parametrize("noise", ["Gaussian", "Photon counts", "Impulses"])
def test_the_preview_of_a_colour_picture_is_what_apply_gives(session, noise):
    session.viewer.add_image((150 * scene((60, 70, 4))).astype(np.uint8), rgb=True)
    session.choose(noise=noise)
    session.panel.slider.setValue(5)
    session.settle()
    assert rms(session.preview.data.astype(float) - session.applied().data) < (
        2 if noise == "Impulses" else 0.6
    )


def test_painting_fills_in(session):
    session.viewer.add_image(IMAGE)
    labels = session.viewer.add_labels(np.zeros(IMAGE.shape, np.uint8), name="strokes")
    session.choose(verb="Inpaint", missing="strokes")
    labels.brush_size = 12
    labels.paint((60, 70), 1)
    session.settle()
    assert labels.data.any()
    assert np.array_equal(session.preview.data != IMAGE, labels.data > 0)
    assert session.viewer.layers[-1] is session.viewer.layers.selection.active is labels


def test_faults_are_messages(session):
    def said(**choices):
        session.choose(**choices)
        assert "gputv preview" not in session.viewer.layers
        return session.panel.message.text()

    assert "Open an image" in said()
    layer = session.viewer.add_image(IMAGE)
    session.viewer.add_image(np.zeros((3, 3)), name="dark", visible=False)
    session.viewer.add_labels(np.ones((9, 9), int), name="small")
    session.viewer.add_labels(np.ones(IMAGE.shape, int), name="moved", translate=(9, 0))
    assert "labels layer" in said(image=layer.name, verb="Inpaint")
    assert "has shape (9, 9)" in said(missing="small")
    assert "does not lie on" in said(missing="moved")
    assert "as the PSF" in said(verb="Deblur", missing="none", psf=layer.name)
    assert "has no voxel size" in said(psf="none", microscope="widefield:1.2,455,1.33")
    assert "sums to zero" in said(psf="dark")
    assert "a different letter" in said(verb="Denoise", axes="XX")
    assert "must be a number" in said(axes="", sigma="much")
    layer.data = np.where(IMAGE > 0.9, np.nan, IMAGE)
    assert "NaN" in said(sigma="")
    session.panel.apply.click()
    assert "mark them as unknown with a mask" in said()
    layer.data = IMAGE
    session.settle()
    assert session.panel.message.text() == ""
    assert rms(session.preview.data - gputv.denoise(IMAGE)[under(session.preview, layer)]) < 2e-3


def test_layers_and_the_panel_may_go_at_any_time(session):
    layer = session.viewer.add_image(IMAGE)
    session.settle()
    session.viewer.layers.remove(session.preview)
    session.settle()
    assert not session.panel.previews.isChecked()
    session.panel.previews.setChecked(True)
    session.settle()
    session.panel.slider.setValue(30)
    session.viewer.layers.remove(layer)
    session.settle()
    assert not len(session.viewer.layers)
    session.viewer.add_image(IMAGE, name="again")
    session.settle()
    session.panel.slider.setValue(40)
    session.viewer.window.remove_dock_widget(session.dock)
    session.until(lambda: session.panel._worker.running is None)
    assert [layer.name for layer in session.viewer.layers] == ["again"]


def test_layers_in_different_units(session):
    session.viewer.add_image(IMAGE, name="fine", scale=(500, 500), units="nm")
    layer = session.viewer.add_image(IMAGE, name="coarse", scale=(0.5, 0.5), translate=(3, 4), units="um")
    session.choose(image="coarse")
    session.viewer.reset_view()
    session.viewer.scene.camera.zoom *= 4
    session.settle()
    rows, columns = under(session.preview, layer)
    assert (0 < rows.start < 57 < rows.stop < 120, 0 < columns.start < 71 < columns.stop < 150) == (
        True,
        True,
    )

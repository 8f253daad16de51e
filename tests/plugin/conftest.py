import sys
import time

import pytest


class Session:
    """A real window with the panel docked in it."""

    def __init__(self, napari):
        from qtpy.QtWidgets import QApplication

        self.viewer = napari.Viewer()
        self.viewer.window.resize(1100, 750)
        self.dock, self.panel = self.viewer.window.add_plugin_dock_widget("gputv")
        self._process = QApplication.processEvents
        self._fitted = False

    def until(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, self.panel.message.text()
            self._process()
            time.sleep(0.002)

    def settle(self):
        """Until the canvas has drawn, the panel has looked at it, and no job is left."""
        if not self._fitted and self.viewer.layers:  # the first layer's controls narrow the canvas
            for _ in range(20):
                self._process()
            self.viewer.reset_view()
        self._fitted = bool(self.viewer.layers)
        for _ in range(2):
            self._process()
            self.viewer.screenshot(flash=False)
            self.panel._poll()
            self.until(lambda: self.panel.idle)

    def choose(self, **texts):
        self.settle()
        for name, text in texts.items():
            widget = getattr(self.panel, name)
            if hasattr(widget, "editingFinished"):
                widget.setText(text), widget.editingFinished.emit()
            else:
                assert widget.findText(text) >= 0
                widget.setCurrentText(text)
        self.settle()

    def applied(self):
        self.panel.apply.click()
        self.settle()
        assert self.viewer.layers[-1].name.endswith("restored"), self.panel.message.text()
        return self.viewer.layers[-1]

    @property
    def preview(self):
        assert "gputv preview" in self.viewer.layers, self.panel.message.text()
        return self.viewer.layers["gputv preview"]


@pytest.fixture
def session(napari, monkeypatch, tmp_path):
    """Qt would only print what a slot raises, so that is collected, and fails the test."""
    monkeypatch.setenv("NAPARI_CONFIG", "")  # so that the user's settings are neither read nor saved
    monkeypatch.chdir(tmp_path)
    raised, found = [], Session(napari)
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: raised.append(error))
    yield found
    found.viewer.close()
    assert not raised

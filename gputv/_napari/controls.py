"""The panel's widgets, and the settings that they hold."""

from __future__ import annotations

from typing import Any

from qtpy import QtWidgets as widgets
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QFontDatabase

from .._diagnostics.errors import ParameterError
from .._problems.sizes import parse_size
from .task import PanelSettings

_NOTCHES, _DOUBLINGS = 12, 4  # of the slider: to a doubling, and on each side of the automatic weight


def _choice(names: dict[str, str]) -> Any:
    box = widgets.QComboBox()
    for text, value in names.items():
        box.addItem(text, value)
    return box


def _entry(placeholder: str, tip: str) -> Any:
    return widgets.QLineEdit(placeholderText=placeholder, toolTip=tip)


def _text(**options: Any) -> Any:
    selectable = Qt.TextInteractionFlag.TextSelectableByMouse
    return widgets.QLabel(
        wordWrap=True, textFormat=Qt.TextFormat.PlainText, textInteractionFlags=selectable, **options
    )


class LayerChoice(widgets.QComboBox):  # type: ignore[misc]
    def __init__(self, optional: bool) -> None:
        super().__init__()
        self._optional, self._layers = optional, list[Any]()
        self.setSizeAdjustPolicy(self.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)

    @property
    def layer(self) -> Any:
        return self._layers[self.currentIndex()] if self._layers else None

    def offer(self, layers: list[Any], preferred: Any = None) -> bool:
        """Returns whether the chosen layer changed."""
        chosen, layers = self.layer, [None] * self._optional + layers
        names = ["none" if layer is None else layer.name for layer in layers]
        if layers == self._layers and names == [self.itemText(i) for i in range(self.count())]:
            return False
        self.blockSignals(True)
        self.clear()
        self.addItems(names)
        self._layers = layers
        self.setCurrentIndex(next((layers.index(one) for one in (chosen, preferred) if one in layers), 0))
        self.blockSignals(False)
        return self.layer is not chosen


class Controls(widgets.QWidget):  # type: ignore[misc]
    changed = Signal()  # anything but the strength

    def __init__(self) -> None:
        super().__init__()
        self.verb = _choice({"Denoise": "denoise", "Deblur": "deblur", "Inpaint": "inpaint"})
        self.image, self.missing, self.psf = LayerChoice(False), LayerChoice(True), LayerChoice(True)
        self.prepare = widgets.QCheckBox("The PSF is a picture of a bead")
        self.psf.setToolTip("With none, and no microscope, it is estimated from the picture")
        self.microscope = _entry(
            "such as widefield:1.2,455,1.33",
            "widefield or confocal, then any of NA, emission in nm and immersion that the file lacks",
        )
        self.model = _choice({"TV": "tv", "TGV": "tgv", "Anisotropic TV": "tv-anisotropic"})
        self.noise = _choice({"Gaussian": "gaussian", "Photon counts": "poisson", "Impulses": "impulse"})
        self.sigma = _entry("estimated", "The standard deviation of the noise, if you know it")
        self.refine = widgets.QCheckBox(
            "Refine", toolTip="A second stage that keeps texture and leaves no stairs"
        )
        self.debias = widgets.QCheckBox(
            "Debias", toolTip="A second stage that gives objects back their light"
        )
        self.axes = _entry(
            "", "A letter for each axis. Z, Y and X are space, and any other counts separate images."
        )
        self.memory = _entry("what is free", "A budget such as 2GB, past which Apply works in tiles")
        self.slider = widgets.QSlider(Qt.Orientation.Horizontal, toolTip="A factor on the automatic weight")
        self.slider.setRange(-_NOTCHES * _DOUBLINGS, _NOTCHES * _DOUBLINGS)
        self.slider.setPageStep(_NOTCHES)
        self.previews = widgets.QCheckBox("Preview", checked=True)
        self.removed = widgets.QCheckBox("Show what was removed")
        self.figures, self.message = _text(), _text(styleSheet="color: #e3a617")
        self.apply, self.cancel = widgets.QPushButton("Apply"), widgets.QPushButton("Cancel")
        self.progress = widgets.QProgressBar()
        self.code = widgets.QPlainTextEdit(
            readOnly=True, placeholderText="Apply prints its call and its command"
        )
        self.code.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self._strength_label = widgets.QLabel()
        self._lay_out()
        for box in (self.verb, self.image, self.missing, self.psf, self.model, self.noise):
            box.currentIndexChanged.connect(self._on_change)
        for entry in (self.sigma, self.axes, self.microscope):
            entry.editingFinished.connect(self._on_change)
        for check in (self.prepare, self.refine, self.debias, self.previews):
            check.toggled.connect(self._on_change)
        self.slider.valueChanged.connect(self._label_strength)
        self._label_strength()
        self.set_busy(False)

    def _lay_out(self) -> None:
        self._inputs = widgets.QWidget()
        self._form = form = widgets.QFormLayout(self._inputs)
        form.setContentsMargins(0, 0, 0, 0)
        rows = {
            "Task": self.verb,
            "Image": self.image,
            "Mask": self.missing,
            "PSF": self.psf,
            "": self.prepare,
            "Microscope": self.microscope,
        }
        rows |= {"Model": self.model, "Noise": self.noise, "Noise level": self.sigma}
        for label, widget in (rows | {"Axes": self.axes, "Memory": self.memory}).items():
            form.addRow(label, widget)
        form.addRow(self._strength_label, self.slider)
        form.addRow(self.refine, self.debias)
        form.addRow(self.previews, self.removed)
        column = widgets.QVBoxLayout(self)
        for widget in (self._inputs, self.figures, self.message, self.apply, self.progress, self.cancel):
            column.addWidget(widget)
        column.addWidget(self.code, 1)
        self.setSizePolicy(widgets.QSizePolicy.Policy.Preferred, widgets.QSizePolicy.Policy.Expanding)
        self._show_relevant()

    def _show_relevant(self) -> None:
        verb = self.verb.currentData()
        rows = dict.fromkeys((self.psf, self.prepare), verb == "deblur")
        rows[self.microscope] = verb == "deblur" and self.psf.layer is None
        rows |= dict.fromkeys((self.noise, self.sigma, self.slider), verb != "inpaint")
        rows |= dict.fromkeys((self.refine, self.debias), verb == "denoise")
        for widget, shown in rows.items():
            for part in filter(None, (widget, self._form.labelForField(widget))):
                part.setVisible(shown)

    def _on_change(self, *_: object) -> None:
        self._show_relevant()
        self.changed.emit()

    def _label_strength(self, *_: object) -> None:
        self._strength_label.setText(f"Strength {self.strength:.2f}")

    def set_busy(self, busy: bool) -> None:
        self._inputs.setEnabled(not busy)
        for widget, shown in ((self.apply, not busy), (self.progress, busy), (self.cancel, busy)):
            widget.setVisible(shown)

    @property
    def strength(self) -> float:
        return float(f"{2 ** (self.slider.value() / _NOTCHES):.3g}")

    def settings(self) -> PanelSettings:
        sigma, memory = self.sigma.text().strip(), self.memory.text().strip()
        try:
            level = float(sigma.replace(",", ".")) if sigma else None
        except ValueError:
            raise ParameterError(f"the noise level must be a number, not {sigma!r}") from None
        if memory:
            parse_size("memory", memory)
        verb, model, noise = (box.currentData() for box in (self.verb, self.model, self.noise))
        axes, microscope = self.axes.text().strip(), self.microscope.text().strip()
        prepare, *stages = (box.isChecked() for box in (self.prepare, self.refine, self.debias))
        return PanelSettings(
            verb, model, noise, self.strength, level, axes, prepare, memory, microscope, *stages
        )

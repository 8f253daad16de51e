"""The dock widget: it keeps a preview up to date, and restores the whole layer on request."""

from __future__ import annotations

import functools
from typing import Any

from napari.layers import Image, Labels
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication

from . import layers, whole, wording
from .controls import Controls
from .overlay import Overlay
from .preview import Preview, Previewer
from .task import Task
from .worker import BackgroundJob, Cancelled, Outcome, Worker

_POLL = 80  # milliseconds between looks at the view and the layers, which change through dozens of events
_GRACE = 0.5  # seconds for which an outdated preview may go on, so that a moving slider still shows some


class Panel(Controls):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        # Plugins get a proxy, which would give a layer a new identity at every access.
        self._viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._overlay, self._worker = Overlay(self._viewer), Worker()
        self._previewer: Previewer | None = None
        self._preview: Preview | None = None
        self._applying: BackgroundJob | None = None
        self._watched: list[Any] = []  # the events of the layers in use
        self._stale = True  # whether the task must be read again
        self._seen: tuple[Any, Any] = (None, None)  # the layers' placement, and the view
        self._timer = QTimer(self, interval=_POLL)
        self._timer.timeout.connect(self._poll)
        self.changed.connect(self._invalidate)
        self.image.currentIndexChanged.connect(self.axes.clear)
        self.slider.valueChanged.connect(self._redraw)
        self.removed.toggled.connect(self._draw)
        self.apply.clicked.connect(self._start_applying)
        self.cancel.clicked.connect(self._worker.cancel)
        self.destroyed.connect(self._worker.cancel)
        QApplication.instance().aboutToQuit.connect(self._worker.cancel)
        self._offer_layers()

    @property
    def idle(self) -> bool:
        return self._worker.running is None and not self._stale

    def showEvent(self, event: Any) -> None:
        self._invalidate()
        self._timer.start()

    def hideEvent(self, event: Any) -> None:
        """A closed panel leaves no preview behind, but a minimised window is left alone."""
        if not event.spontaneous():
            self._timer.stop()
            self._watch([])
            self._forget()

    def _say(self, *texts: str) -> None:
        self.message.setText("\n".join(map(wording.sentence, texts)))

    def _offer_layers(self) -> None:
        every = [layer for layer in self._viewer.layers if layer is not self._overlay.layer]
        images, labels = ([one for one in every if isinstance(one, kind)] for kind in (Image, Labels))
        if self.image.offer(images, self._viewer.layers.selection.active):
            self.axes.clear()
            self._invalidate()
        if self.missing.offer(labels) | self.psf.offer(images):
            self._invalidate()

    def _watch(self, used: list[Any]) -> None:
        for event in self._watched:
            event.disconnect(self._invalidate)
        names = ("data", "paint", "labels_update")
        self._watched = [getattr(one.events, name) for one in used for name in names if name in one.events]
        for event in self._watched:
            event.connect(self._invalidate)

    def _invalidate(self, *_: object) -> None:
        self._stale = True

    def _forget(self) -> None:
        self._previewer = self._preview = None
        if self._applying is None:
            self._worker.cancel()
        self._overlay.remove()

    def _task(self) -> Task:
        return layers.task_of(self.settings(), self.image.layer, self.missing.layer, self.psf.layer)

    def _fail(self, error: Exception) -> None:
        self._preview = None
        self._overlay.remove()
        self.figures.clear()
        self._say(wording.fault(error))

    def _poll(self) -> None:
        try:
            self._look()
        except Exception as error:  # of any kind, it is a message
            self._forget()
            self._fail(error)

    def _look(self) -> None:
        if self._overlay.layer is not None and self._overlay.layer not in self._viewer.layers:
            self._overlay.layer = None
            self.previews.setChecked(False)
        self._offer_layers()
        if self._applying is not None:
            self.progress.setValue(round(100 * self._applying.share))
            return
        image, used = (
            self.image.layer,
            [box.layer for box in (self.image, self.missing, self.psf) if box.layer],
        )
        placement = list(map(layers.placement, used))
        before, self._seen = self._seen, (placement, image and layers.in_view(self._viewer, image))
        if self._stale or placement != before[0]:
            self._start_afresh(used)
        elif self._seen[1] != before[1]:
            self._redraw(grace=0.0)
        self._overlay.follow(image)

    def _start_afresh(self, used: list[Any]) -> None:
        self._stale, self._previewer = False, None
        self._watch(used)
        self.axes.setPlaceholderText(layers.guessed_axes(self.image.layer) if self.image.layer else "")
        if self.previews.isChecked():
            self._previewer = Previewer(self._task())
            self._redraw(grace=0.0)
        else:
            self._forget()

    def _redraw(self, _: object = None, grace: float = _GRACE) -> None:
        previewer, view, strength = self._previewer, self._seen[1], self.strength
        if previewer is not None and view is not None and self._applying is None:
            done = functools.partial(self._previewed, previewer)
            self._worker.submit(
                BackgroundJob(lambda job: previewer.solve(view, strength, job.check), done), grace
            )

    def _previewed(self, previewer: Previewer, outcome: Outcome) -> None:
        if previewer is not self._previewer or isinstance(outcome.error, Cancelled):
            return
        if outcome.error is not None:
            self._fail(outcome.error)
            return
        self._preview = preview = outcome.value
        self.figures.setText(wording.figures(preview.solution, preview.chosen))
        self._say(*preview.remarks, *wording.notes(preview.chosen, outcome.warned))
        self._draw()

    def _draw(self, *_: object) -> None:
        if self._preview is not None and not self._stale and self.image.layer in self._viewer.layers:
            self._overlay.show(self.image.layer, self._preview, self.removed.isChecked())

    def _start_applying(self) -> None:
        try:
            task = self._task()
        except Exception as error:
            self._fail(error)
            return
        done = functools.partial(self._applied, task, self.image.layer)
        self._applying = BackgroundJob(lambda job: whole.restore(task, job.report), done)
        self.progress.setValue(0)
        self.set_busy(True)
        self._worker.submit(self._applying)

    def _applied(self, task: Task, image: Any, outcome: Outcome) -> None:
        self._applying = None
        self.set_busy(False)
        if outcome.error is not None:
            self._say("cancelled" if isinstance(outcome.error, Cancelled) else wording.fault(outcome.error))
            return
        solution, text, store = outcome.value
        self.previews.setChecked(False)
        self._forget()
        name, metadata = f"{image.name} restored", {"gputv": text}
        self._viewer.add_image(solution.image, name=name, metadata=metadata, **layers.like(image))
        self.figures.setText(wording.figures(solution, solution if task.has_weight else None))
        stored = [f"the result is too large for memory, and is in {store}"] * bool(store)
        self._say(*stored, *wording.notes(solution, outcome.warned))
        self.code.setPlainText(text)
        print(text)

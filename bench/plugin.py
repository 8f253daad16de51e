"""How quickly the napari preview follows its slider, or the manual's screenshot. Needs a screen."""

from __future__ import annotations

import argparse
import functools
import statistics
import time
from pathlib import Path
from typing import Any

import napari
import numpy as np
from PIL import Image
from qtpy.QtCore import QEventLoop
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import gputv

from . import scenes
from .tables import table


def _settle(panel: Any, seconds: float = 0.0) -> None:
    """Sleeps between events, as napari's own loop does."""
    deadline = time.perf_counter() + seconds
    while time.perf_counter() < deadline or not panel.idle:
        QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)


def _opened(image: np.ndarray, **options: Any) -> tuple[Any, Any]:
    viewer = napari.Viewer()
    viewer.window.resize(1280, 760)
    panel = viewer.window.add_plugin_dock_widget("gputv")[1]
    viewer.add_image(image, **options)
    _settle(panel, 0.5)
    viewer.reset_view()
    _settle(panel, 1.0)
    return viewer, panel


def _cells(side: int = 512) -> np.ndarray:
    """Nuclei with bright spots, at a few photons to a pixel."""
    rng, (y, x), scene = np.random.default_rng(3), np.indices((side, side)), np.ones((side, side))
    for top, left in (
        rng.uniform(0, 1, (5, 5, 2)).reshape(-1, 2) * 40 + 30 + 100 * np.argwhere(np.ones((5, 5)))
    ):
        turn, (long, short) = rng.uniform(0, np.pi), rng.uniform(22, 42, 2)
        along = (y - top) * np.cos(turn) + (x - left) * np.sin(turn)
        across = (x - left) * np.cos(turn) - (y - top) * np.sin(turn)
        scene += rng.uniform(3, 8) * (np.hypot(along / long, across / short) < 1)
        scene += 12 * (np.hypot(along - rng.uniform(-12, 12), across - rng.uniform(-12, 12)) < 5)
    return rng.poisson(ndimage.gaussian_filter(scene, 1)).astype(np.float32)


def _picture(path: Path) -> None:
    """After Apply and with the preview on again, over the left of the image as it was."""
    cells = _cells()
    viewer, panel = _opened(cells, name="nuclei", colormap="magma", contrast_limits=(0, 20))
    panel.noise.setCurrentText("Photon counts")
    panel.slider.setValue(3)
    panel.apply.click()
    _settle(panel, 0.5)
    viewer.layers.pop()
    panel.previews.setChecked(True)
    _settle(panel, 0.5)
    viewer.add_image(cells[:, :200], name="as it was", colormap="magma", contrast_limits=(0, 20))
    _settle(panel, 0.5)
    Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)[..., :3]).save(path, quality=88)
    viewer.close()


def _row(image: np.ndarray, model: str, stride: int) -> list[str]:
    """Medians over a sweep from half the automatic weight to twice it and back, in turns with plain calls."""
    viewer, panel = _opened(image)
    panel.model.setCurrentText(model)
    _settle(panel, 0.5)
    assert viewer.layers[-1].data.shape == image.shape
    plain = functools.partial(gputv.denoise, image, model=model.lower())
    automatic, times = plain(full_output=True).weight, []
    for notch in [*range(-12, 12, stride), *range(12, -12, -stride)] * max(stride // 2, 1):
        began = time.perf_counter()
        panel.slider.setValue(notch)
        _settle(panel)
        viewer.window._qt_viewer.canvas.native.repaint()
        followed = time.perf_counter()
        _settle(panel, 0.1)
        began_plain = time.perf_counter()
        plain(panel.strength * automatic)
        times.append((followed - began, time.perf_counter() - began_plain))
    viewer.close()
    ratios = [preview / call for preview, call in times]
    medians = [f"{1e3 * statistics.median(column):.0f}" for column in zip(*times, strict=True)]
    return [model, str(stride), *medians, f"{statistics.median(ratios):.1f}", f"{max(ratios):.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path)
    if path := parser.parse_args().picture:
        _picture(path)
        return
    image = scenes.gaussian_noise(scenes.resized(scenes.load("camera"), (1024, 1024)), 0.1)
    rows = [_row(image, model, stride) for model, stride in (("TV", 1), ("TV", 6), ("TGV", 1))]
    print(table(["Model", "Notches moved", "Slider to canvas, ms", "Plain call, ms", "Ratio", "Worst"], rows))


if __name__ == "__main__":
    main()

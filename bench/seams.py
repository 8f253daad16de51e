"""How far the seams of one pass are from the minimiser, and from the same iterations in memory."""

from __future__ import annotations

import argparse
from pathlib import Path
from unittest import mock

import numpy as np
from PIL import Image

import gputv
from gputv._api.checking.arguments import check
from gputv._api.running.budget import bytes_in_memory
from gputv._tiles.one_pass import solve as one_pass

from . import scenes
from .tables import table


def _row(image: np.ndarray, weight: float, model: str) -> tuple[list[str], np.ndarray]:
    """The figures are over the image's range. The picture is a slice of the difference, white at 1e-3."""
    problem = gputv.Problem(image, weight, model=model)
    with mock.patch.object(one_pass, "_through", wraps=one_pass._through) as passes:
        tiled = gputv.solve(problem, memory=bytes_in_memory(check(problem)) // 4, backend="native")
    work = passes.call_args.args[0]
    alike, exact = gputv.solve(problem, tol=0, max_iter=work.iterations), gputv.solve(problem, tol=1e-5)
    beside = np.zeros(image.shape, bool)
    for axis, side in enumerate(work.seams.tiling.core):
        for start in range(side, image.shape[axis], side):
            beside.swapaxes(0, axis)[start - 1 : start + 1] = True
    moved, errors, usual = (
        (a - b)[beside] / np.ptp(image) for a, b in ((tiled, alike), (tiled, exact), (alike, exact))
    )
    figures = [abs(moved).max(), *[np.sqrt(np.mean(each**2)) for each in (moved, errors, usual)]]
    shown = ((tiled - alike) / np.ptp(image))[tuple(n // 3 for n in image.shape[:-2])]
    return [" x ".join(map(str, work.seams.counts)), *[f"{value:.1e}" for value in figures]], shown


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", type=Path, help="a folder for the differences")
    folder, plane = parser.parse_args().pictures, scenes.resized(scenes.load("camera"), (1500, 1500))
    rows = []
    for name, clean, weight in (("1500²", plane, 0.04), ("200³", scenes.cells(200), 0.03)):
        for model in ("tv", "tgv"):
            figures, shown = _row(scenes.gaussian_noise(clean, 0.05), weight, model)
            rows.append([f"{model.upper()}, {name}, weight {weight}", *figures])
            if folder is not None:
                grey = np.rint(127.5 * (1 + 1e3 * shown)).clip(0, 255).astype(np.uint8)
                Image.fromarray(grey).save(folder / f"{model}-{clean.ndim}d.png")
    header = ["Tiles", "Moved by the seam: most", "RMS", "RMS from the minimiser", "The same in memory"]
    print(table(["Noise 0.05, a quarter of the memory", *header], rows))


if __name__ == "__main__":
    main()

"""How near the default call comes, inside a hole, to a run of 20,000 iterations."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

import gputv

from . import scenes
from .tables import table


def _cases() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    for name, top, left in [
        ("camera", 90, 70),
        ("camera", 30, 100),
        ("astronaut", 120, 31),
        ("coins", 40, 60),
    ]:
        image = 255 * scenes.load(name)[::2, ::2]
        hole = np.zeros(image.shape, bool)
        hole[top : top + 64, left : left + 64] = True
        yield f"{name} at half size, 64² at ({top}, {left})", image, hole
    y, x = np.indices((512, 512), np.float32)
    yield "A tilted plane of 512², 200 across", 0.2 * x + 0.3 * y, np.hypot(x - 256, y - 250) < 100


def main() -> None:
    rows = []
    for name, image, hole in _cases():
        row = [name]
        for model in ("tv", "tgv"):
            began, found = time.perf_counter(), gputv.inpaint(image, hole, model=model, full_output=True)
            seconds = time.perf_counter() - began
            wrong = (found.image - gputv.inpaint(image, hole, model=model, tol=0))[hole]
            row += [f"{found.iterations}, {1000 * seconds:.0f} ms", f"{np.sqrt(np.mean(wrong**2)):.2f}"]
        rows.append(row)
    print(table(["Hole", "TV: iterations and time", "RMS error, of 255", "TGV", "RMS error"], rows))


if __name__ == "__main__":
    main()

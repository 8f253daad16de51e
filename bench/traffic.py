"""What tiles cost at a tenth of the memory that a solve needs: reads, writes and CPU time. For Linux."""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import gputv
from gputv._api.checking.arguments import check
from gputv._api.running.budget import bytes_in_memory
from gputv._tiles.file_array import FileArray

from . import scenes
from .tables import table


def _written() -> int:
    """Bytes, as the kernel counts them: to any file, through a call or a map."""
    return int(
        dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())["write_bytes"]
    )


def _row(image: np.ndarray, weight: float | None, model: str, folder: Path) -> list[str]:
    problem, reads, read = gputv.Problem(image, weight, model=model), [0], FileArray.__getitem__

    def counted(self: FileArray, index: Any) -> np.ndarray:
        block = read(self, index)
        reads[0] += block.nbytes * (Path(self.path).name == "in.npy")
        return block

    began = time.process_time()
    gputv.solve(problem, backend="native")
    in_memory = time.process_time() - began
    np.save(folder / "in.npy", image)
    given = FileArray.wrapping(np.load(folder / "in.npy", mmap_mode="r"))  # as the command reads it
    out = np.lib.format.open_memmap(folder / "out.npy", "w+", image.dtype, image.shape)
    memory, before, began = bytes_in_memory(check(problem)) // 10, _written(), time.process_time()
    with mock.patch.object(FileArray, "__getitem__", counted):
        gputv.denoise(given, weight, model=model, out=out, memory=memory, backend="native")
    shares = reads[0] / image.nbytes, (_written() - before) / image.nbytes
    slower = (time.process_time() - began) / in_memory
    return [f"{x:.2f}" for x in (*shares, slower)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--image", default="camera")
    plane = scenes.resized(scenes.load(parser.parse_args().image), (6000, 6000))
    bodies = scenes.cells(320, 0) * (0.5 + np.stack([plane[z : z + 320, :320] for z in range(320)]))
    walls = np.stack([plane[::16, ::16][z // 8 : z // 8 + 320, :320] for z in range(320)])
    rows = []
    for name, clean in (("6000²", plane), ("bodies, 320³", bodies), ("walls, 320³", walls)):
        image = scenes.gaussian_noise(clean, 0.05)
        for model, weight in (("tv", None), ("tv", 0.03), ("tgv", None)):
            with tempfile.TemporaryDirectory() as folder:
                figures = _row(image, weight, model, Path(folder))
            rows.append([f"{model.upper()}, {name}, weight {weight or 'automatic'}", *figures])
    print(table(["Noise 0.05", "Read", "Written", "CPU time over that in memory"], rows))


if __name__ == "__main__":
    main()

"""What maps, a fourth axis, complex values and gradients cost, beside the plain call. It needs PyTorch."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch

import gputv
import gputv.torch
from gputv._system.timing import race

from . import scenes
from .tables import table


def _cases(noisy: np.ndarray) -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    """Each with the arguments that it changes, and those of its plain call."""
    y, x = np.indices(noisy.shape, np.float32) / len(noisy) * 2 - 1
    for keyword in ("weight_map", "confidence"):
        for factor in (3, 30):
            yield f"`{keyword}` from 1/{factor} to {factor}", {keyword: factor**x}, {}
    yield "`weight_map` with a disk of zeros", {"weight_map": np.hypot(x, y) > 0.5}, {}
    yield (
        "Complex, over two real channels",
        {"image": noisy + 1j * noisy.T},
        {
            "image": np.stack([noisy, noisy.T]),
            "channel_axis": 0,
        },
    )
    frames = scenes.gaussian_noise(np.stack([np.roll(scenes.cells(64), t // 4, 2) for t in range(8)]), 0.1)
    yield "8 x 64³, over its frames as a batch", {"image": frames}, {"image": frames, "batch_axis": 0}


def _with_gradients(image: np.ndarray, model: str) -> None:
    tensor, weight = torch.tensor(image, requires_grad=True), torch.tensor(0.1, requires_grad=True)
    gputv.torch.denoise(tensor, weight, model=model).square().sum().backward()


def main() -> None:
    noisy, rows = scenes.gaussian_noise(scenes.load("camera"), 0.1), []
    for name, *changes in _cases(noisy):
        rows.append([name])
        for model in ("tv", "tgv"):
            usual = {"image": noisy, "weight": 0.1, "model": model, "full_output": True}
            calls = [partial(gputv.denoise, **usual | change) for change in changes]
            (slow, quick), (more, fewer) = race(*calls, rounds=2), [call().iterations for call in calls]
            rows[-1] += [f"{slow / quick:.1f}", f"{more} / {fewer}"]
    rows.append(["Forward and backward in PyTorch"])
    for model in ("tv", "tgv"):
        slow, quick = race(
            partial(_with_gradients, noisy, model), partial(gputv.denoise, noisy, 0.1, model=model)
        )
        rows[-1] += [f"{slow / quick:.1f}", ""]
    print(table(["Case", "TV: time over the plain call's", "Iterations", "TGV", "Iterations"], rows))


if __name__ == "__main__":
    main()

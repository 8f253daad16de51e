"""What the tests of the volume formats share."""

import json
from pathlib import Path

import numpy as np
import pytest

import gputv

from ..samples import scene

VOLUME = (1000 * scene((8, 60, 64), 0.1)).astype(np.float32)
FILM = np.stack([VOLUME, 2000 - VOLUME])
SMOOTHLY = ["--weight", 80, "--tol", 0, "--max-iter", 12]
STREAMED = ["--memory", "900KB"]  # too little for the volume, which is then solved in tiles
either_way = pytest.mark.parametrize("budget", [[], STREAMED], ids=["whole", "streamed"])


def denoised(array, **options):
    """What the Python call gives for `SMOOTHLY`. It must differ from the input, or a copy would pass."""
    result = gputv.denoise(array, 80, tol=0, max_iter=12, **options)
    assert np.nanmax(abs(result.astype(complex) - array)) > 10
    return result


def close(found, wanted, atol=0.02):
    assert found.shape == wanted.shape
    np.testing.assert_allclose(found, wanted, atol=atol, rtol=0)


def info(run, *arguments):
    return json.loads(run("info", *arguments, "--json").stdout)


def contents(folder="."):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}

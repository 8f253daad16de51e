"""Lists what is installed, and checks that every back end gives the same answers."""

from __future__ import annotations

import importlib.metadata
import platform
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import __version__
from .._api.checking.devices import choose_backend
from .._api.problem import Problem
from .._api.solve import solve
from .._backends.base import Backend
from .._diagnostics.errors import BackendUnavailable
from .._problems.models import MODELS
from .._problems.sizes import format_size
from .._system.cores import has_mixed_cores
from .._system.threads import get_threads

_PACKAGES = (
    "numpy",
    "scipy",
    "pillow",
    "tifffile",
    "imagecodecs",
    "cupy-cuda12x",
    "cupy-cuda13x",
    "cupy",
    "dask",
    "zarr",
    "matplotlib",
    "nibabel",
    "mrcfile",
    "h5py",
    "astropy",
    "pydicom",
)
_AGREEMENT = 1e-3  # of an image from 0 to 1, in float32


def _problems() -> dict[str, Problem]:
    rng = np.random.default_rng(0)
    image, hidden, kernel = rng.random((37, 71), np.float32), rng.random((37, 71)) < 0.3, rng.random((3, 4))
    problems = {name: Problem(image, 0.2, model=name) for name in MODELS}
    for model in ("tv", "tgv"):
        problems |= {
            f"{model}, {noise} noise": Problem(image, 0.6, model=model, noise=noise)
            for noise in ("impulse", "poisson", "mixed")
        }
        problems |= {
            f"{model}, blur": Problem(image, 0.02, model=model, psf=kernel),
            f"{model}, mask": Problem(image, 0.2, model=model, missing=hidden),
            f"{model}, colour": Problem(rng.random((21, 37, 3), np.float32), 0.2, model=model),
            f"{model}, volume": Problem(rng.random((5, 9, 35), np.float32), 0.2, model=model),
        }
    return problems


def describe(backend: Any) -> str:
    if backend.name == "numpy":
        return "plain array code"
    if backend.name == "native":
        code = backend.instructions if backend.module.VECTORISED else "scalar code"
        return f"{code}, {get_threads()} threads" + " on cores of mixed speeds" * has_mixed_cores()
    runtime = backend.xp.cuda.runtime
    devices = [runtime.getDeviceProperties(index) for index in range(runtime.getDeviceCount())]
    listed = [
        f"{d['name'].decode()} (sm_{d['major']}{d['minor']}, {format_size(d['totalGlobalMem'])})"
        for d in devices
    ]
    return f"driver {runtime.driverGetVersion()}, {'; '.join(listed)}"


def run(say: Callable[[str], None]) -> bool:
    """Returns whether the available back ends all agree."""
    say(f"gputv {__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}")
    installed = {d.name.lower(): d.version for d in importlib.metadata.distributions() if d.name}
    say(", ".join(f"{name} {installed[name]}" for name in _PACKAGES if name in installed) + "\n")
    backends: list[Backend] = []
    for name in ("numpy", "native", "cuda"):
        try:
            backends.append(choose_backend(name, 0, None, transforms=True))
            say(f"{name:7} available: {describe(backends[-1])}")
        except BackendUnavailable as error:
            say(f"{name:7} unavailable: {error}")
    if len(backends) == 1:
        return True
    say(
        f"\n{'Largest difference from numpy':31}" + "".join(f"{backend.name:>10}" for backend in backends[1:])
    )
    agreed = True
    for name, problem in _problems().items():
        wanted, *found = (solve(problem, backend=backend.name, tol=0, max_iter=10) for backend in backends)
        differences = [float(abs(image - wanted).max()) for image in found]
        agreed &= (close := all(difference < _AGREEMENT for difference in differences))
        say(
            f"  {name:29}"
            + "".join(f"{difference:10.0e}" for difference in differences)
            + "  MISMATCH" * (not close)
        )
    say("\nThe back ends agree." if agreed else "\nThe back ends disagree. Please report this output.")
    return agreed

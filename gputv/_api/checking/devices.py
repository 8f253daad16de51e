"""What ``backend="auto"`` means."""

from __future__ import annotations

import functools
import importlib.util
import sys
import warnings

import numpy as np

from ..._backends.arrays import to_host
from ..._backends.base import Backend
from ..._backends.selection import host_backend, select
from ..._backends.stages.data import Loss
from ..._diagnostics.errors import BackendUnavailable
from ..._problems.energy import DataTerm, Energy
from ..._problems.regularisers import TotalVariation
from ..._problems.summary import summarise
from ..._solvers.driver import Stopping
from ..._solvers.methods.automatic import Automatic
from ..._solvers.minimise import minimise

# Below this many values, the transfers and the launches cost more than a GPU saves.
_LEAST_FOR_GPU = 1 << 20


def choose_backend(name: str, size: int, device: int | None, transforms: bool) -> Backend:
    """For ``size`` values that are on that GPU, or else on the host. ``transforms`` if they need FFTs."""
    if name == "auto":
        wanted = device is not None or (
            size >= _LEAST_FOR_GPU and ("cupy" in sys.modules or importlib.util.find_spec("cupy"))
        )
        return (_trusted(device, transforms) if wanted else None) or host_backend()
    backend = select(name, device)
    if name == "cuda" and transforms:
        from ..._backends.cuda.availability import check_fft

        check_fft()
    return backend


def _tiny_solve(backend: Backend) -> np.ndarray:
    """An image that spans several tiles, followed by its energy and gap."""
    data = np.random.default_rng(0).random((1, 1, 37, 71), np.float32)
    term = DataTerm(backend.adopt(data), Loss(l2=1.0), summarise(data, 0.0, 1.0, False))
    found = minimise(Energy((term,), TotalVariation(0.2), (1.0, 1.0)), backend, Automatic(), Stopping(0.0, 5))
    last = found.run.history[-1]
    return np.append(to_host(found.image), [last.energy, last.gap])


@functools.cache
def _trusted(device: int | None, transforms: bool) -> Backend | None:
    try:
        backend = choose_backend("cuda", 0, device, transforms)
        with backend.active():
            if np.allclose(_tiny_solve(backend), _tiny_solve(Backend()), rtol=1e-3, atol=1e-4):
                return backend
        reason = (
            "a test solve on the GPU disagrees with the CPU's; please report the output of `gputv doctor`"
        )
    except BackendUnavailable as error:
        reason = str(error)
    except Exception as error:  # whatever goes wrong on a device, the CPU can still do the work
        reason = f"a test solve on the GPU failed ({error!r}); please report the output of `gputv doctor`"
    warnings.warn(f"gputv continues on the CPU: {reason}", stacklevel=2)
    return None

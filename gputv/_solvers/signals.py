"""TV denoising of a signal with Gaussian noise, which needs no iterations."""

from __future__ import annotations

import numpy as np

from .._backends.arrays import Array, to_host
from .._backends.base import Backend
from .._backends.selection import host_backend
from .._problems.energy import Energy
from .certificates.base import Assessment, Progress
from .certificates.judge import Judge


def is_signal(energy: Energy) -> bool:
    fit, regulariser = energy.fits[0], energy.regulariser
    if fit.data.size != max(fit.data.shape[2:]) or energy.blurred or energy.constrained:
        return False
    if energy.mapped or int(np.argmax(energy.grid.shape)) not in energy.grid.linked:
        return False
    plain = regulariser.order == 1 and not regulariser.gamma and regulariser.shift is None
    return plain and not (fit.fidelity.l1 or fit.fidelity.poisson or fit.summary.incomplete)


def solve_signal(energy: Energy, backend: Backend) -> tuple[Array, Assessment]:
    """The minimiser, with the gap that the usual certificate finds for it. Bounds only clip it."""
    # Each sample waits for the one before, so a GPU leaves this to the host.
    host = host_backend() if backend.name == "cuda" else backend
    fit, grid, weight = energy.fits[0], energy.grid, energy.regulariser.weight
    data, axis = to_host(fit.data).astype(np.float64), int(np.argmax(grid.shape))
    stiffness = fit.fidelity.l2 * grid.spacing[axis]
    exact = host.denoised_line(data.ravel(), weight / stiffness).reshape(data.shape)
    flux = np.zeros(grid.field_shape("vector"))
    flux[axis] = np.clip(stiffness * np.cumsum(exact - data), -weight, weight).reshape(grid.shape)
    flux[axis].flat[-1] = 0
    double = energy._replace(fits=(fit._replace(data=data),), narrow=energy.result_dtype == np.float32)
    judge = Judge(double, host.workspace(grid, data.dtype))
    judge.store(exact, flux)
    found = judge.assess(Progress(0))
    return backend.adopt(judge.image().astype(energy.dtype)), found

"""TV denoising of a signal with Gaussian noise, which needs no iterations."""

from __future__ import annotations

import numpy as np

from .._backends.arrays import Array, to_host
from .._backends.base import Backend
from .._backends.selection import host_backend
from .certificates.base import Assessment, Progress
from .certificates.judge import Judge
from .methods.base import Plan


def solve_signal(plan: Plan, backend: Backend) -> tuple[Array, Assessment]:
    """The minimiser, with the gap that the usual certificate finds for it. Bounds only clip it."""
    # Each sample waits for the one before, so a GPU leaves this to the host.
    host = host_backend() if backend.name == "cuda" else backend
    energy = plan.energy
    term, grid, weight = energy.direct, energy.grid, energy.regulariser.weight
    data, axis = to_host(term.data).astype(np.float64), int(np.argmax(grid.shape))
    stiffness = term.loss.l2 * grid.spacing[axis]
    exact = host.denoised_line(data.ravel(), weight / stiffness).reshape(data.shape)
    dual_p = np.zeros(grid.field_shape("vector"))
    dual_p[axis] = np.clip(stiffness * np.cumsum(exact - data), -weight, weight).reshape(grid.shape)
    dual_p[axis].flat[-1] = 0
    double = energy.with_term(data=data).replace(to_float32=energy.result_dtype == np.float32)
    judge = Judge(double, host.workspace(grid, data.dtype), plan.certificate)
    judge.store(exact, dual_p)
    found = judge.assess(Progress(0))
    return backend.adopt(judge.image().astype(energy.dtype)), found

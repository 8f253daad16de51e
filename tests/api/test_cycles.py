"""A solve's arrays are freed as it returns. A cycle would hold them, on a GPU too, until a collection."""

import gc

import numpy as np
import pytest

import gputv

from ..samples import ODD_PSF, holes, scene

IMAGE = scene((12, 13)).astype(np.float32)
OPTIONS = [
    {},
    {"weight": None},
    {"weight": None, "rule": "discrepancy"},
    {"weight": 30.0},
    {"model": "tgv"},
    {"noise": "poisson"},
    {"missing": holes(IMAGE.shape)},
    {"batch_axis": 0},
    {"psf": ODD_PSF},
    {"psf": ODD_PSF, "model": "tgv"},
    {"psf": ODD_PSF, "noise": "poisson"},
    {"psf": ODD_PSF, "weight": None, "rule": "discrepancy"},
    {"psf": ODD_PSF, "method": "chambolle-pock"},
    {"psf": ODD_PSF, "method": "subspace"},
    {"method": "chambolle-pock"},
    {"method": "dr-pcg"},
    {"method": "subspace"},
    {"method": "newton", "model": "huber"},
    {"method": gputv.PDR(preconditioner="ssor")},
    {"method": gputv.PDR(preconditioner="exact")},
    {"method": gputv.PDR(ergodic=True)},
    {"memory": "3MB", "image": scene((300, 300)).astype(np.float32)},
]


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "-".join(options))
def test_no_cycle_holds_anything_of_a_solve(backend, options):
    def solve():
        verb = gputv.deblur if "psf" in options else gputv.denoise
        verb(
            **{"image": IMAGE, "weight": 0.1} | options, backend=backend, tol=0, max_iter=2, full_output=True
        )

    solve()  # imports and compiles leave cycles of their own
    gc.collect(1)
    gc.disable()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        solve()
        gc.collect(0)
        held = [item for item in gc.garbage if str(getattr(item, "__module__", "")).startswith("gputv")]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
        gc.enable()
    assert not held

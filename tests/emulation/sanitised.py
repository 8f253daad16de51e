"""Run by a test, under AddressSanitizer: some solves, and then a launch on an array that is too short."""

import numpy as np

import gputv
from gputv._backends.grid import Grid
from gputv._backends.selection import select
from gputv._backends.stages.repair import excess_v

from . import gpu

with gpu.switched_on() as cupy:
    cupy.cuda.set_allocator(None)  # a pool would hide the ends of the arrays
    for shape, model in [((117, 120), "tv"), ((33, 65), "tgv"), ((3, 45, 125), "tv")]:
        image = np.random.default_rng(0).random(shape, np.float32)
        method = gputv.PDR(sweeps=4 - len(shape))
        gputv.denoise(image, 0.5, model=model, method=method, tol=0, max_iter=3, backend="cuda")
    gputv.deblur(image[0, :9, :14], np.ones((3, 2)) / 6, 0.5, tol=0, max_iter=2, backend="cuda")
    print("the kernels are clean", flush=True)
    work = select("cuda").workspace(Grid((40, 40), 1, (1.0, 1.0), 1), np.dtype(np.float32))
    work["dual_p"] = cupy.ndarray((2, 1, 40, 40), np.float32, cupy.cuda.alloc(4 * 3100))
    work.allocate(dual_v="scalar")
    work.submit([excess_v("dual_p", "dual_v")(low=0.0, high=0.0)])
    work.flush()

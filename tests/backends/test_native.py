import concurrent.futures
import multiprocessing
import os
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import gputv
from gputv._api.checking import devices
from gputv._backends.grid import Grid
from gputv._backends.native import NativeBackend
from gputv._backends.stages.repair import excess_v

from ..samples import scene

pytestmark = pytest.mark.usefixtures("native")


@pytest.mark.parametrize(
    "shape",
    [(1, 2), (2, 1), (3, 17), (67, 33), (150, 1100), (1, 5000), (40, 70, 9), (9, 11, 400), (90, 80, 3)],
)
@pytest.mark.parametrize(("model", "noise"), [("tv", "gaussian"), ("tgv", "impulse")])
def test_fused_iterates_equal_plain_ones_for_any_thread_count(shape, model, noise, threads):
    def run(backend):
        return gputv.denoise(
            scene(shape), 0.5, model=model, noise=noise, tol=0, max_iter=9, backend=backend, full_output=True
        )

    plain, results = run("numpy"), []
    for count in (1, 2, 3, 8):
        threads(count)
        results.append(found := run("native"))
        np.testing.assert_allclose(found.image, plain.image, atol=1e-12)
        assert (found.energy, found.gap) == pytest.approx((plain.energy, plain.gap), rel=1e-8)
        assert np.array_equal(found.image, results[0].image)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_set_of_instructions_agrees(monkeypatch, instructions, dtype):
    image = scene((45, 51)).astype(dtype)
    best = gputv.denoise(image, 0.1, model="tgv", tol=0, max_iter=20)
    monkeypatch.setattr(devices, "host_backend", lambda: NativeBackend(instructions))
    np.testing.assert_allclose(
        gputv.denoise(image, 0.1, model="tgv", tol=0, max_iter=20), best, atol=50 * np.finfo(dtype).eps
    )


@pytest.mark.parametrize(
    "bad",
    [
        np.zeros((2, 1, 4, 6)),
        np.zeros((1, 1, 4, 5)),
        np.zeros((2, 1, 4, 5), "f4"),
        np.zeros((2, 1, 4, 10))[..., ::2],
        [0.0],
    ],
)
def test_the_kernels_refuse_a_wrong_array(bad):
    work = NativeBackend().workspace(Grid((4, 5), 1, (1.0, 1.0), 1), np.dtype(float))
    work["dual_p"], work["dual_v"] = bad, np.zeros((1, 1, 4, 5))
    work.submit([excess_v("dual_p", "dual_v")(low=0.0, high=0.0)])
    with pytest.raises(ValueError, match="field"):
        work.flush()


def _solve(seed):
    return gputv.denoise(scene((300, 300), seed=seed), 0.1)


def test_concurrent_calls():
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        together = list(pool.map(_solve, range(8)))
    assert all(np.array_equal(found, _solve(seed)) for seed, found in enumerate(together))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_the_threads_survive_fork(threads):
    threads(3)
    wanted = _solve(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(_solve, (0,)).get(60), wanted)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_an_endless_solve():
    code = (
        "import gputv, numpy, os, signal, threading; signal.signal(2, signal.default_int_handler);"
        "threading.Timer(0.5, os.kill, (os.getpid(), 2)).start();"
        "gputv.denoise(numpy.random.rand(900, 900), 0.1, tol=0, max_iter=10**9)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60)
    assert done.returncode == -signal.SIGINT


def test_the_thread_setting(monkeypatch, threads):
    monkeypatch.setenv("GPUTV_THREADS", "5")
    assert gputv.get_threads() == 5
    threads(2)
    assert gputv.get_threads() == 2
    threads(None)
    monkeypatch.setenv("GPUTV_THREADS", "many")
    with pytest.raises(ValueError, match="GPUTV_THREADS"):
        gputv.get_threads()


@pytest.mark.parametrize(("model", "arrays"), [("tv", 4.2), ("tgv", 14.2)])
def test_the_arrays_that_a_solve_allocates(model, arrays):
    image = scene((700, 700)).astype(np.float32)
    tracemalloc.start()
    gputv.denoise(image, 0.1, model=model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < arrays * image.nbytes


def test_importing_is_light():
    code = (
        "import gputv, sys; print([m for m in ('cupy', 'scipy', 'dask', 'PIL', 'click') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"

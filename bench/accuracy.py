"""Time to equal accuracy beside other tools.

gputv's time is the whole call with its gap checks, at the loosest tolerance on a ladder that is accurate
enough. A peer runs the least number of iterations that is, with no checks of its own.
"""

from __future__ import annotations

import importlib
import importlib.util
import itertools
import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import gputv
from gputv._backends.arrays import to_host
from gputv._backends.base import Backend
from gputv._problems.convolution import Blur
from gputv._system.timing import race

from . import plain, scenes
from .searching import least_count

_RMS = 1e-3
_LADDER = [0.1 * 0.85**step for step in range(80)]


def _rms(image: Any, wanted: np.ndarray) -> float:
    return float(np.sqrt(np.mean((to_host(image) - wanted) ** 2)))


def _nth(iterates: Callable[[], Iterator[np.ndarray]], count: int) -> np.ndarray:
    return next(itertools.islice(iterates(), count - 1, None))


def _first(
    iterates: Callable[[], Iterator[np.ndarray]], good: Callable[[Any], bool], most: int = 5000
) -> int | None:
    return next((count for count, u in enumerate(itertools.islice(iterates(), most), 1) if good(u)), None)


def _compare(
    name: str,
    peer: str,
    ours: Callable[..., Any],
    theirs: Callable[[int], Any],
    count: int | None,
    good: Callable[[Any], bool],
) -> dict[str, Any]:
    row: dict[str, Any] = {"problem": name, "peer": peer, "peer_iterations": count}
    if count is not None:
        tol = next(tol for tol in _LADDER if good(ours(tol=tol)))
        row["seconds"], row["peer_seconds"] = race(partial(ours, tol=tol), partial(theirs, count))
        row |= {"tol": tol, "iterations": ours(tol=tol, full_output=True).iterations}
    return row


def _enough(good: Callable[[Any], bool], run: Callable[[int], Any], count: int) -> bool:
    return good(run(count))


def _near(wanted: np.ndarray, limit: float = _RMS) -> Callable[[Any], bool]:
    return lambda image: _rms(image, wanted) <= limit


def _tv(f: np.ndarray, weight: float, backend: str, every_peer: bool) -> Iterator[dict[str, Any]]:
    from skimage import restoration

    wanted = gputv.denoise(f.astype(float), weight, tol=2e-7)
    name, good, ours = (
        f"TV, weight {weight}",
        _near(wanted),
        partial(gputv.denoise, f, weight, backend=backend),
    )
    peers: dict[str, Callable[[int], Any]] = {
        "scikit-image Chambolle": lambda n: restoration.denoise_tv_chambolle(f, weight, 0, n)
    }
    if every_peer:
        os.environ.setdefault("CUPY_PYLOPS", "0")  # with CuPy present, PyLops would need cuBLAS
        pyproximal = importlib.import_module("pyproximal")
        peers["PyProximal"] = lambda n: (
            pyproximal.TV(f.shape, weight, niter=n, rtol=0).prox(f.ravel(), 1.0).reshape(f.shape)
        )
    if backend == "cuda" and importlib.util.find_spec("cucim"):
        cucim, cupy = (importlib.import_module(module) for module in ("cucim.skimage.restoration", "cupy"))
        peers["cuCIM"] = lambda n: cucim.denoise_tv_chambolle(cupy.asarray(f), weight, 0, n).get()
    for peer, theirs in peers.items():
        yield _compare(name, peer, ours, theirs, least_count(partial(_enough, good, theirs), 4096), good)
    if every_peer:
        # Its boundary differs, so it settles some way from the minimiser. It gets its best weight and count.
        def bregman(factor: float, count: int) -> np.ndarray:
            return restoration.denoise_tv_bregman(f, factor / weight, count, 0)

        error, factor = min((_rms(bregman(factor, 100), wanted), factor) for factor in (0.5, 1.0, 2.0))
        good, theirs = _near(wanted, 1.1 * error), partial(bregman, factor)
        yield _compare(
            f"{name}, to RMS {1.1 * error:.1g}",
            "scikit-image Bregman",
            ours,
            theirs,
            least_count(partial(_enough, good, theirs)),
            good,
        )


def _impulse(clean: np.ndarray, backend: str) -> dict[str, Any]:
    cv2, f = (
        importlib.import_module("cv2"),
        np.rint(255 * scenes.salt_and_pepper(clean, 0.25)).astype(np.uint8),
    )

    def energy(u: np.ndarray) -> float:
        return float(abs(u.astype(float) - f).sum() + plain.lengths(plain.gradient(u.astype(float))).sum())

    def theirs(count: int) -> np.ndarray:
        cv2.denoise_TVL1([f], result := np.zeros_like(f), 1.0, count)
        return result

    target = energy(theirs(300))
    ours = partial(gputv.denoise, f, 1.0, noise="impulse", backend=backend)
    return _compare("L1-TV, to the peer's energy", "OpenCV", ours, theirs, 300, lambda u: energy(u) <= target)


def measure(clean: np.ndarray, backend: str) -> Iterator[dict[str, Any]]:
    f, peer = scenes.gaussian_noise(clean, 0.1), "NumPy Chambolle-Pock"
    yield from _tv(f, 0.1, backend, True)
    yield from _tv(f, 0.3, backend, False)

    good, iterates = (
        _near(gputv.denoise(f.astype(float), 0.1, model="tgv", tol=2e-6)),
        partial(plain.tgv, f, 0.1),
    )
    ours = partial(gputv.denoise, f, 0.1, model="tgv", backend=backend)
    yield _compare("TGV, weight 0.1", peer, ours, partial(_nth, iterates), _first(iterates, good), good)
    yield _impulse(clean, backend)

    psf = gputv.psf.motion(21, 20)
    blurred = scenes.gaussian_noise(scenes.blurred(clean, psf, periodic=True), 0.01)
    good = _near(gputv.deblur(blurred.astype(float), psf, 0.001, boundary="periodic", tol=1e-5))
    transfer = Blur(psf, f.shape, f.dtype, Backend()).transfer
    tried = [partial(plain.deblur, blurred, transfer, 0.001, step) for step in (2.0, 6.0, 18.0)]
    count, best = min((_first(iterates, good, 600) or 600, index) for index, iterates in enumerate(tried))
    ours = partial(gputv.deblur, blurred, psf, 0.001, boundary="periodic", backend=backend)
    yield _compare("Periodic TV deblurring", peer, ours, partial(_nth, tried[best]), count, good)

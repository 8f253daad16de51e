"""What is plainly wrong with a PSF, and what is only wasteful."""

from __future__ import annotations

import numpy as np

from .._diagnostics.messages import Keyword, Message

_FEWEST_CUT = 512  # zeros. Fewer cost little, and they are part of the documented energy.
_REMEDY = Message(Keyword("prepare_psf", in_python="gputv.psf.prepare"), " mends a picture of a bead")


def shell(psf: np.ndarray) -> np.ndarray:
    """The values on the border of each axis that is long enough to have one."""
    faces = [psf.take(end, axis).ravel() for axis, n in enumerate(psf.shape) if n > 2 for end in (0, -1)]
    return np.concatenate(faces) if faces else np.zeros(2)


def trimmed(psf: np.ndarray) -> np.ndarray:
    """Without the zeros around it, if they are most of it. Its origin stays at ``size // 2``."""
    box = []
    for n, used in zip(psf.shape, np.nonzero(psf), strict=True):
        before, after = n // 2 - int(used.min()), int(used.max()) - n // 2
        half = max(before, after, 0)
        box.append(slice(n // 2 - half, min(n // 2 + half + 1, n)))
    inner = psf[tuple(box)]
    return inner.copy() if psf.size - inner.size >= max(_FEWEST_CUT, inner.size) else psf


def is_wrapped(psf: np.ndarray) -> bool:
    """Whether its light is in the corners, where an FFT wants the origin, and falls away from them."""
    long = [axis for axis, n in enumerate(psf.shape) if n >= 5]
    if not long or psf.flat[0] < 0.5 * psf.max() or psf[tuple(n // 2 for n in psf.shape)] > 0.05 * psf.max():
        return False
    # A path of shake may end in one corner, but does not go on in the opposite one.
    wraps = (
        any(np.take(psf, -1, axis).flat[0] > 0.01 * psf.max() for axis in long) or psf[(-1,) * psf.ndim] > 0
    )
    middle = tuple(slice(n // 4, n - n // 4) if n >= 5 else slice(None) for n in psf.shape)
    return bool(wraps and np.fft.fftshift(psf)[middle].sum() > 0.7 * psf.sum() > 7 * psf[middle].sum())


def _background(psf: np.ndarray) -> float:
    """The share of the light in a level floor under a peak. A PSF that is merely cut short keeps falling."""
    border = shell(psf)
    low, floor = np.percentile(border, [10, 50])
    level = low > 0.5 * floor > 0 and np.median(psf) <= floor + 0.05 * (psf.max() - floor) + floor - low
    if not level or psf.max() < 1.2 * floor + 5 * (floor - low) or np.median(psf) > 1.5 * floor:
        return 0.0
    return float(floor * psf.size / psf.sum())


def _offset(psf: np.ndarray) -> np.ndarray | None:
    """Where a PSF that is symmetric about a point has that point. The paths of camera shake have none."""
    from scipy.fft import irfftn, rfftn

    origin = np.array(psf.shape) // 2
    if psf[tuple(origin)] >= 0.9 * psf.max():  # such as a streak that starts at the origin
        return None
    # The root keeps a bright dwell from outweighing the rest of a path.
    root, shape = np.sqrt(np.maximum(psf - psf.max() / 100, 0)), [2 * n for n in psf.shape]
    likeness = irfftn(rfftn(root.astype(np.float32), shape) ** 2, shape)
    offset = np.array(np.unravel_index(likeness.argmax(), shape)) / 2 - origin
    return offset if likeness.max() > 0.9 * (root**2).sum() and abs(offset).max() >= 1.5 else None


def fault(psf: np.ndarray, name: str) -> str | None:
    """For a PSF that sums to 1."""
    if max(psf.shape) < 7:
        return None
    if np.median(psf) > 0.8 * psf.max() and psf[tuple(n // 2 for n in psf.shape)] < 0.5 * np.median(psf):
        return f"the {name} is dark on a bright ground; invert it"
    if (share := _background(psf)) > 0.1:
        return Message(
            f"{min(share, 0.99):.0%} of the {name} is a level background, which spoils the result; ", _REMEDY
        )
    if (offset := _offset(psf)) is not None:
        moved = ", ".join(f"{value:g}" for value in offset)
        return Message(f"the {name} is off centre by ({moved}) pixels, which moves the result; ", _REMEDY)
    return None

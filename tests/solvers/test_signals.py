import numpy as np
import pytest

import gputv

from .. import conic
from ..samples import scene


@pytest.mark.parametrize(
    "options", [{}, {"spacing": (0.4,)}, {"bounds": (0.45, 0.8)}, {"model": "tv-anisotropic"}]
)
@pytest.mark.parametrize("weight", [1e-4, 0.1, 2])
def test_a_signal_is_solved_exactly(backend, weight, options):
    assert conic.check(scene((90,)), weight, 1e-6, tol=1e-10, backend=backend, **options).iterations == 0


@pytest.mark.parametrize("seed", range(20))
def test_the_running_sums_of_the_residual_are_a_dual(backend, seed):
    """Ties and short signals included."""
    rng = np.random.default_rng(seed)
    signal, weight = rng.integers(0, 4, 2 + seed**2).astype(float), rng.choice([0.25, 0.5, 1, 3])
    u = gputv.denoise(signal, weight, backend=backend)
    sums, jumps = np.cumsum(u - signal), np.diff(u)
    assert abs(sums[-1]) < 1e-10
    assert abs(sums).max() < weight + 1e-10
    np.testing.assert_allclose(sums[:-1] * jumps, weight * abs(jumps), atol=1e-10)


def test_rows_columns_and_batches_are_signals():
    signals = scene((6, 200)).astype(np.float32)
    each = [gputv.denoise(signal, 1) for signal in signals]
    assert np.array_equal(gputv.denoise(signals, 1, batch_axis=0), each)
    assert np.array_equal(gputv.denoise(signals[:1].T, 1)[:, 0], each[0])


def test_iterations_can_still_be_asked_for():
    signal, seen = scene((200,)), []
    assert gputv.denoise(signal, 1, tol=0, max_iter=7, full_output=True).iterations == 7
    assert gputv.denoise(signal, 1, method="pdr", full_output=True).iterations > 0
    assert gputv.denoise(signal, 1, callback=seen.append, full_output=True).history == seen

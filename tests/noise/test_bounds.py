"""The narrowest peak is the noise where some patches are flat, and never less where none is."""

import numpy as np
import pytest

from gputv._noise import bounds


def bound(values):
    sums = bounds.weighed((values**2).mean(axis=1), values.shape[1], 1.0, np.zeros(len(values), np.int32), 1)
    return bounds.narrowest(sums, 0.0).variance[0] ** 0.5


@pytest.mark.parametrize("freedom", [1, 3, 13])
@pytest.mark.parametrize("flat", [1.0, 0.5, 0.1])
def test_flat_patches_among_edges_give_the_noise(freedom, flat, rng):
    edges = rng.choice([-0.3, 0.3], (20_000, freedom)) * (rng.random((20_000, 1)) >= flat)
    assert bound(edges + rng.normal(0, 0.01, edges.shape)) == pytest.approx(0.01, rel=0.08)


@pytest.mark.parametrize("seed", range(20))
def test_no_scene_takes_it_below_the_noise(seed):
    rng = np.random.default_rng(seed)
    shape, sigma = (5000, rng.choice([1, 3, 13])), 10 ** rng.uniform(-4, -1)
    scene = sigma * 10 ** rng.uniform(-1, 1.5) * rng.standard_t(rng.uniform(2, 9), shape)
    assert bound(scene * (rng.random(shape) < rng.random()) + rng.normal(0, sigma, shape)) > 0.9 * sigma

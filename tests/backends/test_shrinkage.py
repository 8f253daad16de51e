"""Shrinkage in cosine blocks: the array form against SciPy, and the kernels against the array form."""

import itertools
import math

import numpy as np
import pytest
from scipy import fft

from gputv._backends.arrays import to_host
from gputv._backends.base import Backend
from gputv._backends.native import NativeBackend
from gputv._backends.selection import select
from gputv._backends.shrinkage import HIDDEN, HINGES, LOCAL, OVERALL, UNITS, Shrinkage

# The shape, with the channels first, and the sides of a block.
CASES = [
    ((1, 37, 50), (16, 16)),
    ((3, 20, 13), (8, 8)),
    ((2, 1, 100), (1, 32)),
    ((1, 3, 2), (4, 2)),
    ((1, 9, 1), (8, 1)),
    ((3, 9, 10, 11), (8, 8, 8)),
    ((1, 3, 17, 20), (2, 16, 16)),
    ((1, 3, 5, 6, 7), (2, 4, 4, 4)),
]


def drawn(rng, shape, sides):
    channels, size = shape[0], math.prod(sides)
    pilot = rng.normal(0, 2, shape).cumsum(axis=-1).astype(np.float32)
    noisy = np.where(rng.random(shape) < 0.1, np.nan, rng.normal(pilot)).astype(np.float32)
    hinges = rng.uniform(0, 1, (channels, HINGES, 3)) * [4, 2, 0.2]
    hinges[:, 0, 2] = 0
    numbers = (
        rng.uniform(0.2, 2, (channels, size)),
        hinges,
        rng.normal(0, 0.3, (channels, UNITS, size)),
        rng.normal(0, 0.1, (channels, UNITS, LOCAL + OVERALL + 2)),
    )
    shifts = [tuple(map(int, rng.integers(0, sides))) for _ in range(2)]
    return noisy, pilot, Shrinkage(sides, *[each.astype(np.float32) for each in numbers]), shifts


def sums_of(backend, noisy, pilot, how, shifts):
    with backend.active():
        sums = backend.xp.zeros((2, *noisy.shape), np.float32)
        backend.shrink(backend.adopt(noisy), backend.adopt(pilot), how, shifts, sums)
        return to_host(sums)


def test_with_a_fixed_gain_for_each_frequency_it_is_a_filter_in_each_block(backend, rng):
    noisy, pilot, how, _ = drawn(rng, (1, 13, 21), (4, 8))
    gains, shift = rng.random(how.sides), (1, 5)
    biases = np.zeros_like(how.biases)
    biases[0, HIDDEN + 1] = 1 - gains.ravel()
    how = how._replace(biases=biases, weights=0 * how.weights)
    wanted = np.pad(np.nan_to_num(noisy - pilot)[0], [(1, 2), (5, 6)], "symmetric")
    for y, x in itertools.product(range(0, 16, 4), range(0, 32, 8)):
        block = wanted[y : y + 4, x : x + 8]
        block[...] = fft.idctn(gains * fft.dctn(block))
    changes, weights = sums_of(select(backend), noisy, pilot, how, [shift])
    assert changes[0] / weights[0] == pytest.approx(wanted[1:-2, 5:-6], abs=1e-5)


@pytest.mark.parametrize(("shape", "sides"), CASES)
def test_every_instruction_set_matches_the_array_form(native, instructions, shape, sides, rng):
    case = drawn(rng, shape, sides)
    assert np.allclose(sums_of(NativeBackend(instructions), *case), sums_of(Backend(), *case), atol=2e-4)


@pytest.mark.parametrize(("shape", "sides"), CASES)
def test_the_gpu_matches_the_array_form(cupy, shape, sides, rng):
    case = drawn(rng, shape, sides)
    assert np.allclose(sums_of(select("cuda"), *case), sums_of(Backend(), *case), atol=2e-4)


def test_threads_change_no_bit(native, threads, rng):
    case, found = drawn(rng, (1, 300, 310), (16, 16)), []
    for count in (1, 3):
        threads(count)
        found.append(sums_of(NativeBackend(), *case))
    assert np.array_equal(*found)


@pytest.mark.parametrize("fault", [{"sides": (16, 12)}, {"sides": (32, 32)}, {"hinges": np.zeros(3, "f4")}])
def test_the_native_code_refuses_what_would_take_it_out_of_bounds(native, fault, rng):
    noisy, pilot, how, _ = drawn(rng, (1, 20, 20), fault.get("sides", (8, 8)))
    with pytest.raises(ValueError, match=r"side|numbers"):
        sums_of(NativeBackend(), noisy, pilot, how._replace(**fault), [(0, 0)])

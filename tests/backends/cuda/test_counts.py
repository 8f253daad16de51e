"""The figures of ``python -m bench.cuda_counts``."""

import os

import numpy as np
import pytest

import gputv
from bench import cuda_counts

from ...emulation import gpu
from ...samples import scene

pytestmark = pytest.mark.usefixtures("emulated")


@pytest.mark.skipif(not os.environ.get("GPUTV_TEST_ALL"), reason="needs nvidia-cuda-nvdisasm, as in .ci/run")
@pytest.mark.parametrize(("name", "most"), [("L2-TV", 250), ("L2-TGV", 600)])
def test_interior_instructions(name, most):
    (plan,) = cuda_counts.iteration(name).plans
    assert sum(operation.kernel.one_colour for operation in plan.operations) == 5  # two sweeps
    assert most / 2 < cuda_counts.interior_instructions(plan) <= most


@pytest.mark.parametrize(
    ("name", "passes", "check"),
    [
        ("L2-TV", 7, 0),
        ("L2-TGV", 17, 3),
        ("L2-TV, 3-D", 9, 0),
        ("L2-TGV, 3-D", 27, 4),
        ("L2-TV, a batch", 7, 0),
    ],
)
def test_an_iteration_is_one_launch(name, passes, check):
    found = cuda_counts.iteration(name)
    assert (len(found.plans), found.reads + found.writes, found.check) == (1, passes, check)


def test_iterations_neither_allocate_transfer_nor_wait():
    image = scene((20, 20)).astype(np.float32)
    _, few, many = (
        cuda_counts.events(lambda f, n=n: gputv.denoise(f, 0.1, tol=0, max_iter=n), image)
        for n in (5, 5, 305)
    )
    assert many - few == {"launch": 300}
    assert not many["upload"]


@pytest.mark.parametrize("colour", [False, True])
def test_a_default_call_seldom_waits(colour):
    image, found = cuda_counts.photograph(colour), []
    counts = cuda_counts.events(lambda f: found.append(gputv.denoise(f, full_output=True)), image)
    assert counts["sync"] <= 15
    np.testing.assert_allclose(found[0].weight, gputv.denoise(image, full_output=True).weight, rtol=1e-3)
    assert not [event for event in gpu.driver.log if "cub" in event.name]


def test_a_discrepancy_iteration_is_two_launches():
    few, many = (
        cuda_counts.events(
            lambda f, n=n: gputv.denoise(f, rule="discrepancy", tol=0, max_iter=n), scene((30, 30))
        )
        for n in (5, 15)
    )
    assert (many["launch"] - few["launch"], many["sync"] - few["sync"]) == (20, 10)


def test_the_first_deblur():
    found = cuda_counts.first_deblur()
    assert found["iteration"] <= 6
    assert found["compile"] <= 25
    assert found["check"] <= 140  # nine for each step of its repair, and about sixty more

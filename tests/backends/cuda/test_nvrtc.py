"""Compiles what the product hands to CuPy, with the real NVRTC."""

import functools
import re

import numpy as np
import pytest

from bench.cuda_resources import every_launch, nvrtc, resources
from gputv._backends.cuda.launch import argument_type
from gputv._backends.cuda.planning import SHARED_BYTES
from gputv._backends.cuda.source import stages

from ...conftest import require
from ...emulation import gpu

launches = functools.cache(every_launch)


@pytest.fixture(autouse=True)
def _needs_cupy():
    require(gpu.HAS_CUPY, "needs CuPy and NVRTC, but no GPU: install the cuda12 or cuda13 extra")


def names(file, real):
    return [name for name in launches() if name.startswith(f"gputv::{file}<{real}")]


def test_the_list_of_launches_has_every_stage():
    used = {operation.kernel.name for plan in launches().values() for operation in plan.operations}
    assert used == set(stages())


@pytest.mark.parametrize("real", ["float", "double"])
@pytest.mark.parametrize("file", ["single", "fused"])
def test_every_instantiation_compiles_within_its_limits(file, real):
    for name, used in resources(file, names(file, real), 80).items():
        assert 0 < used.registers <= 255, name
        assert used.shared <= SHARED_BYTES, name
        assert used.spilled == 0 or real == "double", name


@pytest.mark.parametrize("architecture", [75, 89, 90, 120])
def test_the_other_architectures(architecture):
    grey = [
        name
        for name in names("fused", "float")
        if ",1>,gputv::Step<gputv::RightHandSide" in name and "DualCandidate" not in name
    ]
    assert len(grey) >= 4
    used = resources("fused", grey, architecture) | resources(
        "single", [n for n in names("single", "float") if "<2," in n], architecture
    )
    assert not [name for name in used if used[name].spilled]


@pytest.mark.parametrize("file", ["single", "fused"])
def test_signatures_match_and_float32_iterations_use_no_float64(file):
    checks = "".join({plan.checks for plan in launches().values()})
    code, mangled, _ = nvrtc(file, names(file, "float"), 80, "ptx", checks)
    entries = {entry.partition("(")[0]: entry for entry in code.decode().split(".entry ")[1:]}
    for name, symbol in mangled.items():
        plan, entry = launches()[name], entries[symbol]
        sizes = re.findall(r"\.param \.align 8 \.b8 \w+\[(\d+)\]|\.param ", entry.partition(")")[0])
        assert sizes == [str(argument_type(np.dtype(np.float32), len(plan.operations)).itemsize)], name
        assert (".f64" in entry) == bool(plan.operations[0].kernel.reports), name

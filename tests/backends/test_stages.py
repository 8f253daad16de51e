"""Stages take their values by name, and the compiled forms must agree on those names."""

import pickle
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from gputv._backends.device.source import stages
from gputv._backends.grid import Grid
from gputv._backends.kernel import Kernel
from gputv._backends.selection import select
from gputv._backends.stages import data, linear, regulariser, repair

KERNELS = [
    value
    for module in (data, linear, regulariser, repair)
    for value in vars(module).values()
    if isinstance(value, Kernel)
]


def test_the_list_of_stages_is_that_of_the_array_forms():
    assert {kernel.name for kernel in KERNELS} == set(stages())


def test_a_kernel_keeps_its_identity_in_a_pickle():
    assert pickle.loads(pickle.dumps(KERNELS)) == KERNELS


def test_values_go_by_name():
    dual_v = repair.excess_v("dual_p", "dual_v")
    assert dual_v(high=2.0, low=1.0) == (dual_v, (1.0, 2.0))
    for wrong in ({"low": 1.0}, {"low": 1.0, "top": 2.0}, {"low": 1.0, "high": 2.0, "step": 3.0}):
        with pytest.raises(TypeError, match="ExcessV takes the values"):
            dual_v(**wrong)
    with pytest.raises(TypeError, match="takes a Loss as loss"):
        data.data_update("trial", "data", "anchor")(loss=(0, 1, 0, 0, 1), step=1, relaxation=1, shrink=1)


def swapped_values(grid, dual_p, dual_v, *, high, low): ...


def swapped_fields(grid, dual_v, dual_p, *, low, high): ...


@pytest.mark.parametrize("plain", [swapped_values, swapped_fields])
def test_a_swapped_pair_fails_at_once(compiled, plain, capfd):
    backend = select(compiled)
    work = backend.workspace(Grid((4, 5), 1, (1.0, 1.0), 1), np.dtype(float))
    work.allocate(dual_p="vector", dual_v="scalar")
    stage = Kernel("ExcessV", repair.excess_v.slots, None, plain)("dual_p", "dual_v")(low=0.0, high=0.0)

    def run():
        work.submit([stage])
        work.flush()

    with pytest.raises(Exception, match=r"ExcessV|g\+\+") as caught:
        run()
    message = capfd.readouterr().err if caught.type is subprocess.CalledProcessError else str(caught.value)
    assert re.search("ExcessV (must take|was compiled with)", message)


def test_the_vocabulary_has_every_field():
    key = (Path(__file__).parents[2] / "docs" / "vocabulary.md").read_text(encoding="utf-8")
    fields = {name for kernel in KERNELS for name in kernel.names.partition(";")[0].split(", ")}
    assert not [name for name in fields if f"`{name}`" not in key]

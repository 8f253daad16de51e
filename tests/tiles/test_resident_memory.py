import platform
import subprocess
import sys

import pytest

GROWTH = """
import re, sys, numpy as np, gputv
from pathlib import Path

def status(name):
    return 1024 * int(re.search(name + r":\\s*(\\d+)", Path("/proc/self/status").read_text())[1])

budget, *shape = map(int, sys.argv[1:])
gputv.set_threads(2)
image = np.random.default_rng(0).random(shape, np.float32)
out = np.ones_like(image)
corner = image[(slice(round(3e5 ** (1 / image.ndim))),) * image.ndim]
gputv.denoise(corner, 0.05, memory="4MB", backend="native")  # so that all is imported
before = status("VmRSS")
gputv.denoise(image, 0.05, out=out, memory=budget, backend="native")
print(status("VmHWM") - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is about glibc's heaps")
@pytest.mark.parametrize(("budget", "shape"), [(60e6, (200, 300, 300)), (100e6, (7000, 7000))])
def test_one_pass_keeps_its_budget_with_what_the_allocator_holds(native, budget, shape):
    command = [sys.executable, "-c", GROWTH, str(int(budget)), *map(str, shape)]
    assert 0.4 * budget < int(subprocess.check_output(command)) < budget

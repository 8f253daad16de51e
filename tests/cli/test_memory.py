import platform
import subprocess
import sys

import numpy as np
import pytest

AFTER_THE_COMMAND = """
import sys, threading, numpy as np, psutil
from gputv._cli.main import main

main(sys.argv[1:], standalone_mode=False)
np.ones(1 << 20)  # once such a block is freed, glibc takes smaller ones from its heaps
before, turn, together = psutil.Process().memory_info().rss, threading.Lock(), threading.Barrier(12)

def work():
    with turn:
        np.ones(1 << 19)
    together.wait()

threads = [threading.Thread(target=work) for _ in range(12)]
[thread.start() for thread in threads], [thread.join() for thread in threads]
print(psutil.Process().memory_info().rss - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is about glibc's heaps")
def test_under_a_budget_threads_do_not_each_keep_what_they_freed(tmp_path):
    np.save(tmp_path / "in.npy", np.eye(9))
    files = [tmp_path / "in.npy", tmp_path / "out.npy"]
    command = [sys.executable, "-c", AFTER_THE_COMMAND, "denoise", "-q", *files, "--memory", "50MB"]
    assert int(subprocess.check_output(command)) < 12e6

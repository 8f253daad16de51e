"""Compiles the CUDA kernels with NVRTC, which needs no GPU, and reads what each uses and executes."""

from __future__ import annotations

import functools
import importlib
import importlib.metadata
import io
import re
import subprocess
import tempfile
from collections.abc import Sequence
from typing import NamedTuple
from unittest import mock

from gputv._backends.device.source import OPTIONS, source


class Resources(NamedTuple):
    registers: int
    spilled: int  # bytes of stack frame and spills


def nvrtc(
    file: str, names: Sequence[str], architecture: int, form: str = "cubin", checks: str = ""
) -> tuple[bytes, dict[str, str], str]:
    """The code, the mangled names and the log, from the source and options that CuPy would compile."""
    compiler, core = (importlib.import_module(name) for name in ("cupy.cuda.compiler", "cupy._core.core"))
    options = (
        *core.assemble_cupy_compiler_options(OPTIONS),
        "-ftz=true",
        *["--ptxas-options=-v"] * (form == "cubin"),
    )
    flag, log = f"-arch={'sm' if form == 'cubin' else 'compute'}_{architecture}", io.StringIO()
    # CuPy asks the device for its architecture here, and nowhere else.
    with mock.patch.object(compiler, "_get_arch_for_options_for_nvrtc", return_value=(flag, form)):
        code, mangled = compiler.compile_using_nvrtc(
            source(file) + checks, options, str(architecture), name_expressions=list(names), log_stream=log
        )
    return code, mangled, log.getvalue()


_cubin = functools.lru_cache(4)(nvrtc)


def resources(file: str, names: Sequence[str], architecture: int) -> dict[str, Resources]:
    _, mangled, log = _cubin(file, tuple(names), architecture)
    sections = {section.partition("'")[0]: section for section in log.split("Compiling entry function '")[1:]}

    def total(pattern: str, name: str) -> int:
        return sum(map(int, re.findall(rf"(\d+) {pattern}", sections[mangled[name]])))

    return {name: Resources(total("registers", name), total("bytes (?:stack|spill)", name)) for name in names}


def disassembled(name: str, architecture: int) -> str:
    """The SASS of one instantiation of the fused kernel."""
    files = importlib.metadata.files("nvidia-cuda-nvdisasm") or []
    program = next(file.locate() for file in files if file.stem == "nvdisasm")
    with tempfile.NamedTemporaryFile(suffix=".cubin") as cubin:
        cubin.write(_cubin("fused", (name,), architecture)[0] + b"\0")  # CuPy drops the last byte
        cubin.flush()
        return subprocess.check_output([str(program), "-c", cubin.name], text=True)


def longest_path(sass: str) -> list[str]:
    """The most instructions that a thread can execute from start to exit, without entering a loop.

    The interior path is unrolled and the general one is not, so this is the interior path, with every branch
    taken the dearer way. The subroutines for divisions and roots of extreme numbers count only as a call.
    """
    code: list[str] = []
    labels = {}
    for label, instruction in re.findall(r"^(\.L\w+):|^\s+/\*\w+\*/\s+(.*?) ;", sass, re.MULTILINE):
        if label:
            labels[label] = len(code)
        else:
            code.append(instruction)
    jumps = {i: labels[to[1]] for i, line in enumerate(code) if (to := re.search(r"BRA.*`\((.*)\)", line))}
    looped = {i for end, start in jumps.items() for i in range(start, end + 1)}
    best: dict[int, tuple[int, int | None]] = {}  # the length from each instruction, and the next one
    for i, line in reversed(list(enumerate(code))):
        certain = not re.match(r"@|BRA\S* \S+,", line) and (i in jumps or line.startswith(("EXIT", "RET")))
        onward = [j for j in (None if certain else i + 1, jumps.get(i)) if j in best]
        ways = [(best[j][0] + 1, j) for j in onward if j is not None]
        if i not in looped and (ways or "EXIT" in line):
            best[i] = max(ways) if ways else (1, None)
    path: list[str] = []
    at: int | None = 0
    while at is not None:
        path.append(code[at])
        at = best[at][1]
    return path

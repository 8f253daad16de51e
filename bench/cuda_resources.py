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


def _parsed(sass: str) -> tuple[list[str], dict[int, int]]:
    """The instructions, and where each that branches goes."""
    code: list[str] = []
    labels = {}
    for label, instruction in re.findall(r"^(\.L\w+):|^\s+/\*\w+\*/\s+(.*?) ;", sass, re.MULTILINE):
        if label:
            labels[label] = len(code)
        else:
            code.append(instruction)
    return code, {
        i: labels[to[1]] for i, line in enumerate(code) if (to := re.search(r"BRA.*`\((.*)\)", line))
    }


def slice_path(sass: str) -> list[str]:
    """The body of a volume's interior loop over slices, which is the one with barriers and no loop inside."""
    code, jumps = _parsed(sass)
    loops = [(start, end) for end, start in jumps.items() if start < end]
    innermost = [code[a : b + 1] for a, b in loops if not any(a < c and d < b for c, d in loops)]
    (body,) = [lines for lines in innermost if any("BAR" in line for line in lines)]
    return body


def waits(path: list[str]) -> int:
    """How often an instruction needs a register that is being loaded. Loads under way arrive together."""
    count, pending = 0, set[str]()
    for line in path:
        registers = re.findall(r"\bR\d+", line)
        loaded = [registers.pop(0)] if "LDG" in line else []
        if pending.intersection(registers):
            count, pending = count + 1, set()
        pending.update(loaded)
    return count


class _Way(NamedTuple):
    """From an instruction to the exit."""

    length: int
    next: int | None
    barrier: int | None  # the first
    stores: int


def longest_path(sass: str) -> list[str]:
    """The instructions of an image's interior path, with every branch taken the dearer way.

    Where ways part for different barriers, that is the shortest of those that store the most without a loop.
    The subroutines for divisions and roots of extreme numbers count only as a call.
    """
    code, jumps = _parsed(sass)
    looped = {i for end, start in jumps.items() for i in range(start, end + 1)}
    best: dict[int | None, _Way] = {}
    for i, line in reversed(list(enumerate(code))):
        certain = not re.match(r"@|BRA\S* \S+,", line) and (i in jumps or line.startswith(("EXIT", "RET")))
        onward = [best[j]._replace(next=j) for j in (None if certain else i + 1, jumps.get(i)) if j in best]
        if i in looped or not (onward or "EXIT" in line):
            continue
        way = max(onward, key=lambda way: way.length, default=_Way(0, None, None, 0))
        if len({way.barrier for way in onward} - {None}) > 1:
            way = min(onward, key=lambda way: (-way.stores, way.length))
        best[i] = _Way(
            way.length + 1, way.next, i if "BAR" in line else way.barrier, way.stores + ("STG" in line)
        )
    path: list[str] = []
    at: int | None = 0
    while at is not None:
        path.append(code[at])
        at = best[at].next
    return path

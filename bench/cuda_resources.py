"""Compiles the CUDA kernels with NVRTC, which needs no GPU, and prints what each uses."""

from __future__ import annotations

import contextlib
import importlib
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import gputv
from gputv._backends.base import Backend, Workspace
from gputv._backends.cuda import planning
from gputv._backends.cuda.source import OPTIONS, source
from gputv._backends.grid import components
from gputv._backends.kernel import Stage
from gputv._backends.schedule import accesses

from .tables import table


class Resources(NamedTuple):
    registers: int
    shared: int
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


def resources(file: str, names: Sequence[str], architecture: int) -> dict[str, Resources]:
    _, mangled, log = nvrtc(file, names, architecture)
    sections = {section.partition("'")[0]: section for section in log.split("Compiling entry function '")[1:]}

    def total(pattern: str, name: str) -> int:
        return sum(map(int, re.findall(rf"(\d+) {pattern}", sections[mangled[name]])))

    return {
        name: Resources(
            total("registers", name), total("bytes smem", name), total("bytes (?:stack|spill)", name)
        )
        for name in names
    }


@contextlib.contextmanager
def recording() -> Iterator[list[tuple[planning.Target, list[planning.Plan]]]]:
    """Collects the launches that a GPU would make for each group of stages that ``numpy`` runs."""
    groups, original = [], Workspace.submit

    def submit(work: Workspace, group: Sequence[Stage]) -> None:
        if group and group[0][0].kernel.compiled and type(work.backend) is Backend:
            grid = work.grid
            target = planning.Target(
                "float" if work.dtype == np.float32 else "double", grid.axes, grid.order, grid.channels
            )
            groups.append(
                (
                    target,
                    planning.plan(target, tuple(operation for operation, _ in group), frozenset(work.fields)),
                )
            )
        original(work, group)

    with mock.patch.object(Workspace, "submit", submit):
        yield groups


def _run(shape: tuple[int, ...], dtype: Any, **options: Any) -> None:
    image = np.random.default_rng(0).random(shape).astype(dtype)
    gputv.solve(gputv.Problem(image, 0.3, **options), backend="numpy", tol=0, max_iter=2)


def every_launch() -> dict[str, planning.Plan]:
    """The instantiations that the automatic settings use, for grey and colour images and volumes."""
    with recording() as groups:
        for dtype, model, shape in itertools.product(
            (np.float32, np.float64), ("tv", "tgv"), ((6, 7), (6, 7, 3), (5, 6, 7))
        ):
            psf, hidden = (
                np.ones((2,) * (2 + (shape[-1] == 7 and len(shape) == 3))),
                np.indices(shape)[0] == 2,
            )
            for options in (
                {},
                {"noise": "impulse"},
                {"noise": "poisson"},
                {"missing": hidden},
                {"psf": psf},
                {"psf": psf, "bounds": (0, 1)},
                {"psf": psf, "noise": "poisson"},
            ):
                _run(shape, dtype, model=model, **options)
    return {plan.name: plan for _, plans in groups for plan in plans}


def passes(target: planning.Target, plan: planning.Plan) -> int:
    """Reads and writes of image-sized arrays in global memory, halos aside."""
    return sum(
        max(components(kind, target.axes, target.order) for kind in access.kinds)
        * (access.incoming + access.written)
        for name, access in accesses(plan.operations).items()
        if name not in plan.on_chip
    )


def main() -> None:
    cases: dict[str, tuple[tuple[int, ...], dict[str, Any]]] = {
        "L2-TV": ((6, 7), {}),
        "L1-TV": ((6, 7), {"noise": "impulse"}),
        "L2-TGV": ((6, 7), {"model": "tgv"}),
        "L1-TGV": ((6, 7), {"model": "tgv", "noise": "impulse"}),
        "L2-TV, RGB": ((6, 7, 3), {}),
        "L2-TGV, RGB": ((6, 7, 3), {"model": "tgv"}),
        "L2-TV, 3-D": ((5, 6, 7), {}),
        "L2-TGV, 3-D": ((5, 6, 7), {"model": "tgv"}),
    }
    rows = []
    for name, (shape, options) in cases.items():
        with recording() as groups:
            _run(shape, np.float32, **options)
        target, plans = groups[1]  # after the start, and before the iteration that is checked
        used = resources(plans[0].file, sorted({plan.name for plan in plans}), 80).values()
        tile = " x ".join(map(str, plans[0].tile)) if plans[0].tile else "none"
        rows.append(
            [
                name,
                len(plans),
                sum(passes(target, p) for p in plans),
                tile,
                max(r.registers for r in used),
                max(r.shared for r in used),
            ]
        )
    print(table(["Iteration", "Launches", "Passes", "Tile", "Registers", "Shared bytes"], rows))
    names = sorted(
        name for name in every_launch() if name.startswith("gputv::single<float") and "<2," in name
    )
    used_by = resources("single", names, 80)
    print(
        table(
            ["Stage<axes, order>", "Registers", "Shared bytes"],
            [[f"`{name.split('::')[-1][:-1]}`", *used_by[name][:2]] for name in names],
        )
    )


if __name__ == "__main__":
    main()

"""Measures speed and memory on this machine. Prints tables, and writes JSON and a plot."""

from __future__ import annotations

import argparse
import contextlib
import importlib.metadata
import json
import platform
from pathlib import Path
from typing import Any

import psutil

import gputv
from gputv._backends.selection import select
from gputv._cli.bench.command import backends_for

from . import accuracy, scenes, throughput
from .tables import table


def hardware(backends: list[str]) -> dict[str, Any]:
    processor = platform.processor()
    with contextlib.suppress(OSError, StopIteration):
        processor = next(
            line for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line
        ).partition(": ")[2]
    found = {
        "processor": processor,
        "threads": gputv.get_threads(),
        "memory": psutil.virtual_memory().total,
        "python": platform.python_version(),
    }
    if "cuda" in backends:
        found["gpu"] = select("cuda").xp.cuda.runtime.getDeviceProperties(0)["name"].decode()
    return found | {
        name: importlib.metadata.version(name)
        for name in ("numpy", "scipy", "scikit-image", "pyproximal", "opencv-python-headless")
    }


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[0]}{'²³'[len(shape) - 2]}"


def _print_accuracy(rows: list[dict[str, Any]]) -> None:
    lines = [
        [
            r["problem"],
            r["peer"],
            f"{r['peer_iterations']}, {r['peer_seconds'] * 1e3:.0f} ms",
            f"{r['iterations']}, {r['seconds'] * 1e3:.1f} ms",
            f"{r['peer_seconds'] / r['seconds']:.3g}",
        ]
        if r["peer_iterations"]
        else [r["problem"], r["peer"], "not reached", "", ""]
        for r in rows
    ]
    print(table(["Problem", "Peer", "Its iterations and time", "gputv's", "Times faster"], lines), flush=True)


def _print_throughput(rows: list[dict[str, Any]]) -> None:
    sizes, lines = list(dict.fromkeys(_size(row["shape"]) for row in rows)), []
    for backend, model in dict.fromkeys((row["backend"], row["model"]) for row in rows):
        own = {_size(row["shape"]): row for row in rows if (row["backend"], row["model"]) == (backend, model)}
        peak = next((f"{row['arrays']:.1f}" for row in own.values() if "arrays" in row), "")
        lines.append(
            [
                backend,
                model,
                *[f"{own[size]['rate'] / 1e6:.0f}" if size in own else "" for size in sizes],
                peak,
            ]
        )
    print(table(["Back end", "Model", *sizes, "Peak arrays"], lines), flush=True)


def _plot(results: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 4.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    reached = [row for row in results.get("accuracy", []) if row["peer_iterations"]]
    left.barh(
        [f"{r['problem']}\n{r['peer']}" for r in reached],
        [r["peer_seconds"] / r["seconds"] for r in reached],
        log=True,
    )
    left.set(xlabel="times faster, to equal accuracy")
    flat = [row for row in results.get("throughput", []) if len(row["shape"]) == 2]
    for backend, model in dict.fromkeys((row["backend"], row["model"]) for row in flat):
        points = [
            (row["shape"][0], row["rate"])
            for row in flat
            if (row["backend"], row["model"]) == (backend, model)
        ]
        right.loglog(
            *zip(*points, strict=True), "o--" if backend == "numpy" else "o-", label=f"{model}, {backend}"
        )
        right.legend(fontsize=7)
    right.set(xlabel="side", ylabel="pixels x iterations per second")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("--image", default="camera", help="a file, or a name in skimage.data")
    parser.add_argument(
        "--backend", action="append", help="default: all that are available; the first meets the peers"
    )
    parser.add_argument("--only", choices=["accuracy", "ratios", "throughput"])
    parser.add_argument(
        "--largest", type=int, default=8192, help="side of the largest image in the throughput table"
    )
    parser.add_argument("--output", type=Path, default=Path("bench/results"))
    arguments = parser.parse_args()
    clean, backends = (
        scenes.load(arguments.image),
        [each.name for each in backends_for(arguments.backend or [])],
    )
    results: dict[str, Any] = {
        "hardware": hardware(backends),
        "image": Path(arguments.image).name,
        "backends": backends,
    }
    print(results, end="\n\n")
    if arguments.only in (None, "accuracy"):
        results["accuracy"] = list(accuracy.measure(clean, backends[0]))
        _print_accuracy(results["accuracy"])
    if arguments.only in (None, "ratios"):
        results["ratios"] = dict(throughput.ratios(clean, backends[0]))
        print(
            table(
                ["Measure", backends[0]],
                [[name, f"{value:.2f}"] for name, value in results["ratios"].items()],
            ),
            flush=True,
        )
    if arguments.only in (None, "throughput"):
        results["throughput"] = [
            row for backend in backends for row in throughput.sweep(clean, backend, arguments.largest)
        ]
        _print_throughput(results["throughput"])
    arguments.output.mkdir(parents=True, exist_ok=True)
    (arguments.output / "speed.json").write_text(json.dumps(results, indent=1))
    _plot(results, arguments.output / "speed.png")


if __name__ == "__main__":
    main()

"""How much the default call harms or helps generated scenes that are easily taken for noise.

A ratio is the RMS error of the result over that of the input.
"""

from __future__ import annotations

import argparse
import itertools
import multiprocessing
import warnings

import numpy as np

import gputv
from tests.noise import scenes

from .tables import table


def ratios(kind: str, seed: int) -> list[float]:
    gputv.set_threads(1)
    with warnings.catch_warnings(action="ignore"):
        return [scenes.error_ratio(gputv.denoise(f), f, clean) for _, clean, f in scenes.cases(kind, seed)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(50, 55), metavar=("FIRST", "LAST"))
    seeds, rows, harmed = range(*parser.parse_args().seeds), [], []
    noises = np.array([noise for noise, _ in scenes.NOISES])
    for name, kinds in {"Fitted": scenes.FITTED, "Held out": scenes.HELD_OUT}.items():
        cases = list(itertools.product(kinds, seeds))
        with multiprocessing.get_context("spawn").Pool() as pool:
            found = np.array(pool.starmap(ratios, cases))
        for noise in dict.fromkeys(noises):
            own = found[:, noises == noise]
            figures = [f"{np.exp(np.log(own).mean()):.2f}", f"{own.max():.2f}", np.count_nonzero(own > 1.25)]
            rows.append([f"{name}, {len(kinds)} kinds", noise, own.size, *figures])
        harmed += [(found[i, j], *cases[i], *scenes.NOISES[j]) for i, j in np.argwhere(found > 1.25)]
    print(table(["Scenes", "Noise", "Images", "Ratio, geometric mean", "Worst", "Above 1.25"], rows))
    for ratio, kind, seed, noise, level in sorted(harmed, reverse=True):
        print(f"{ratio:.2f}: {kind} of seed {seed}, with {noise} {level}")


if __name__ == "__main__":
    main()

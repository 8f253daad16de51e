"""Fits the networks of ``refine=True``, and prints them as ``gputv/_shrinkage/gains.txt`` has them.

The pictures are scikit-image's and generated ones, and the noise is simulated. The pilot and the noise model
of each are those of the default call, so the networks learn to live with their errors. It needs PyTorch.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import sys

import numpy as np
import torch

from gputv._backends.shrinkage import HIDDEN, LOCAL, OVERALL, UNITS, Arithmetic, Shrinkage, shrunk
from gputv._shrinkage import blocks
from gputv._shrinkage.passes import SIDES, shrinkage

from .examples import KEPT, Example, example

_CROP, _RIM = 48, 3  # its side, and the pixels that its wrapping spoils
_CROPS = {1: 10, 3: 3}  # in each step, by their channels
_TILINGS = 4
_HARM = 2.0  # how much more an error counts once it nears the pilot's
_TRAIT_UNIT = 0.5  # so that the weights which all channels share are learnt first
_LOG_UNIT = 0.35  # the network is fitted on logarithms in this unit, so that all its inputs are of a size


# The kernels' rough logarithm is that much too low on average.
_TORCH = Arithmetic(torch, lambda values: torch.log(values) * (1 / math.log(2)) - 0.057, torch.relu_)


def _tensor(arrays: list[np.ndarray]) -> torch.Tensor:
    return torch.from_numpy(np.array(arrays))


def _pass(noisy: torch.Tensor, pilot: torch.Tensor, how: Shrinkage) -> torch.Tensor:
    """On crops that wrap around, as ``(crops, channels, rows, columns)``."""
    side, count, moves = how.sides[0], _CROP // how.sides[0], blocks.shifts(how.sides, _TILINGS)

    def cut(field: torch.Tensor) -> torch.Tensor:
        tilings = torch.stack([field.roll(move, (2, 3)) for move in moves], 2)
        split = tilings.reshape(*tilings.shape[:3], count, side, count, side).permute(0, 1, 4, 6, 2, 3, 5)
        return split.reshape(*field.shape[:2], side * side, -1)

    def summed(parts: torch.Tensor) -> torch.Tensor:
        split = parts.reshape(*parts.shape[:2], side, side, len(moves), count, count)
        tilings = split.permute(4, 0, 1, 5, 2, 6, 3).reshape(len(moves), *noisy.shape)
        return torch.stack([t.roll((-y, -x), (2, 3)) for t, (y, x) in zip(tilings, moves, strict=True)]).sum(
            0
        )

    change, weight = shrunk(cut(noisy), cut(pilot), how, _TORCH)
    return pilot + summed(change * weight) / summed(weight)


def _as_shipped(networks: torch.Tensor) -> torch.Tensor:
    units = torch.ones(networks.shape[-1])
    units[blocks.FIXED : -2] = _LOG_UNIT
    return networks * units * torch.tensor([1.0, *[_TRAIT_UNIT] * (blocks.TRAITS - 1)])[:, None, None]


def errors(networks: torch.Tensor, batch: list[Example], rng: np.random.Generator) -> torch.Tensor:
    """Of a random crop of each: the squared error over the pilot's."""
    corners = rng.integers(0, KEPT - _CROP + 1, (len(batch), 2))
    crops = [e.fields[..., y : y + _CROP, x : x + _CROP] for e, (y, x) in zip(batch, corners, strict=True)]
    noisy, pilot, truth = _tensor(crops).unbind(1)
    result, hinges, shares = pilot, _tensor([e.hinges for e in batch]), _tensor([e.shares for e in batch])
    for index, (side, network) in enumerate(zip(SIDES, _as_shipped(networks), strict=True)):
        spectra, features, traits = (
            _tensor([getattr(e, name)[index] for e in batch]) for name in ("variances", "features", "traits")
        )
        result = _pass(
            noisy, result, shrinkage((side, side), spectra, features, traits, network)._replace(hinges=hinges)
        )
    inner = np.s_[..., _RIM:-_RIM, _RIM:-_RIM]
    after, before = ((((u - truth)[inner] ** 2).mean((2, 3)) * shares).mean(1) for u in (result, pilot))
    return (after + 0.003) / (before + 0.003)  # a flat crop, which has almost no error, counts for no more


def _initial(rng: np.random.Generator) -> torch.Tensor:
    """Near a Wiener filter on the pilot."""
    networks = rng.normal(0, 0.3, (len(SIDES), UNITS, blocks.FIXED + LOCAL + OVERALL + 2))
    networks[:, :, -2:] *= 0.1
    networks[:, HIDDEN:] = 0
    networks[:, HIDDEN, blocks.FIXED - 1] = 0.2
    networks[:, HIDDEN + 1, [blocks.FIXED - 1, blocks.FIXED + 1]] = 0.5, -0.25
    networks = networks[:, None] * (np.arange(blocks.TRAITS) == 0)[:, None, None]
    return torch.tensor(networks, dtype=torch.float32, requires_grad=True)


def fitted(examples: dict[int, list[Example]], steps: int, seed: int) -> torch.Tensor:
    rng, recent = np.random.default_rng(seed), []
    networks = _initial(rng)
    adam = torch.optim.Adam([networks], betas=(0.9, 0.99))
    rates = torch.optim.lr_scheduler.OneCycleLR(adam, 0.015, steps, pct_start=0.08, cycle_momentum=False)
    for step in range(steps):
        adam.zero_grad()
        for channels, count in _CROPS.items():
            own = examples[channels]
            ratios = errors(networks, [own[i] for i in rng.integers(0, len(own), count)], rng)
            (ratios + _HARM * torch.relu(ratios - 0.9)).mean().mul(count * channels / 9).backward()
            recent.append(-10 * ratios.detach().log10().mean().item())
        torch.nn.utils.clip_grad_norm_([networks], 1.0)
        adam.step()
        rates.step()
        if step % 500 == 499:
            grey, colour = np.reshape(recent[-1000:], (-1, 2)).mean(axis=0)
            print(f"step {step + 1}: gains of {grey:.2f} dB in grey, {colour:.2f} in colour", file=sys.stderr)
    return _as_shipped(networks).detach()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--pictures", type=int, default=1000, help="in grey, and half as many in colour")
    parser.add_argument("--steps", type=int, default=5000)
    arguments = parser.parse_args()
    counts = {1: arguments.pictures, 3: arguments.pictures // 2}
    with multiprocessing.get_context("spawn").Pool() as pool:
        drawn = {
            channels: pool.starmap(example, [(arguments.seed, n, channels) for n in range(counts[channels])])
            for channels in _CROPS
        }
    torch.set_num_threads(1)  # so that its sums, and so the result, do not depend on the cores
    networks = fitted(
        {c: list(filter(None, own)) for c, own in drawn.items()}, arguments.steps, arguments.seed
    )
    np.savetxt(sys.stdout, networks.flatten(0, 2).numpy(), "%7.4f")


if __name__ == "__main__":
    main()

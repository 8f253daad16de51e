"""A simulated picture, with the pilot and the noise model that the default call finds for it."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

import gputv
from gputv._api.running.source import colour_basis
from gputv._shrinkage import blocks
from gputv._shrinkage.passes import SIDES

from . import noises, pictures

KEPT = 144  # the side of the part that is kept


class Example(NamedTuple):
    """Each channel is in units of its noise."""

    fields: np.ndarray  # the noisy picture, the pilot and the truth
    shares: np.ndarray  # of each channel in the squared error
    hinges: np.ndarray
    variances: list[np.ndarray]  # for each pass
    features: list[np.ndarray]
    traits: list[np.ndarray]


def example(seed: int, number: int, channels: int) -> Example | None:
    rng = np.random.default_rng([seed, number, channels])
    noisy, truth = noises.drawn(rng, channels == 3)
    missing = rng.random(noisy.shape[:2]) < rng.uniform(0, 0.3) if rng.random() < 0.04 else None
    gputv.set_threads(1)
    with warnings.catch_warnings(action="ignore"):
        how: dict[str, Any] = {
            "channel_axis": -1,
            "channels": "decorrelated",
            "missing": missing,
            "mosaic": False,
        }
        found = gputv.denoise(noisy.astype(np.float32), full_output=True, **how)
        models = [model for part in found._findings for model in part.choice.noises]
        if len(models) < channels or not np.all(found.weight):
            return None
        weight = found.weight * 2 ** rng.uniform(-1, 1)  # as if the caller had given it
        pilot = gputv.denoise(noisy, weight, **how) if rng.random() < 0.15 else found.image
    noisy = noisy if missing is None else np.where(missing[..., None], np.nan, noisy)
    sigmas, (top, left) = np.array([m.sigma for m in models]), rng.integers(0, pictures.SIDE - KEPT, 2)
    fields = np.array([noisy, pilot, truth])[:, top : top + KEPT, left : left + KEPT]
    spectra = [np.array([blocks.variances(model, (side, side)) for model in models]) for side in SIDES]
    return Example(
        np.moveaxis(fields @ colour_basis(channels).T / sigmas, -1, 1).astype(np.float32),
        (sigmas**2 / np.mean(sigmas**2)).astype(np.float32),
        np.array([blocks.hinges(model.curve, 0.0, sigmas[0]) for model in models]),
        spectra,
        [blocks.fixed_features((side, side), each) for side, each in zip(SIDES, spectra, strict=True)],
        [
            blocks.traits(each, models[0].curve, [part.choice.smoothing for part in found._findings])
            for each in spectra
        ],
    )

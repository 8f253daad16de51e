"""The default call never leaves an image much worse than it was."""

import numpy as np
import pytest

import gputv

from . import scenes
from .scenes.tools import points, printed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def rms(difference):
    return np.sqrt(np.mean(difference**2))


@pytest.mark.parametrize("kind", scenes.KINDS)
def test_no_noise_on_no_scene_is_made_much_worse(kind):
    ratios = {name: scenes.error_ratio(gputv.denoise(f), f, clean) for name, clean, f in scenes.cases(kind)}
    assert max(ratios.values()) <= 1.25, ratios


def test_a_page_of_text(backend, rng):
    clean = 224 - 204 * printed(rng, 16, 96 if backend == "cuda" else 512)
    found = gputv.denoise(clean + rng.normal(0, 3, clean.shape), backend=backend, full_output=True)
    assert found.sigma == pytest.approx(3, rel=0.15)
    assert rms(found.image - clean) < 2.8
    assert "only the white noise" in found.notes[0]


@pytest.mark.parametrize("peak", [100, 1000])
def test_five_thousand_stars(peak, rng):
    clean = 20 + points(rng, 5000, 0.8, peak, (256, 256))
    assert rms(gputv.denoise(clean + rng.normal(0, 3, clean.shape)) - clean) < 3.1


def test_fringes(rng):
    clean = 100 + 50 * np.sin(np.indices((256, 256))[1] * np.pi / 3)
    found = gputv.denoise(clean + rng.normal(0, 2, clean.shape), full_output=True)
    assert found.sigma == pytest.approx(2, rel=0.1)
    assert rms(found.image - clean) < 2


@pytest.mark.parametrize("kind", ["text", "matrix_code", "scribble", "pixel_art", "fringes"])
def test_a_clean_scene_comes_back(kind):
    for seed in range(3):
        clean = scenes.KINDS[kind](np.random.default_rng(seed)).round().astype(np.uint8)
        assert rms(gputv.denoise(clean) - clean.astype(float)) < 2


def test_the_trials_refute_a_model_that_overstates_the_noise(monkeypatch, rng):
    monkeypatch.setattr(gputv._noise.verdict, "trust", lambda score: 1.0)
    clean = 20 + 200 * (rng.random((200, 200)) < 0.03)
    found = gputv.denoise(clean + rng.normal(0, 3, clean.shape), full_output=True)
    assert found.sigma == pytest.approx(3, rel=0.1)
    assert rms(found.image - clean) < 3
    assert any("less to remove" in note for note in found.notes)


def test_too_large_a_sigma_is_obeyed_with_a_note(rng):
    found = gputv.denoise(rng.normal(0, 1, (100, 100)), sigma=5, full_output=True)
    assert found.sigma == 5
    assert "smaller sigma" in found.notes[0]

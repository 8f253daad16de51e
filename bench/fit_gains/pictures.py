"""The clean pictures that the gains are fitted on, from 0 to 1, as ``(rows, columns, channels)``."""

from __future__ import annotations

import functools

import numpy as np
import skimage.data
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

SIDE = 256

# scikit-image carries these, each in the public domain or under CC0. The colour ones are first.
COLOUR = ("astronaut", "chelsea", "coffee", "rocket", "hubble_deep_field", "retina")
GREY = ("camera", "brick", "grass", "gravel", "cell", "text")
_SHARES = np.array([5, 3, 4, 2, 1, 1, 4, 1, 1, 1, 1, 1])


@functools.cache
def _loaded(name: str) -> Image.Image:
    return Image.fromarray(getattr(skimage.data, name)()).convert("RGB")


def _as_array(picture: Image.Image, box: tuple[float, float, float, float] | None = None) -> np.ndarray:
    """Resampled in floats, so that an enlarged picture has no steps of its own."""
    planes = [
        plane.convert("F").resize((SIDE, SIDE), Image.Resampling.LANCZOS, box) for plane in picture.split()
    ]
    return (np.dstack(list(map(np.asarray, planes))) / 255).clip(0, 1)


def photograph(rng: np.random.Generator, colour: bool) -> np.ndarray:
    """Reduced, which hides its own noise, or enlarged, as a sensor finer than its lens would see it."""
    names = COLOUR if colour else COLOUR + GREY
    shares = _SHARES[: len(names)]
    picture = _loaded(rng.choice(names, p=shares / shares.sum()))
    side = min(SIDE * 2 ** rng.uniform(-1, 1.5), *picture.size)
    left, top = (rng.uniform(0, n - side) for n in picture.size)
    return _as_array(picture, (left, top, left + side, top + side)) ** 2 ** rng.uniform(-0.4, 0.6)


def _shade(rng: np.random.Generator) -> tuple[int, ...]:
    return tuple((255 * (rng.uniform(0.1, 0.9) + rng.normal(0, 0.1, 3)).clip(0, 1)).astype(int).tolist())


def drawing(rng: np.random.Generator, colour: bool) -> np.ndarray:
    """Flat shapes, lines and print, with hard edges or smooth ones."""
    side, ink = SIDE * rng.choice([1, 3]), _shade(rng)
    picture = Image.new("RGB", (side, side), _shade(rng))
    pen, kinds = ImageDraw.Draw(picture), rng.permutation(5)[: rng.integers(1, 4)]
    for _ in range(int(2 ** rng.uniform(2, 8.5))):
        centre, reach = rng.uniform(0, side, 2), side * 2 ** rng.uniform(-6, -1.5) * rng.uniform(0.4, 1, 2)
        box, kind = [*centre - reach, *centre + reach], rng.choice(kinds)
        if kind < 2:
            (pen.rectangle, pen.ellipse)[kind](box, _shade(rng))
        elif kind == 2:
            pen.polygon((centre + rng.normal(0, reach, (3, 2))).ravel().tolist(), _shade(rng))
        elif kind == 3:
            pen.line([*centre, *rng.uniform(0, side, 2)], ink, int(rng.integers(1, 4) * side // SIDE))
        else:
            word = "".join(map(chr, rng.integers(48, 123, 12)))
            pen.text((box[0], box[1]), word, ink, ImageFont.load_default(side * rng.uniform(0.035, 0.1)))
    return _as_array(picture)


def leaves(rng: np.random.Generator, colour: bool) -> np.ndarray:
    """Shapes that are shaded and lightly textured, some with a weave, behind a lens."""
    across, down = np.mgrid[:SIDE, :SIDE]
    turn, period = rng.uniform(0, np.pi), 2 ** rng.uniform(1.5, 4.5)
    bend = ndimage.gaussian_filter(rng.normal(0, 300, (SIDE, SIDE)), 20)
    weave = np.sin(2 * np.pi / period * (across * np.cos(turn) + down * np.sin(turn) + bend))
    where = drawing(rng, colour)[..., :1]
    texture = rng.uniform(0, 0.25) * weave[..., None] * (where > np.median(where))
    picture = drawing(rng, colour) * (
        0.55 + 0.7 * photograph(rng, False).mean(axis=-1, keepdims=True) + texture
    )
    return ndimage.gaussian_filter(picture, rng.uniform(0.3, 1.5), axes=(0, 1)).clip(0, 1)


def _field(rng: np.random.Generator, scale: float) -> np.ndarray:
    values = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), scale)
    return values / values.std()


def _textured(rng: np.random.Generator, picture: np.ndarray) -> np.ndarray:
    """With detail down to the pixel over some of it, as foliage, fur and stone have. Few pictures do."""
    if rng.random() < 0.35:
        texture = _as_array(_loaded(rng.choice(["grass", "gravel"])))[..., 0]
    else:
        radius = np.hypot(np.fft.fftfreq(SIDE)[:, None] * 2 ** rng.uniform(-1, 1), np.fft.rfftfreq(SIDE))
        seeds = rng.normal(size=(SIDE, SIDE)) ** rng.choice([1, 3])
        texture = np.fft.irfft2(np.fft.rfft2(seeds) * (radius + 0.03) ** -rng.uniform(0.4, 1.5))
    grey = picture.mean(axis=-1)
    where = _field(rng, 20) + rng.normal(0, 2) * (grey - grey.mean()) / (grey.std() + 1e-3)
    envelope = (where > np.quantile(where, max(rng.uniform(-0.4, 0.6), 0))) * np.exp(
        0.5 * _field(rng, rng.uniform(2, 12))
    )
    detail = 2 ** rng.uniform(-5.5, -1.5) * envelope * (texture - texture.mean()) / texture.std()
    return (picture + (0.1 + picture) * detail[..., None]).clip(0, 1)


def specimen(rng: np.random.Generator, colour: bool) -> np.ndarray:
    """Spots, filaments and bodies on a dark ground."""
    field = functools.partial(_field, rng)
    blur, bodies = rng.uniform(0.6, 2.5), field(rng.uniform(5, 20)) > rng.uniform(-0.5, 1)
    spots = (rng.random((SIDE, SIDE)) < 10 ** rng.uniform(-3.3, -1.5)) * rng.exponential(
        6 * blur**2, bodies.shape
    )
    filaments = (abs(field(rng.uniform(2, 10))) < 0.1) * bodies * 2 * blur
    parts = np.array([spots, filaments, bodies * np.exp(0.4 * field(rng.uniform(1, 4)))])
    picture = ndimage.gaussian_filter(np.tensordot(rng.random(3) ** 2, parts, 1), blur)
    picture = picture / (np.quantile(picture, 0.999) + 1e-6) + rng.uniform(0.01, 0.3)
    return (0.7 * picture[..., None] * rng.uniform(0.5, 1, 3)).clip(0, 1)


def drawn(rng: np.random.Generator, colour: bool, textured: float) -> np.ndarray:
    """``textured`` is the chance that it gets fine detail."""
    makers = (photograph, leaves, drawing, specimen)
    shares = (0.65, 0.23, 0.1, 0.02) if colour else (0.55, 0.13, 0.14, 0.18)
    picture = (maker := makers[rng.choice(len(makers), p=shares)])(rng, colour)
    if maker is not drawing and rng.random() < textured:
        picture = _textured(rng, picture)
    picture = np.rot90(picture, int(rng.integers(4)))
    return picture[..., rng.permutation(3)] if colour else picture.mean(axis=-1, keepdims=True)

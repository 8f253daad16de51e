"""The options that name a mask, a map, a PSF or a second exposure, as the verbs' keywords."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from .. import psf as makers
from .._api.images.microscopes import FORMS, MicroscopePsf
from .._api.images.psfs import GaussianPsf, MeasuredPsf
from .._diagnostics.errors import FileError, ParameterError
from .._files import folders, formats, locations, reading
from .._files.pieces import ScratchFiles
from .._files.reading import Input
from .._image.image import Image
from .failures import naming
from .options import numbers

_FORMS = (
    "a file, gaussian:SIGMA, disk:RADIUS, motion:LENGTH,DEGREES, widefield:NA,EMISSION,INDEX or confocal:..."
)
_KINDS = ("gaussian", "disk", "motion", *FORMS)
_HALF = re.compile(r"[-_. ]?(?<![a-z])(even|evn|odd|half[-_]?[12ab])(?![a-z0-9])")


def _read(path: Path, memory: int | None, scratch: ScratchFiles) -> Image:
    if not reading.exists(source := Input(path)):
        raise FileError("no such file")
    return reading.loaded(reading.describe(source, None, memory), memory, scratch)


def _box(text: str) -> dict[str, slice]:
    box = numbers(text)
    if len(box) != 4 or not all(value.is_integer() and value >= 0 for value in box):
        raise ParameterError("a box is X,Y,WIDTH,HEIGHT in whole pixels, from the top left corner")
    left, top, width, height = map(int, box)
    return {"X": slice(left, left + width), "Y": slice(top, top + height)}


def overlay(keyword: str, text: str, memory: int | None, scratch: ScratchFiles) -> Any:
    """For ``missing``, ``flat`` or a map."""
    with naming(f"--{keyword.replace('_', '-')} {text}"):
        if keyword == "missing" and text.lower() in ("nan", "nodata") and not Path(text).exists():
            return text
        if keyword == "flat" and "," in text and not locations.exists(text):
            return _box(text)
        return _read(Path(text), memory, scratch)


def psf(text: str, shows_bead: bool, scratch: ScratchFiles) -> Any:
    kind, colon, values = text.lower().partition(":")
    with naming(f"--psf {text}"):
        if locations.exists(text) or not (colon and len(kind) > 1 or kind in _KINDS):
            return MeasuredPsf(_read(Path(text), None, scratch), shows_bead)
        if shows_bead:
            raise ParameterError(
                "--prepare-psf is for a file with a picture of a bead", parameter="prepare_psf"
            )
        if kind in FORMS:
            return MicroscopePsf(text)
        if kind == "gaussian" and values:
            return GaussianPsf(tuple(numbers(values)))
        if not values or len(numbers(values)) > {"disk": 1, "motion": 2}.get(kind, 0):
            raise ParameterError(f"a PSF is {_FORMS}")
        return getattr(makers, kind)(*numbers(values))


class SecondFiles:
    """One exposure for every input, or a folder with one for each."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def _partner(self, source: Input) -> Path:
        """Of the same name, or else of the same but for its ending, or for a word such as "odd"."""
        if source.members or not folders.is_folder(self._path):
            return self._path
        own = source.files[0]
        others = [path for path in folders.images_in(self._path) if not path.samefile(own)]
        for key in (lambda path: path.name, formats.stem_of, _without_half):
            if len(found := [path for path in others if key(path) == key(own)]) == 1:
                return found[0]
        whole, stack = reading.probed(source.path), reading.probed(self._path)
        if whole is None or stack is None or whole.shape != stack.shape or len(others) == 1:
            raise FileError(f"no one file in it is named like {own.name}", "give the two the same name")
        return self._path  # its files are the slices of that input

    def read(self, source: Input, memory: int | None, scratch: ScratchFiles) -> Image:
        with naming(f"--second {self._path}"):
            return _read(self._partner(source), memory, scratch)


def _without_half(path: Path) -> str:
    return _HALF.sub("", formats.stem_of(path).lower())

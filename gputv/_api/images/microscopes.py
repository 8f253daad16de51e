"""A microscope's PSF for an image, from a text such as ``widefield:1.2,455,1.33`` and from its file."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._diagnostics.errors import ParameterError
from ..._diagnostics.messages import Name, Notes
from ..._image.image import SPACE, Optics
from ..._problems import optics
from .arrangement import Arrangement
from .psfs import PsfRecipe, lengths

FORMS = {"widefield": "NA,EMISSION,INDEX", "confocal": "NA,EMISSION,INDEX,PINHOLE,EXCITATION"}
_IMMERSIONS = {"air": 1.0, "water": 1.33, "silicone": 1.41, "glycerol": 1.47, "oil": 1.518}
_NEEDED = {"na": "NA", "emission": "emission wavelength", "medium": "immersion"}


def _numbers(text: str) -> tuple[float, ...] | None:
    try:
        return (
            tuple(_IMMERSIONS.get(part.strip()) or float(part) for part in text.split("/"))
            if text.strip()
            else None
        )
    except ValueError:
        raise ParameterError(f"{text.strip()!r} is not a number", parameter="psf") from None


class MicroscopePsf(PsfRecipe):
    """What the text leaves out is taken from the image's file. Slashes part the wavelengths of channels."""

    def __init__(self, text: str) -> None:
        kind, _, rest = text.lower().partition(":")
        self.kind, fields = kind.strip(), rest.split(",")
        if self.kind not in FORMS or len(fields) > len(FORMS[self.kind].split(",")):
            forms = " or ".join(f"{name}:{form}" for name, form in FORMS.items())
            raise ParameterError(f"a microscope is {forms}", "write decimals with a point", "psf")
        na, emission, medium, pinhole, excitation = map(_numbers, [*fields, *[""] * 4][:5])
        if any(len(one or ()) > 1 for one in (na, medium, pinhole)):
            raise ParameterError("only the wavelengths may differ between channels", parameter="psf")
        self._given = Optics(na[0] if na else None, medium[0] if medium else None, emission, excitation)
        self._pinhole = pinhole[0] if pinhole else 1.0

    def _optics(self, arrangement: Arrangement, notes: Notes) -> Optics:
        found, form = self._given, f"{self.kind}:{FORMS['widefield']}"
        wanted = [*_NEEDED, *["excitation"] * (self.kind == "confocal" and found.emission is None)]
        if lacking := [name for name in wanted if getattr(found, name) is None]:
            stated = arrangement.image.metadata.optics()
            found = found._replace(**{name: getattr(stated, name) for name in lacking})
        if absent := [word for name, word in _NEEDED.items() if getattr(found, name) is None]:
            raise ParameterError(f"the image states no {' or '.join(absent)}", f"give {form}", "psf")
        assert found.emission is not None
        if len(found.emission) not in (1, arrangement.channels):
            cause = f"there are {len(found.emission)} wavelengths for {arrangement.channels} channels"
            raise ParameterError(cause, f"give one for each, as in {self.kind}:1.4,460/520,1.518", "psf")
        if lacking:
            listed = "/".join(f"{each:g}" for each in found.emission)
            notes.note(
                f"with what the file states, its PSF is {self.kind}:{found.na:g},{listed},{found.medium:g}"
            )
        if len(found.emission) < arrangement.channels:
            notes.note("one wavelength serves all its channels; slashes give each its own, as in 460/520")
        return found

    def arguments(self, arrangement: Arrangement, notes: Notes) -> dict[str, Any]:
        """For the function in `gputv.psf` whose name is `kind`. Its axes are Z if there is one, Y and X."""
        image, found = arrangement.image, self._optics(arrangement, notes)
        steps = dict(zip(arrangement.space, arrangement.spacing, strict=True))
        is_deep = image.size("Z") > 1 and np.isfinite(steps["Z"])
        axes, stated = SPACE[not is_deep :], lengths(image)
        if (
            "Y" not in steps
            or "X" not in stated
            or (is_deep and "Z" not in stated and not arrangement.has_spacing)
        ):
            remedy = ("set it in the file, or make the PSF with gputv.psf and give it as ", Name("psf"))
            raise ParameterError("the image states no voxel size", remedy, "psf")
        assert found.emission is not None
        wanted = {
            "na": found.na,
            "wavelength": found.emission if len(found.emission) > 1 else found.emission[0],
            "voxel_size": tuple(float(f"{stated['X'] * steps[axis] / steps['X']:.7g}") for axis in axes),
            "index": found.medium,
        }
        if self.kind == "confocal":
            return wanted | {"pinhole": self._pinhole, "excitation": found.excitation}
        return wanted

    def on(self, arrangement: Arrangement, notes: Notes) -> np.ndarray:
        wanted = self.arguments(arrangement, notes)
        psf, axes = getattr(optics, self.kind)(**wanted), SPACE[-len(wanted["voxel_size"]) :]
        for place, axis in enumerate(axes):  # beyond the image's own size it would only cost time
            middle, half = psf.shape[place] // 2, max(arrangement.image.size(axis) // 2, 1)
            psf = psf.take(range(max(middle - half, 0), min(middle + half + 1, psf.shape[place])), place)
        order = [axes.index(axis) for axis in arrangement.space if axis in axes]
        flat = [place for place, axis in enumerate(arrangement.space) if axis not in axes]
        return np.expand_dims(psf.transpose(*order, *range(len(axes), psf.ndim)), flat)

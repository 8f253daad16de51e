"""The notes on a call's choices: what was kept in doubt, and what the image did not bear out."""

from __future__ import annotations

import math

from ..._diagnostics.messages import Keyword, Name, Notes
from ..._tuning.choice import Choice

_MEASURE = ("measure it with ", Keyword("flat"), " or ", Keyword("second"))


def note_doubts(choices: list[Choice], notes: Notes) -> None:
    _note_noise(choices, notes)
    if floors := [choice.floor for choice in choices if choice.floor is not None]:
        level = " to ".join(dict.fromkeys(f"{end:.4g}" for end in (min(floors), max(floors))))
        notes.note(
            f"the result is kept at or above {level}, since light would ring below that; ",
            Name("bounds"),
            " overrules it",
        )
    fits = [choice.fit for choice in choices if choice.fit is not None]
    if (allowance := max((fit.allowance for fit in fits), default=1.0)) > 1:
        better = ("; an estimate fits far better, so try it without ", Name("psf")) * any(
            f.has_better for f in fits
        )
        notes.note(
            f"the PSF fits the image poorly, so the weight was raised {allowance:.0f} times",
            *better,
        )


def _note_noise(choices: list[Choice], notes: Notes) -> None:
    kept = [noise for choice in choices for noise in choice.noises if noise.kept is not None]
    levels = [math.sqrt(noise.kept.mean()) for noise in kept if noise.undecided and noise.kept is not None]
    if levels:
        level = float(f"{max(levels):.2g}")
        sigma = Keyword("sigma", int(level) if level.is_integer() else level)
        notes.note(
            "some grain could be texture or noise, and was kept; if it is noise, pass ",
            sigma,
            ", or ",
            *_MEASURE,
        )
    elif kept:
        notes.note(
            "even its quietest parts hold detail, so only the white noise between that was removed; "
            "if coarser noise is left, ",
            *_MEASURE,
        )
    if refuted := [choice for choice in choices if choice.refuted is not None]:
        choice = max(refuted, key=lambda choice: choice.refuted or 0.0)
        found = f"trial solves found less to remove than noise of {choice.refuted:.3g} would leave"
        if choice.sigma is not None and choice.refuted is not None and choice.sigma < choice.refuted:
            notes.note(f"{found}, so {choice.sigma:.3g} was assumed; if noise is left, ", *_MEASURE)
        else:
            notes.note(
                f"{found}; if detail was lost, pass a smaller ", Keyword("sigma"), " or ", Keyword("strength")
            )

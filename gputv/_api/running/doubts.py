"""The notes on a call's noise models: what was kept in doubt, and what the trials did not bear out."""

from __future__ import annotations

import math

from ..._problems.messages import Keyword, Notes
from ..solution import Record

_MEASURE = ("measure it with ", Keyword("flat"), " or ", Keyword("second"))


def note_doubts(records: list[Record], notes: Notes) -> None:
    kept = [noise for record in records for noise in record.noises if noise.kept is not None]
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
    if refuted := [record for record in records if record.refuted is not None]:
        record = max(refuted, key=lambda record: record.refuted or 0.0)
        found = f"trial solves found less to remove than noise of {record.refuted:.3g} would leave"
        if record.sigma is not None and record.refuted is not None and record.sigma < record.refuted:
            notes.note(f"{found}, so {record.sigma:.3g} was assumed; if noise is left, ", *_MEASURE)
        else:
            notes.note(
                f"{found}; if detail was lost, pass a smaller ", Keyword("sigma"), " or ", Keyword("strength")
            )

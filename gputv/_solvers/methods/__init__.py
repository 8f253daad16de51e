"""The methods that a caller can name."""

from __future__ import annotations

from ..._problems.validation import choice
from .automatic import Automatic
from .base import Method
from .pdr.method import PDR
from .research.chambolle_pock import ChambollePock
from .research.dr_pcg import DRPCG
from .research.newton import Newton
from .research.subspace import Subspace

METHODS: dict[str, Method] = {
    "auto": Automatic(),
    "pdr": PDR(),
    "chambolle-pock": ChambollePock(),
    "newton": Newton(),
    "dr-pcg": DRPCG(),
    "subspace": Subspace(),
}


def as_method(method: str | Method) -> Method:
    return method if isinstance(method, Method) else METHODS[choice("method", method, METHODS)]

"""The methods that a caller can name."""

from __future__ import annotations

from ..._problems.validation import choice
from .automatic import Automatic
from .base import Method
from .chambolle_pock import ChambollePock
from .dr_pcg import DRPCG
from .newton import Newton
from .pdr.method import PDR
from .subspace import Subspace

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

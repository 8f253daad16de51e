from __future__ import annotations
from typing import NamedTuple
class Steps(NamedTuple):
    pointwise: float
    step1: float
    step2: float
    relaxation: float
    growth: float
    data_growth: float
    sweeps: int
    blurred: tuple = ()
class Schedule:
    def __init__(s, sig, lam=lambda k:1.0, ratio=1.0, rho=lambda k:1.8, sweeps=2): s.__dict__.update(locals())
    def at(s,k): return Steps(s.lam(k), s.sig(k), s.sig(k)*s.ratio, s.rho(k), s.sig(k+1)/s.sig(k), s.lam(k+1)/s.lam(k), s.sweeps)
    def expected(s,tol): return 5

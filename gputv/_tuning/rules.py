from __future__ import annotations
def for_blur(energy, sigma): return sigma**2/energy.fits[0].summary.spread*1.5
def for_outliers(energy, sigma): return (0.1 if energy.blurred else 0.7), sigma

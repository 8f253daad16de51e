"""FITS, through astropy."""

from .images import obstacle, read, write

__all__ = ["obstacle", "read", "write"]

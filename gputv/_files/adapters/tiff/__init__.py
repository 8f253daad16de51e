"""TIFF, with the metadata of ImageJ, OME and GeoTIFF."""

from .reader import read
from .writer import obstacle, write

__all__ = ["obstacle", "read", "write"]

"""TIFF, with the metadata of ImageJ, OME and GeoTIFF."""

from ...adapter import Adapter, Writer
from .calibration import forced, recorded
from .reader import read
from .writer import obstacle, write

ADAPTER = Adapter(read, Writer(write, obstacle, recorded, forced))

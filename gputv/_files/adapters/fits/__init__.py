"""FITS, through astropy."""

from ...adapter import Adapter, Writer
from .coordinates import recorded
from .images import obstacle, read, write

ADAPTER = Adapter(read, Writer(write, obstacle, recorded))

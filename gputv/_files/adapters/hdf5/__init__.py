"""One data set of an HDF5 file, through h5py."""

from ...._image.attributes import recorded
from ...adapter import Adapter, Writer
from .reader import read
from .writer import check_replaceable, holds, write

__all__ = ["ADAPTER", "check_replaceable", "holds"]

ADAPTER = Adapter(read, Writer(write, recorded=recorded))

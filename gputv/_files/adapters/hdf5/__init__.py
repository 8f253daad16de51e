"""One data set of an HDF5 file, through h5py."""

from .reader import read
from .writer import check_replaceable, holds, obstacle, write

__all__ = ["check_replaceable", "holds", "obstacle", "read", "write"]

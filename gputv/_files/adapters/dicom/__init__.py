"""DICOM files and series, through pydicom. They are read, and never written."""

from ...adapter import Adapter
from .series import read, read_series

__all__ = ["ADAPTER", "read_series"]

ADAPTER = Adapter(read)

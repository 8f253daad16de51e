"""DICOM files and series, through pydicom. They are read, and never written."""

from .series import read, read_series

__all__ = ["read", "read_series"]

"""A TIFF's strips or tiles as a Zarr store. It is imported only where Zarr is installed."""

from __future__ import annotations

from typing import Any

from zarr.abc.store import OffsetByteRequest, RangeByteRequest
from zarr.storage import WrapperStore


class WithRanges(WrapperStore[Any]):  # type: ignore[misc]
    """From 3.5, Zarr asks for only the bytes of a chunk that it needs, and tifffile's store refuses that."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        whole = await super().get(key, prototype)
        if whole is None or byte_range is None:
            return whole
        if isinstance(byte_range, RangeByteRequest):
            return whole[byte_range.start : byte_range.end]
        if isinstance(byte_range, OffsetByteRequest):
            return whole[byte_range.offset :]
        return whole[max(len(whole) - byte_range.suffix, 0) :]

"""What can be reached in a file, through links too, and which data set is its image."""

from __future__ import annotations

import contextlib
import importlib
import posixpath
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...._diagnostics.errors import FileError
from ...._image import attributes
from ...._problems.extras import imported
from ...limits import MOST_DEPTH

h5py = imported("h5py", "formats", "HDF5")
with contextlib.suppress(ImportError):
    importlib.import_module("hdf5plugin")  # which registers further compression filters

_LARGEST_MATRIX = 4  # on a side. Such an array beside an image is a calibration.


def followed(group: Any, name: str | bytes) -> Any:
    """None if there is no such thing, or its link leads nowhere. Other files are opened only to be read."""
    access = h5py.h5p.create(h5py.h5p.LINK_ACCESS)
    access.set_elink_acc_flags(h5py.h5f.ACC_RDONLY)
    with contextlib.suppress(KeyError, OSError, RuntimeError, ValueError):
        found = h5py.h5o.open(group.id, name if isinstance(name, bytes) else name.encode(), lapl=access)
        kinds = {h5py.h5i.GROUP: h5py.Group, h5py.h5i.DATASET: h5py.Dataset}
        return kinds.get(h5py.h5i.get_type(found), h5py.Datatype)(found)
    return None


def walk(group: Any, start: str = "/", abroad: bool = True) -> Iterator[tuple[str, Any, Any]]:
    """The path of each link below a group, the link, and where it leads. Each group is entered once.

    Those in other files are entered only if ``abroad``.
    """
    waiting, seen = [(start, group)], {group}
    while waiting:
        above, holder = waiting.pop(0)
        if above.count("/") > MOST_DEPTH:
            raise FileError(f"its groups are nested deeper than the limit of {MOST_DEPTH}")
        for name in holder:
            path, item = posixpath.join(above, attributes.text(name)), followed(holder, name)
            yield path, holder.get(name, getlink=True), item
            if isinstance(item, h5py.Group) and item not in seen and (abroad or item.file == group.file):
                seen.add(item)
                waiting.append((path, item))


def data_sets(group: Any, start: str = "/") -> dict[str, Any]:
    """Each under the first of its names."""
    names: dict[Any, str] = {}
    for path, _, item in walk(group, start):
        if isinstance(item, h5py.Dataset):
            names.setdefault(item, path)
    return {path: item for item, path in names.items()}


def broken(path: str, link: Any) -> FileError:
    where = f"{link.path} in {link.filename}" if isinstance(link, h5py.ExternalLink) else link.path
    return FileError(f"its link {path} leads to {where}, which is missing")


def _stated(group: Any, path: str) -> str | None:
    """NeXus names the group that matters as each one's ``default``, and in it the ``signal``."""
    for _ in range(MOST_DEPTH):
        key = next((key for key in ("signal", "default") if key in group.attrs), None)
        name = key and attributes.text(np.ravel(group.attrs[key])[0])
        if not name or (link := group.get(name, getlink=True)) is None:
            return None
        path, group = posixpath.join(path, name), followed(group, name)
        if group is None:
            raise broken(path, link)
        if not isinstance(group, h5py.Group):
            return path
    return None


def _is_numbers(item: Any) -> bool:
    return (
        isinstance(item, h5py.Dataset)
        and item.dtype.kind in "biufc"
        and bool(item.shape)
        and not item.is_scale
    )


def _in_nx_data(group: Any, start: str, links: list[tuple[str, Any, Any]]) -> list[str]:
    """The signals of NeXus's groups for data, or else all that is in those."""
    groups = {path: item for path, _, item in [(start, None, group), *links] if isinstance(item, h5py.Group)}
    marked = {p: g for p, g in groups.items() if attributes.text(g.attrs.get("NX_class")) == "NXdata"}
    signals = [signal for path, each in marked.items() if (signal := _stated(each, path))]
    signals += [
        p for p, _, item in links if _is_numbers(item) and attributes.number(item.attrs.get("signal")) == 1
    ]
    return signals or [path for path, _, _ in links if posixpath.dirname(path) in marked]


def image_in(group: Any, start: str, file: Path) -> str:
    """By the file's own word. Without one, coordinates and small matrices do not count beside an image."""
    if stated := _stated(group, start):
        return stated
    links = list(walk(group, start))
    preferred = set(_in_nx_data(group, start, links))
    links = [
        each for each in links if each[0] in preferred and (each[2] is None or _is_numbers(each[2]))
    ] or links
    for path, link, item in links:
        if item is None and isinstance(link, h5py.ExternalLink):  # the image may be there
            raise broken(path, link)
    arrays = {item: path for path, _, item in reversed(links) if _is_numbers(item)}
    flat = [item for item in arrays if sum(n > 1 for n in item.shape) > 1]
    images = [item for item in flat if max(item.shape) > _LARGEST_MATRIX] or flat or list(arrays)
    if len(images) == 1:
        return arrays[images[0]]
    if not images:
        raise FileError("it holds no array of numbers")
    images.sort(key=lambda item: (-item.size, arrays[item]))
    listed = ", ".join(f"{arrays[item]} ({' x '.join(map(str, item.shape))})" for item in images[:6])
    raise FileError(
        f"it holds {len(images)} data sets, among them {listed}", f"name one, as in {file}{arrays[images[0]]}"
    )

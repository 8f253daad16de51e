"""Keeps all that a file reached reachable, in a copy that is changed or that lies elsewhere."""

from __future__ import annotations

import os
import posixpath
from pathlib import Path
from typing import Any

import numpy as np

from .tree import broken, followed, h5py, walk

REFERENCES = ("DIMENSION_LIST", "REFERENCE_LIST")  # which are true only within their own file


def copy_attributes(source: Any, target: Any) -> None:
    for key in source.attrs:
        if key not in REFERENCES:
            target.attrs.create(key, source.attrs[key], dtype=source.attrs.get_id(key).dtype)


def _seen_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()


def localise(root: Any, name: str, folder: Path) -> None:
    """Make each group on the way to that name the file's own, since other files must not change.

    A group that was in another file becomes one of links to all that it holds.
    """
    parts = name.strip("/").split("/")[:-1]
    for place in ("/" + "/".join(parts[: n + 1]) for n in range(len(parts))):
        if (link := root.get(place, getlink=True)) is None:
            return
        if (theirs := followed(root, place)) is None:
            raise broken(place, link)
        if isinstance(theirs, h5py.Group) and theirs.file != root:
            file = _seen_from(folder, Path(theirs.file.filename))
            del root[place]
            copy_attributes(theirs, own := root.create_group(place))
            for child in theirs:
                own[child] = h5py.ExternalLink(file, posixpath.join(theirs.name, child))


def _moved(name: str, old: Path, new: Path) -> str:
    return name if name == "." or Path(name).is_absolute() else _seen_from(new, old / name)


def _remap(root: Any, path: str, data: Any, old: Path, new: Path) -> None:
    """A virtual data set cannot be changed, so it is made again."""
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_fill_value(np.array(data.fillvalue, data.dtype))
    for source in data.virtual_sources():
        file = os.fsencode(_moved(source.file_name, old, new))
        space = source.src_space
        if space.get_select_type() == h5py.h5s.SEL_ALL:  # whose extent is not stored
            space = h5py.h5s.create_simple((source.vspace.get_select_npoints(),))
        plan.set_virtual(source.vspace, file, source.dset_name.encode(), space)
    again = h5py.Dataset(h5py.h5d.create(root.id, None, data.id.get_type(), data.id.get_space(), dcpl=plan))
    copy_attributes(data, again)
    del root[path]
    root[path] = again


def rebase(root: Any, old: Path, new: Path) -> None:
    """For a copy in the folder ``new`` of a file in ``old``, from where it named other files."""
    if old.resolve() == new.resolve():
        return
    for path, link, item in list(walk(root, abroad=False)):
        if isinstance(link, h5py.ExternalLink):
            del root[path]
            root[path] = h5py.ExternalLink(_moved(link.filename, old, new), link.path)
        elif isinstance(link, h5py.HardLink) and isinstance(item, h5py.Dataset) and item.is_virtual:
            _remap(root, path, item, old, new)


def other_names(root: Any, name: str) -> list[str]:
    """The further hard links to a data set, as NeXus makes them."""
    own = followed(root, name)
    hard = [(path, item) for path, link, item in walk(root, abroad=False) if isinstance(link, h5py.HardLink)]
    return [path for path, item in hard if item == own and path != name]

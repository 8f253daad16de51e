"""Files are replaced, named and reserved with the same outcome on every system."""

import errno
import os
import stat
import sys
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile
import zarr
from PIL import Image

from gputv._files import reading
from gputv._files.pieces import ScratchFiles
from gputv._system import files
from gputv._system.locks import locked

from ..files.volumes import SMOOTHLY, VOLUME, close, contents, denoised, either_way


def _is_open(path):
    process, place = psutil.Process(), Path(path).resolve()
    held = [*process.open_files(), *(process.memory_maps() if sys.platform == "linux" else [])]
    return any(place in (Path(each.path), *Path(each.path).parents) for each in held)


@pytest.fixture
def windows_rules(monkeypatch, tmp_path):
    """A file that is open or mapped cannot be renamed or replaced, and neither can a folder around it."""
    monkeypatch.setattr(files, "_PAUSES", (0.0,))
    if sys.platform == "win32":
        return

    def replace(source, target, original=os.replace):
        if Path(target).resolve().parent == tmp_path and (_is_open(source) or _is_open(target)):
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        original(source, target)

    monkeypatch.setattr(files, "_OPEN_FILES_ARE_HELD", True)
    monkeypatch.setattr(os, "replace", replace)


def pixels(name):
    with ScratchFiles(Path("spare")) as scratch:
        return np.asarray(reading.loaded(reading.describe(reading.Input(Path(name))), None, scratch))


@either_way
@pytest.mark.parametrize(
    "name", ["a.npy", "a.tif", "zipped.tif", "a.zarr", "a.ome.zarr", "a.nii.gz", "a.mrc", "a.fits", "a.h5"]
)
def test_a_volume_is_restored_in_place(run, windows_rules, name, budget):
    np.save("in.npy", VOLUME)
    if name == "zipped.tif":
        tifffile.imwrite(name, VOLUME, compression="zlib", metadata={"axes": "ZYX"})
    else:
        run("denoise", "in.npy", name, "--weight", 0, "--axes", "ZYX")
    Path("in.npy").unlink()
    run("denoise", name, name, "--overwrite", "--axes", "ZYX", *SMOOTHLY, *budget)
    close(pixels(name), denoised(VOLUME))
    assert os.listdir() == [name]


@pytest.mark.parametrize("name", ["a.png", "a.bmp", "a.pgm", "a.jpg"])
def test_a_photograph_is_restored_in_place(run, windows_rules, name):
    Image.fromarray((VOLUME[0] / 6).astype(np.uint8)).save(name)
    run("denoise", name, copy := "copy" + name[1:], *SMOOTHLY)
    before = pixels(name)
    run("denoise", name, name, "--overwrite", *SMOOTHLY)
    assert np.array_equal(pixels(name), pixels(copy))
    assert not np.array_equal(pixels(name), before)
    assert sorted(os.listdir()) == [name, copy]


@pytest.mark.parametrize(("out", "held"), [("out.npy", "out.npy"), ("out.zarr", "out.zarr/zarr.json")])
def test_an_out_that_is_held_open_is_named_and_kept(run, windows_rules, out, held):
    if sys.platform == "win32" and held != out and _under_wine():
        pytest.skip("Wine renames a folder whose files are open")
    np.save("in.npy", VOLUME[0])
    run("denoise", "in.npy", out, "--weight", 0)
    before = contents()
    with open(held, "rb"):
        said = run("denoise", "in.npy", out, "--overwrite", *SMOOTHLY, status=1).stderr
    assert f"{out}: another program has" in said
    assert "close it" in said
    assert ".gputv" not in said
    assert contents() == before


def _under_wine():
    return "WINEPREFIX" in os.environ


def test_a_read_only_out_is_named_before_the_work(run, windows_rules, monkeypatch):
    np.save("in.npy", VOLUME[0]), np.save("out.npy", VOLUME[0])
    os.chmod("out.npy", stat.S_IREAD)
    if os.access("out.npy", os.W_OK):  # as for root
        monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)
    monkeypatch.setattr(reading, "describe", pytest.fail)
    assert "read-only" in run("denoise", "in.npy", "out.npy", "--overwrite", status=1).stderr


def test_a_brief_hold_is_waited_out(tmp_path, windows_rules, monkeypatch):
    monkeypatch.setattr(files, "_PAUSES", (0.1,) * 100)
    (new := tmp_path / "new").write_text("new"), (old := tmp_path / "old").write_text("old")
    scanner = old.open()
    threading.Timer(0.2, scanner.close).start()
    files.replace(new, old)
    assert old.read_text() == "new"


def test_a_lock_refuses_a_second_holder_and_leaves_no_file(tmp_path):
    with locked(tmp_path / "lock", "the folder"):
        for _ in range(2):  # a refusal must not release it
            with pytest.raises(ValueError, match="another run is using the folder"):
                locked(tmp_path / "lock", "the folder").__enter__()
    assert not os.listdir(tmp_path)


def test_names_are_one_file_only_where_the_disk_says_so(tmp_path):
    (tmp_path / "café.png").write_text("one")
    for spelling in ("CAFÉ.png", "cafe\N{COMBINING ACUTE ACCENT}.png"):
        other = tmp_path / spelling
        if not other.exists():
            other.write_text("two")
            assert files.canonical(other) != files.canonical(tmp_path / "café.png")
            other.unlink()
            os.link(tmp_path / "café.png", other)  # as if the disk folded names
        assert files.canonical(other) == files.canonical(tmp_path / "café.png")


def test_an_input_is_not_replaced_under_another_spelling(run):
    Path("in").mkdir(), Path("out").mkdir()
    np.save("in/A.npy", VOLUME[0]), np.save("out/a.npy", VOLUME[1])
    if not Path("out/A.npy").exists():
        os.link("out/a.npy", "out/A.npy")
    said = run("denoise", "in/A.npy", "out/a.npy", "out", "--overwrite", "--weight", 0, status=1).stderr
    assert "would replace the input" in said
    assert np.array_equal(np.load("out/A.npy"), VOLUME[1])


@pytest.mark.parametrize("has_fallocate", [True, False])
def test_reserved_space_is_real_and_keeps_what_was_there(tmp_path, monkeypatch, has_fallocate):
    if not has_fallocate:
        monkeypatch.delattr(os, "posix_fallocate", raising=False)
    (path := tmp_path / "a").write_bytes(b"header")
    with path.open("r+b") as file:
        files.reserve(file, 3_000_001), files.reserve(file, 10)
    assert path.read_bytes() == b"header".ljust(3_000_001, b"\0")
    if sys.platform == "linux":
        assert 512 * path.stat().st_blocks >= 3_000_001


def test_what_a_file_manager_leaves_is_ignored(run):
    Path("in").mkdir(), np.save("in/a.npy", VOLUME[0]), zarr.create_array("a.zarr", data=VOLUME[0])
    for folder in ("in", "a.zarr"):
        for name in (".DS_Store", "Thumbs.db", "desktop.ini", "._a.npy"):
            Path(folder, name).write_bytes(b"\0\5\x16\7")
    assert "Thumbs" not in run("denoise", "in", "out", *SMOOTHLY).output
    assert os.listdir("out") == ["a.npy"]
    run("denoise", "a.zarr", "a.zarr", "--overwrite", *SMOOTHLY)
    close(zarr.load("a.zarr"), denoised(VOLUME[0]))

"""Whatever was reachable in an HDF5 file stays so, and the file's own word on its image is obeyed."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest

from ..volumes import SMOOTHLY, VOLUME, close, denoised, info
from .test_hdf5 import read


@pytest.fixture
def master(run):
    """Its entry is in another file, which must not change."""
    with h5py.File("parts.h5", "w") as root:
        root["scan/data"], root["scan/notes/title"] = VOLUME, "a phantom"
        root["scan"].attrs["NX_class"] = "NXentry"
    with h5py.File("m.h5", "w") as root:
        root["entry"], root["alias"] = h5py.ExternalLink("parts.h5", "/scan"), h5py.SoftLink("/entry/notes")
    before = Path("parts.h5").read_bytes(), os.stat("parts.h5").st_mtime_ns
    yield
    assert (Path("parts.h5").read_bytes(), os.stat("parts.h5").st_mtime_ns) == before


@pytest.mark.usefixtures("master")
@pytest.mark.parametrize(
    ("target", "file", "name"),
    [("m.h5/entry/clean", "m.h5", "clean"), ("copy.h5", "copy.h5", "data"), ("far/c.h5", "far/c.h5", "data")],
)
def test_a_group_in_another_file_stays_reachable(run, monkeypatch, target, file, name):
    Path("far").mkdir()
    run("denoise", "m.h5/entry/data", target, *SMOOTHLY)
    file = Path(file).absolute()
    with monkeypatch.context() as elsewhere:
        elsewhere.chdir(Path.cwd().parent)  # HDF5 also looks in the working folder
        close(read(file, f"entry/{name}"), denoised(VOLUME))
        assert read(file, "entry/notes/title") == read(file, "alias/title") == b"a phantom"
        assert name == "data" or np.array_equal(read(file, "entry/data"), VOLUME)
        with h5py.File(file) as root:
            assert root["entry"].attrs["NX_class"] == "NXentry"


@pytest.mark.usefixtures("master")
def test_nothing_is_written_through_a_link_that_leads_nowhere(run):
    with h5py.File("m.h5", "a") as root:
        root["later"] = h5py.ExternalLink("not-yet.h5", "/scan")
    before = Path("m.h5").read_bytes()
    assert "not-yet.h5" in run("denoise", "m.h5/entry/data", "m.h5/later/clean", "-w", 0, status=1).stderr
    assert "--overwrite" in run("denoise", "m.h5/entry/data", "m.h5/entry/data", status=1).stderr
    assert Path("m.h5").read_bytes() == before


@pytest.mark.parametrize("word", ["none", "NXdata", "signal", "default"])
def test_a_detectors_master_file(run, word):
    with h5py.File("frames.h5", "w") as root:
        root["data"] = VOLUME
    with h5py.File("master.h5", "w") as root:
        root["entry/data/data_000001"] = h5py.ExternalLink("frames.h5", "/data")
        root["entry/detector/orientation"] = np.eye(3)
        if word != "none":
            root["entry/detector/flatfield"] = np.ones((99, 999))
            root["entry/data"].attrs["NX_class"] = "NXdata"
        if word in ("signal", "default"):
            root["entry/data/errors"] = VOLUME + 1
            root["entry/data"].attrs["signal"] = "data_000001"
        if word == "default":
            root["entry/preview/image"] = VOLUME[0]
            root["entry/preview"].attrs.update(NX_class="NXdata", signal="image")
            root.attrs["default"], root["entry"].attrs["default"] = "entry", np.bytes_("data")
    run("denoise", "master.h5", "out.npy", *SMOOTHLY)
    close(np.load("out.npy"), denoised(VOLUME))
    os.remove("frames.h5")
    assert "frames.h5, which is missing" in run("denoise", "master.h5", "b.npy", status=1).stderr


def test_virtual_data_sets(run):
    with h5py.File("source.h5", "w") as root:
        root["frames"] = VOLUME
    layout = h5py.VirtualLayout(VOLUME.shape, VOLUME.dtype)
    layout[...] = h5py.VirtualSource("source.h5", "frames", VOLUME.shape)
    with h5py.File("v.h5", "w") as root:
        root.create_virtual_dataset("all", layout).attrs["units"] = "counts"
        root["dark"] = VOLUME[0]
    Path("far").mkdir()
    run("denoise", "v.h5/dark", "far/v.h5", *SMOOTHLY)
    with h5py.File("far/v.h5") as root:
        assert (root["all"].virtual_sources()[0].file_name, root["all"].attrs["units"]) == (
            "../source.h5",
            "counts",
        )
        assert np.array_equal(root["all"], VOLUME)
    with h5py.File("source.h5", "a") as root:
        root.move("frames", "moved")
    assert "frames of source.h5, which is missing" in run("denoise", "v.h5/all", "a.npy", status=1).stderr
    os.remove("source.h5")
    assert "source.h5, which is missing" in run("denoise", "v.h5/all", "a.npy", status=1).stderr


@pytest.mark.parametrize("size", [512, 32768])
def test_a_user_block(run, size):
    with h5py.File("in.dat", "w", userblock_size=size) as root:
        root["data"] = VOLUME
    with open("in.dat", "r+b") as file:
        file.write(b"a header of its own")
    run("denoise", "in.dat", "out.h5", *SMOOTHLY)
    close(read("out.h5", "data"), denoised(VOLUME))
    assert Path("out.h5").read_bytes().startswith(b"a header of its own")


@pytest.mark.parametrize("lossy", ["scaleoffset", "zfp"])
def test_a_result_is_stored_without_loss(run, lossy):
    options = (
        {"scaleoffset": 0} if lossy == "scaleoffset" else pytest.importorskip("hdf5plugin").Zfp(accuracy=100)
    )
    with h5py.File("in.h5", "w") as root:
        root.create_dataset("data", data=VOLUME, **options)
    run("denoise", "in.h5", "out.h5", *SMOOTHLY)
    close(read("out.h5", "data"), denoised(read("in.h5", "data")))


def test_minc_is_refused_by_name_and_circles_end(run):
    with h5py.File("in.h5", "w") as root:
        root["a/image"] = VOLUME
        root["a/up"], root["a/self"] = root["/"], h5py.SoftLink("/a/self")
    assert info(run, "in.h5")["shape"] == list(VOLUME.shape)
    with h5py.File("in.mnc", "w") as root:
        root["minc-2.0/image/0/image"] = VOLUME
    for name in ("in.mnc", "in.mnc/minc-2.0/image/0/image"):
        assert "it is a MINC file" in run("denoise", name, "out.npy", status=1).stderr


@pytest.mark.parametrize("name", ["a", "b", "soft"])
def test_every_name_of_a_data_set_follows_it_to_another_type(run, name):
    with h5py.File("in.h5", "w") as root:
        root["a"] = VOLUME
        root["b"], root["soft"] = root["a"], h5py.SoftLink("/a")
    run("denoise", f"in.h5/{name}", "out.h5", "--dtype", "float64", *SMOOTHLY)
    for each in ("a", "b", "soft"):
        close(read("out.h5", each), denoised(VOLUME))


def test_unsigned_integers_in_a_signed_type_are_not_misread(run):
    with h5py.File("in.h5", "w") as root:
        root.create_dataset("low", data=np.int16([[5, -1], [7, 9]])).attrs.update(
            _Unsigned="true", _FillValue=-1
        )
        root.create_dataset("high", data=np.int16([[5, -2], [7, 9]])).attrs.update(_Unsigned="true")
    run("denoise", "in.h5/low", "low.npy", "--weight", 0)
    assert "marked _Unsigned" in run("denoise", "in.h5/high", "high.npy", status=1).stderr

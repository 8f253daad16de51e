"""Through BioIO's real plugin for CZI, on files that Zeiss's own library writes."""

import collections
import importlib
import importlib.util
import os
from pathlib import Path
from types import SimpleNamespace

import dask.array
import numpy as np
import pytest
import tifffile

import gputv
from gputv._files.adapters import bioio as adapter

from ...conftest import require
from ..volumes import FILM, SMOOTHLY, close, denoised, info

COUNTS = np.rint(abs(FILM)).astype(np.uint16)


@pytest.fixture
def bioio():
    require(importlib.util.find_spec("bioio_czi"), "it needs the package bioio-czi")
    return importlib.import_module("pylibCZIrw.czi")


def save(czi):
    with czi.create_czi("in.czi") as file:
        for channel, depth in np.ndindex(COUNTS.shape[:2]):
            file.write(COUNTS[channel, depth, ..., None].copy(), plane={"C": channel, "Z": depth, "T": 0})
        file.write_metadata(scale_x=2e-7, scale_y=2e-7, scale_z=6e-7)


class Reader:
    """Of a plugin whose files have two scenes, and an axis that ``BioImage`` would drop."""

    scenes, time_interval, dims = ("left", "right"), None, SimpleNamespace(order="THZYX")
    physical_pixel_sizes = collections.namedtuple("Sizes", "Z Y X")(0.6, 0.2, 0.2)

    def __init__(self, path):
        pass

    def set_scene(self, index):
        self.dask_data = dask.array.from_array(
            COUNTS[None, :, :, : 60 - 10 * index], chunks=(1, 1, 3, 60, 64)
        )
        self.shape = self.dask_data.shape


def test_a_stack_with_its_channels_and_voxel_size(run, bioio):
    save(bioio)
    run("denoise", "in.czi", "out/", *SMOOTHLY)
    assert os.listdir("out") == ["in.ome.tif"]
    wanted = denoised(COUNTS, channel_axis=0, channels="separate", spacing=(3, 1, 1))
    close(tifffile.imread("out/in.ome.tif"), wanted, 0)
    assert info(run, "out/in.ome.tif")["voxel"] == pytest.approx({"Z": 0.6, "Y": 0.2, "X": 0.2})
    assert "does not write CZI" in run("denoise", "in.czi", "out.czi", status=1).stderr


def test_every_scene_or_the_one_that_is_named(run, monkeypatch):
    stated = SimpleNamespace(get_supported_extensions=lambda: [".new"], get_reader=lambda: Reader)
    entry = SimpleNamespace(name="bioio-new", load=lambda: SimpleNamespace(ReaderMetadata=stated))
    monkeypatch.setattr(adapter, "entry_points", lambda group: [entry])
    Path("in.new").write_bytes(b"a microscope's")
    assert "its axis H counts separate images" in run("denoise", "in.new", "all.tif", "--weight", 0).stderr
    both = gputv.io.read("all.tif")
    assert np.array_equal(both, COUNTS)
    assert np.array_equal(both.others[0], COUNTS[:, :, :50])
    assert both.others[0].geometry.steps["Z"] == pytest.approx(0.6)
    assert "IN[1]" in run("denoise", "in.new", "all.nii", status=1).stderr
    assert all(np.array_equal(gputv.io.read(f"in.new[{scene}]"), COUNTS[:, :, :50]) for scene in (1, "right"))
    assert "has no scene 2" in run("info", "in.new[2]", status=1).stderr


def test_blue_is_stored_first(run, bioio):
    with bioio.create_czi("in.czi") as file:
        file.write(np.tile(np.uint8([10, 20, 30]), (9, 11, 1)))
        file.write_metadata()
    assert np.asarray(gputv.io.read("in.czi"))[0, 0].tolist() == [30, 20, 10]


def test_a_damaged_file_gets_one_line(run, bioio):
    save(bioio)
    os.truncate("in.czi", 3000)
    assert run("denoise", "in.czi", "out.tif", status=1).stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("name", "plugin"), [("a.CZI", "czi"), ("a.nd2", "nd2"), ("a.lif", "lif"), ("a.oib", "bioformats")]
)
def test_an_absent_plugin_is_named(run, monkeypatch, name, plugin):
    monkeypatch.setattr(adapter, "entry_points", lambda **_: [])
    Path(name).write_bytes(b"a microscope's" * 99)
    assert f"pip install bioio-{plugin}`" in run("denoise", name, "out.tif", status=1).stderr

"""gputv deletes only what it made, and two runs do not disturb each other."""

import errno
import os
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import tifffile
import zarr

import gputv
from gputv._files import targets
from gputv._system import files
from gputv._system.locks import locked
from gputv._tiles.resumable import Resumable

from ..samples import scene

IMAGE = scene((60, 70)).astype(np.float32)
QUICK = ["--weight", 0.1, "--tol", 0, "--max-iter", 4]
TILED = [*QUICK, "--memory", "50KB"]
WANTED = gputv.denoise(IMAGE, 0.1, tol=0, max_iter=4, backend="numpy")


def contents(folder="."):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.mark.parametrize("version", [2, 3])
def test_a_group_is_never_replaced_but_takes_a_new_array(run, version):
    study = zarr.create_group("study.zarr", zarr_format=version)
    study.create_array("0", data=IMAGE), study.create_group("labels").create_array("cells", data=IMAGE > 0.5)
    before = contents()
    for target in ("study.zarr", "study.zarr/labels"):
        assert "group" in run("denoise", "study.zarr/0", target, "--overwrite", status=1).stderr
    assert "within" in run("denoise", "study.zarr/0", "study.zarr/0/in.npy", status=1).stderr
    assert contents() == before
    run("denoise", "study.zarr/0", "study.zarr/denoised", *QUICK)
    np.testing.assert_allclose(zarr.open_group("study.zarr")["denoised"][:], WANTED, atol=1e-5)
    assert sorted(zarr.open_group("study.zarr")) == ["0", "denoised", "labels"]


def test_an_array_that_holds_other_things_is_not_replaced(run):
    zarr.create_array("in.zarr", data=IMAGE)
    Path("in.zarr/notes.txt").write_text("mine")
    assert "notes.txt" in run("denoise", "in.zarr", "in.zarr", "--overwrite", status=1).stderr
    Path("in.zarr/notes.txt").unlink()
    run("denoise", "in.zarr", "in.zarr", "--overwrite", *QUICK)
    np.testing.assert_allclose(zarr.load("in.zarr"), WANTED, atol=1e-5)


def test_other_files_in_a_checkpoint_folder_stay(tmp_path):
    for name in ("thesis.txt", "my-data/0_0.npy", "data-0/notes.txt", "primal-0123456789ab/draft.md"):
        (path := tmp_path / "solve-0" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    before = contents(tmp_path)
    gputv.denoise(IMAGE, 0.1, memory="50KB", checkpoint=tmp_path)
    assert contents(tmp_path) == before


def test_a_second_run_on_one_out_or_checkpoint_is_refused(run):
    np.save("in.npy", IMAGE), Path("state").mkdir()
    with targets.lock(Path("out.npy")), locked(Path("state/.gputv-lock"), "it"):
        assert "another run" in run("denoise", "in.npy", "out.npy", status=1).stderr
        with pytest.raises(ValueError, match="another run"):
            gputv.denoise(IMAGE, 0.1, memory="50KB", checkpoint="state")
    assert sorted(map(str, contents())) == ["in.npy", "state"]


def test_outputs_of_one_name_share_a_checkpoint_folder(run, monkeypatch):
    np.save("in.npy", IMAGE), Path("a").mkdir(), Path("b").mkdir()
    original, others = Resumable.run, [["denoise", "in.npy", "b/out.npy", *TILED, "--checkpoint", "state"]]

    def with_another_run_meanwhile(self, stopping):
        if others:
            run(*others.pop())
        return original(self, stopping)

    monkeypatch.setattr(Resumable, "run", with_another_run_meanwhile)
    run("denoise", "in.npy", "a/out.npy", *TILED, "--checkpoint", "state")
    np.testing.assert_allclose([np.load("a/out.npy"), np.load("b/out.npy")], [WANTED] * 2, atol=1e-5)


@pytest.mark.parametrize("error", [OSError("65536 requested and 37776 written"), OSError(errno.ENOSPC, "")])
def test_the_checkpoint_outlives_a_full_disk(run, monkeypatch, error):
    def fail(*arguments, **options):
        raise error

    tifffile.imwrite("in.tif", IMAGE)
    with monkeypatch.context() as patch:
        patch.setattr(tifffile.TiffWriter, "write", fail)
        patch.setattr(files, "reserve", mock.Mock(side_effect=OSError(errno.ENOSPC, "")))
        assert "the disk is full" in run("denoise", "in.tif", "out.tif", *TILED, status=1).stderr
    monkeypatch.setattr(Resumable, "advance", fail)
    run("denoise", "in.tif", "out.tif", *TILED)
    np.testing.assert_allclose(tifffile.imread("out.tif"), WANTED, atol=1e-5)
    assert sorted(os.listdir()) == ["in.tif", "out.tif"]


def test_a_finished_checkpoint_does_not_answer_a_tighter_tolerance(tmp_path):
    options = {"memory": "50KB", "full_output": True}
    gputv.denoise(IMAGE, 0.1, tol=0.1, checkpoint=targets.KeptFolder(tmp_path), **options)
    found = gputv.denoise(IMAGE, 0.1, tol=1e-3, checkpoint=tmp_path, **options)
    assert found.gap <= 1e-3 * found.energy


@pytest.mark.parametrize("name", ["n" * 245 + ".npy", "é" * 122 + ".zarr"])
def test_the_longest_names(run, name):
    np.save("in.npy", IMAGE)
    for _ in range(2):
        run("denoise", "in.npy", name, *TILED, "--overwrite")
    assert sorted(os.listdir()) == ["in.npy", name]


def test_a_data_set_in_several_files_is_not_overwritten(run):
    Path("set").mkdir()
    links = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in range(3)
    )
    planes = np.stack([IMAGE, 2 * IMAGE, 3 * IMAGE])
    for c, plane in enumerate(planes):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{c}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="float" '
            f'SizeX="70" SizeY="60" SizeC="3" SizeZ="1" SizeT="1">{links}</Pixels></Image></OME>'
        )
        tifffile.imwrite(f"set/{c}.ome.tif", plane, description=xml, metadata=None)
    before = contents()
    for paths in (("set", "set"), ("set/0.ome.tif", "set/1.ome.tif"), ("set/0.ome.tif", "set/0.ome.tif")):
        assert "one of 3 files" in run("denoise", *paths, "--overwrite", status=1).stderr
    assert contents() == before
    run("denoise", "set/1.ome.tif", "all.ome.tif", "--weight", 0)
    assert np.array_equal(tifffile.imread("all.ome.tif"), planes)

import os

import h5py
import numpy as np
import pytest

from ..volumes import FILM, SMOOTHLY, VOLUME, close, contents, denoised, either_way, info


def read(file, name):
    with h5py.File(file) as root:
        return root[name][...]


@pytest.fixture
def scan(run):
    """Two images, one of them under two names and with a scale along each axis."""
    with h5py.File("scan.h5", "w") as root:
        root.attrs["beamline"] = "I12"
        data = root.create_dataset("entry/data", data=VOLUME, chunks=(4, 16, 16), compression="gzip")
        data.attrs["long_name"] = "attenuation"
        root["entry/dark"], root["entry/same"] = VOLUME[0], data
        for dimension, name, step, n in zip(data.dims, "zyx", (4, 2, 2), VOLUME.shape, strict=True):
            root[name] = step * np.arange(n)
            root[name].attrs["units"] = "um"
            root[name].make_scale(name)
            dimension.attach_scale(root[name])


@either_way
@pytest.mark.parametrize(("name", "dtype"), [("a.h5", "<f4"), ("a.HDF5", ">u2")])
def test_the_only_image(run, name, dtype, budget):
    with h5py.File(name, "w", userblock_size=512) as root:
        root["t0/raw"], root["exposure"], root["angles"] = (
            (data := abs(VOLUME).astype(dtype)),
            0.1,
            np.arange(9),
        )
        root["t0/raw"].attrs["element_size_um"] = [0.6, 0.2, 0.2]
    run("denoise", name, f"out-{name}", *SMOOTHLY, *budget)
    with h5py.File(f"out-{name}") as root:
        assert (root["t0/raw"].dtype, root["exposure"][()]) == (dtype, 0.1)
        assert list(root["t0/raw"].attrs["element_size_um"]) == [0.6, 0.2, 0.2]
        close(root["t0/raw"][...], denoised(data, spacing=(3, 1, 1)), 0.02 if "f" in dtype else 1)


@pytest.mark.parametrize("path", ["scan.h5/entry/data", "scan.h5:/entry/data", "scan.h5::entry/data"])
def test_a_named_data_set_is_replaced_in_a_copy(run, scan, path):
    run("denoise", path, "out.h5", *SMOOTHLY)
    with h5py.File("out.h5") as root:
        assert (root.attrs["beamline"], root["entry/data"].compression) == ("I12", "gzip")
        assert np.array_equal(root["entry/dark"], VOLUME[0])
        close(root["entry/same"][...], denoised(VOLUME, spacing=(2, 1, 1)))


@pytest.mark.parametrize("target", ["scan.h5/entry/clean", "new.h5/clean", "out.h5"])
def test_a_new_data_set_is_like_the_old(run, scan, target):
    run("denoise", "scan.h5/entry/data", target, "--dtype", "float64", *SMOOTHLY)
    file, _, name = target.partition("/")
    with h5py.File(file) as root:
        data = root[name or "entry/data"]
        assert (data.chunks, data.attrs["long_name"], data.dims[0][0][1]) == ((4, 16, 16), "attenuation", 4)
        close(data[...], denoised(VOLUME, spacing=(2, 1, 1)))
    assert np.array_equal(read("scan.h5", "entry/data"), VOLUME)


def test_nothing_else_is_ever_replaced(run, scan):
    np.save("in.npy", VOLUME)
    before = contents()
    for arguments, words in [
        (["scan.h5", "out.h5"], "name one, as in scan.h5/entry/data"),
        (["scan.h5/entry/nothing", "out.h5"], "no data set entry/nothing"),
        (["in.npy", "scan.h5/entry/dark"], "--overwrite"),
        (["in.npy", "scan.h5/entry", "--overwrite"], "group"),
        (["in.npy", "scan.h5", "--overwrite"], "would delete its data set /entry/dark"),
        (["in.npy", "in.npy/inside"], "only an HDF5 file"),
    ]:
        assert words in run("denoise", *arguments, status=1).stderr
    assert contents() == before
    run("denoise", "scan.h5/entry/dark", "scan.h5", "--overwrite", *SMOOTHLY)
    close(read("scan.h5", "entry/dark"), denoised(VOLUME[0]))
    assert np.array_equal(read("scan.h5", "entry/data"), VOLUME)


@pytest.mark.parametrize("name", ["linked/dark", "virtual"])
def test_a_file_that_holds_the_values_of_another_is_not_written(run, scan, name):
    with h5py.File("master.h5", "w") as root:
        root["linked"] = h5py.ExternalLink("scan.h5", "/entry")
        layout = h5py.VirtualLayout(VOLUME[0].shape, "f4")
        layout[...] = h5py.VirtualSource("scan.h5", "entry/dark", VOLUME[0].shape)
        root.create_virtual_dataset("virtual", layout)
    before = contents()
    run("denoise", f"master.h5/{name}", "out.h5", *SMOOTHLY)
    assert before.items() <= contents().items()
    os.remove("scan.h5")
    close(read("out.h5", name), denoised(VOLUME[0]))
    assert "scan.h5, which is missing" in run("denoise", "master.h5/virtual", "b.h5", status=1).stderr


@either_way
def test_scaled_integers_with_a_fill_value(run, budget):
    blank = VOLUME > 900
    stored = np.where(blank, -999, np.rint((VOLUME + 3000) * 4)).astype(">i2")
    with h5py.File("in.h5", "w") as root:
        root["sst"] = stored
        root["sst"].attrs.update(scale_factor=0.25, add_offset=-3000.0, _FillValue=np.int16(-999))
    wanted = np.where(blank, np.nan, denoised(stored / 4 - 3000, missing=blank))
    run("denoise", "in.h5", "out.h5", *SMOOTHLY, *budget)
    close(np.where((found := read("out.h5", "sst")) == -999, np.nan, found / 4 - 3000), wanted, 0.2)
    run("denoise", "in.h5", "float.h5", "--dtype", "float32", *SMOOTHLY, *budget)
    with h5py.File("float.h5") as root:
        assert "scale_factor" not in root["sst"].attrs
        close(root["sst"][...], wanted, 0.1)


@pytest.mark.parametrize(
    "attributes",
    [
        {"axes": "tzyx"},
        {"axes": "theta:z:y:x"},
        {"axes": ["time", "z", "y", "x"]},
        {"axistags": '{"axes": [{"key": "t"}, {"key": "z"}, {"key": "y"}, {"key": "x"}]}'},
    ],
)
def test_four_named_axes(run, attributes):
    with h5py.File("in.h5", "w") as root:
        root["film"] = FILM
        root["film"].attrs.update(attributes)
    assert info(run, "in.h5")["axes"] in ("TZYX", "qZYX")[: 1 + ("theta" in str(attributes))]
    run("denoise", "in.h5", "out.h5", *SMOOTHLY)
    close(read("out.h5", "film"), denoised(FILM, batch_axis=0))


def test_a_data_set_larger_than_the_disk_is_refused(run):
    with h5py.File("in.h5", "w") as root:
        root.create_dataset("vast", (10**6,) * 3, "u1", chunks=(64,) * 3)
    assert "scratch disk" in run("denoise", "in.h5", "out.h5", status=1).stderr

from pathlib import Path

import numpy as np
import pytest
import zarr
from ome_zarr_models import open_ome_zarr
from skimage.transform import downscale_local_mean

from ...samples import scene
from ..volumes import FILM, SMOOTHLY, VOLUME, close, contents, denoised, either_way

AXES = [
    {"name": "t", "type": "time", "unit": "second"},
    {"name": "c", "type": "channel"},
    *[{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"],
]
CHANNEL = {"color": "00FF00", "window": {"min": 0, "max": 2000, "start": 0, "end": 900}}


def save(path, data, version, factors=((1, 1, 1), (1, 2, 2), (2, 4, 4))):
    apart = data.ndim - 3
    scales = [[*[1.0] * apart, 1.5 * z, 0.5 * y, 0.5 * x] for z, y, x in factors]
    levels = [
        {"path": f"s{i}", "coordinateTransformations": [{"type": "scale", "scale": s}]}
        for i, s in enumerate(scales)
    ]
    axes = AXES[2 - apart :]
    metadata = {
        "multiscales": [{"name": "cells", "axes": axes, "datasets": levels}],
        "omero": {"channels": [CHANNEL]},
    }
    if version == "0.4":
        metadata["multiscales"][0]["version"] = version
    attributes = metadata if version == "0.4" else {"ome": metadata | {"version": version}}
    group = zarr.create_group(
        path, zarr_format=2 if version == "0.4" else 3, attributes=attributes | {"lab": 7}
    )
    names = {"dimension_names": [axis["name"] for axis in axes]} if version == "0.5" else {}
    for index, (z, y, x) in enumerate(factors):
        level = data[..., ::z, ::y, ::x]
        group.create_array(f"s{index}", data=level, chunks=(*[1] * apart, 4, 32, 32), **names)
    return group


def validated(path):
    group = zarr.open_group(path, mode="r")
    image = open_ome_zarr(group)
    assert type(image).__name__ == "Image"
    return group, getattr(image.attributes, "ome", image.attributes).multiscales[0]


@either_way
@pytest.mark.parametrize(("version", "name"), [("0.4", "out.OME.ZARR"), ("0.5", "out.zarr")])
def test_the_pyramid_is_rebuilt(run, version, name, budget):
    data = np.stack([FILM, FILM[::-1] + 500]).astype(">f4" if version == "0.4" else "f4")
    save("in.ome.zarr", data, version)
    run("denoise", "in.ome.zarr", name, *SMOOTHLY, *budget)
    (before, old), (after, new) = validated("in.ome.zarr"), validated(name)
    assert (new.axes, new.datasets[0], new.name, after.attrs["lab"]) == (
        old.axes,
        old.datasets[0],
        "cells",
        7,
    )
    # The old levels were subsampled, and a mean lies at the centre of its block.
    for level, centre in ((1, [0, 0, 0, 0.25, 0.25]), (2, [0, 0, 0.75, 0.75, 0.75])):
        scale, translation = new.datasets[level].coordinateTransformations
        assert (scale, list(translation.translation)) == (
            old.datasets[level].coordinateTransformations[0],
            centre,
        )
    assert after.attrs.get("ome", after.attrs)["omero"] == {"channels": [CHANNEL]}
    assert all(after[level].metadata == before[level].metadata for level in before)
    close(after["s0"][...], wanted := denoised(data, batch_axis=(0, 1), spacing=(3, 1, 1)))
    close(after["s1"][...], downscale_local_mean(wanted, (1, 1, 1, 2, 2)))
    close(after["s2"][...], downscale_local_mean(wanted, (1, 1, 2, 4, 4)))


def test_levels_of_odd_sizes_leave_out_unknown_pixels(run):
    data = np.rint(abs(VOLUME[:, :59, :61]) + 1).astype(np.uint16)
    data[:, :5, :6] = 0
    save("in.zarr", data, "0.5", ((1, 1, 1), (1, 3, 3)))["s0"].attrs["nodata"] = 0
    run("denoise", "in.zarr", "out.zarr", "--weight", 0)
    padded = np.ma.masked_equal(np.pad(data, ((0, 0), (0, 1), (0, 2))), 0)
    close(zarr.load("out.zarr/s1"), padded.reshape(8, 20, 3, 21, 3).mean((2, 4)).filled(0), 0.5001)


@either_way
def test_a_new_pyramid_from_another_format(run, budget):
    np.save("in.npy", rgb := scene((530, 300, 3), 0.1).astype(np.float32))
    run("denoise", "in.npy", "out.ome.zarr", "--weight", 0, *budget)
    group, image = validated("out.ome.zarr")
    assert [axis.name for axis in image.axes] == ["c", "y", "x"]
    assert [group[level.path].shape for level in image.datasets] == [
        (3, 530, 300),
        (3, 265, 150),
        (3, 133, 75),
    ]
    assert image.datasets[2].coordinateTransformations[1].translation == [0, 1.5, 1.5]
    close(group["1"][...], downscale_local_mean(rgb.transpose(2, 0, 1), (1, 2, 2)), 1e-6)


def test_only_a_pyramid_that_gputv_made_is_replaced(run):
    save("in.zarr", VOLUME, "0.4").create_group("labels")
    assert "its group labels" in run("denoise", "in.zarr", "out.zarr", "--weight", 0).stderr
    run("denoise", "in.zarr", "out.zarr", "--overwrite", *SMOOTHLY)
    close(zarr.load("out.zarr/s0"), denoised(VOLUME, spacing=(3, 1, 1)))
    assert "group" in run("denoise", "out.zarr", "in.zarr", "--overwrite", status=1).stderr
    for entry in ("out.zarr/s1/notes.txt", "out.zarr/notes.txt"):
        Path(entry).touch()
        before = contents()
        assert entry in run("denoise", "in.zarr", "out.zarr", "--overwrite", status=1).stderr
        assert contents() == before


def test_images_within_a_group(run):
    zarr.create_group("raw.zarr", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    save("raw.zarr/0", VOLUME, "0.4")
    run("denoise", "raw.zarr", "out.zarr", *SMOOTHLY)
    close(validated("out.zarr")[0]["s0"][...], denoised(VOLUME, spacing=(3, 1, 1)))
    save("raw.zarr/1", VOLUME, "0.4")
    assert "such as raw.zarr/0" in run("denoise", "raw.zarr", "two.zarr", status=1).stderr


def test_replacing_one_level_says_that_the_others_are_stale(run):
    save("in.ome.zarr", VOLUME, "0.5")
    said = run("denoise", "in.ome.zarr/s0", "in.ome.zarr/s0", "--overwrite", "--quiet", *SMOOTHLY).stderr
    assert "whose others stay as they were" in said

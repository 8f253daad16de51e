"""A voxel stays at its place in space, or a note says that it does not. No place is made up."""

import re
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits

import gputv
from gputv.io import Geometry, Image

from .places import LOADERS, SAVERS, places_by_value, random_affine, save_nifti
from .volumes import VOLUME, close, info

NUMBERED = np.arange(6 * 5 * 7, dtype=np.uint16).reshape(6, 5, 7)


def distances(places):
    """From the first voxel to its neighbours, which no turn changes."""
    return np.linalg.norm(places[[1, 7, 35]] - places[0], axis=1)


@pytest.mark.parametrize("first", SAVERS)
def test_random_geometry_goes_through_every_pair_of_formats(run, first):
    save, kinds = SAVERS[first]
    rng, carried = np.random.default_rng(list(first.encode())), set()
    for trial, kind in enumerate(kinds * 2):
        affine = random_affine(rng, kind)
        affine[:3] *= 1e3 if first == "dicom" and abs(affine[:3, :3]).max() < 0.1 else 1
        save(source := f"in{trial}" + f".{first}" * (first != "dicom"), NUMBERED, affine)
        wanted = places_by_value(NUMBERED, affine)
        for second, load in LOADERS.items():
            if (first, second) == ("ome.zarr", "zarr"):
                continue  # it stays OME-Zarr
            notes = run("denoise", source, name := f"out{trial}.{second}", "--weight", 0).stderr
            volume, stated, is_placed = load(name)
            found = places_by_value(volume, stated)
            np.testing.assert_allclose(distances(found), distances(wanted), rtol=1e-4, err_msg=name)
            if is_placed:
                close(found, wanted, 1e-3 * distances(wanted).min())
                carried.add(second)
            assert not (is_placed and kind == "steps"), name
            is_said = bool(re.search("not kept.*position and orientation", notes))
            assert is_said == (not is_placed and kind != "steps"), name
            # Nor does the next step make one up.
            run("denoise", name, again := f"again{trial}-{second}.nii", "--weight", 0)
            assert LOADERS["nii"](again)[2] == is_placed, name
    assert carried >= ({"nii", "fits", "mrc", "ome.zarr"} if kinds != ["steps"] else set())


def test_a_folder_of_volumes_keeps_their_affine(run):
    Path("run").mkdir()
    for index in range(3):
        save_nifti(f"run/v{index}.nii", VOLUME + index, affine := np.diag([-2.0, 2, 3, 1]))
    run("denoise", "run", "out.nii", "--axes", "TZYX", "--weight", 0)
    assert np.array_equal(nibabel.load("out.nii").affine, affine)
    save_nifti("run/v2.nii", VOLUME, np.diag([2.0, 2, 3, 1]))
    assert "do not agree" in run("denoise", "run", "b.nii", "--axes", "XYZT", "--weight", 0).stderr
    assert nibabel.load("b.nii").header["sform_code"] == nibabel.load("b.nii").header["qform_code"] == 0
    save_nifti("run/v2.nii", VOLUME, np.diag([-1.0, 2, 3, 1]))
    assert "v2.nii of Z 3, Y 2, X 1" in run("denoise", "run", "c.nii", "--axes", "TZYX", status=1).stderr


def test_slices_that_state_their_places_give_the_direction_of_the_stack(run):
    Path("scan").mkdir()
    for index, plane in enumerate(VOLUME):
        affine = nibabel.affines.from_matvec(np.diag([2.0, 2, 1]), [5, 6, -3 * index])
        save_nifti(f"scan/z{index}.nii", plane, affine)
    run("denoise", "scan", "out.nii", "--axes", "ZYX", "--weight", 0)
    close(nibabel.load("out.nii").affine @ [1, 1, 2, 1], np.array([7, 8, -6, 1]), 1e-6)


def test_the_cell_of_a_crystal_and_the_start_of_its_map(run):
    with mrcfile.new("in.map", VOLUME) as file:
        file.voxel_size, file.header.cellb = 2, (90, 90, 120)
        file.header.nxstart, file.header.nystart, file.header.nzstart = 1, 2, 3
    found = gputv.io.read("in.map").geometry
    close(found.affine @ [0, 0, 0, 1], np.array([2 - 2, 2 * np.sqrt(3), 6, 1]), 1e-6)
    assert found.steps == pytest.approx({"X": 2, "Y": 2, "Z": 2})


@pytest.mark.parametrize(
    "cards",
    [
        {"CTYPE1": "WAVE", "CUNIT1": "Angstrom", "CUNIT2": "mm"},
        {"CTYPE1": "LINEAR", "CTYPE2": "LINEAR", "WAT1_001": "wtype=linear label=Wavelength"},
        {"CUNIT1": "nm", "CUNIT2": "mm"},
        {"CUNIT1": "Angstrom", "CUNIT2": "arcsec"},
        {"CUNIT1": "km/s"},
        {"DISPAXIS": 1},
        {},
    ],
)
def test_only_like_units_make_a_voxel(run, cards):
    fits.writeto("in.fits", VOLUME[0], fits.Header({"CD1_1": 0.02, "CD2_2": 1.0, "CRVAL1": 5000.0} | cards))
    assert (info(run, "in.fits")["spacing"], info(run, "in.fits")["voxel"]) == ({"Y": 1, "X": 1}, None)


@pytest.mark.parametrize("ending", [end for end in LOADERS if end != "nii"])
def test_a_step_that_is_unknown_stays_unknown(run, ending):
    gputv.io.write(f"a.{ending}", Image(VOLUME, "ZYX", Geometry.from_steps({"Y": 0.5, "X": 0.25}, "um")))
    found = info(run, f"a.{ending}")
    assert (found["voxel"], found["spacing"]) == (
        pytest.approx({"Y": 0.5, "X": 0.25}),
        {"Z": 1, "Y": 2, "X": 1},
    )
    assert "no step between slices" in found["notes"][0]


def test_what_a_format_must_state_gets_a_note(run):
    image = Image(VOLUME, "ZYX", Geometry.from_steps({"Y": 2, "X": 2}))
    said = " ".join(gputv.io.write("a.nii", image))
    assert all(words in said for words in ("along Z is unknown", "millimetres", "orientation are unknown"))
    assert "angstrom" in gputv.io.write("a.mrc", image)[0]
    assert "as depth" in gputv.io.write("a.ome.zarr", Image(VOLUME, "IYX"))[0]
    with pytest.warns(UserWarning, match="the time between frames"):
        gputv.io.write("a.h5", Image(VOLUME, "TYX", Geometry(interval=2)))


def test_steps_stay_with_their_axes_when_those_are_renamed_or_turned(run):
    tifffile.imwrite(
        "in.tif", VOLUME, imagej=True, resolution=(1, 0.5), metadata={"axes": "ZYX", "spacing": 4}
    )
    assert list(info(run, "in.tif", "--axes", "XYZ")["spacing"].values()) == [4, 2, 1]
    turned = {"resolution": (1, 0.5), "metadata": {"unit": "um"}, "extratags": [(274, "H", 1, 6, False)]}
    tifffile.imwrite("turned.tif", VOLUME[0], imagej=True, **turned)
    run("denoise", "turned.tif", "out.h5", "--weight", 0)
    assert (info(run, "out.h5")["shape"], info(run, "out.h5")["voxel"]) == ([64, 60], {"Y": 1, "X": 2})
    assert info(run, "turned.tif")["spacing"] == {"Y": 1, "X": 2}

import gzip
import os
from pathlib import Path

import nibabel
import numpy as np
import pytest

import gputv

from ..volumes import FILM, SMOOTHLY, VOLUME, close, denoised, either_way

AFFINE = np.array([[0, -0.5, 0, 30], [0.5, 0, 0, -12], [0, 0, 1.5, 7], [0, 0, 0, 1.0]])
SPACING = (3, 1, 1)


def save(name, array, order="<", kind=nibabel.Nifti1Image, dtype=None, affine=AFFINE):
    image = kind(array.T, affine, kind.header_class(endianness=order), dtype=dtype or array.dtype)
    image.header["descrip"] = b"phantom"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept as it is"))
    image.to_filename(plain := "saved.nii" + ".gz" * name.lower().endswith(".gz"))
    os.rename(plain, name)
    return nibabel.load(name)


def values(name):
    return np.asarray(nibabel.load(name).dataobj).T


@either_way
@pytest.mark.parametrize(
    ("name", "order", "kind"),
    [
        ("a.nii", "<", nibabel.Nifti1Image),
        ("a.v2.NII.GZ", ">", nibabel.Nifti1Image),
        ("a.nii.gz", ">", nibabel.Nifti2Image),
    ],
)
def test_the_header_and_the_geometry_are_kept(run, name, order, kind, budget):
    before = save(name, VOLUME, order, kind)
    run("denoise", name, f"out-{name}", *SMOOTHLY, *budget)
    after = nibabel.load(f"out-{name}")
    assert (type(after), after.header.binaryblock) == (kind, before.header.binaryblock)
    assert list(after.header.extensions[:-1]) == list(before.header.extensions)
    close(values(f"out-{name}"), denoised(VOLUME, spacing=SPACING))
    assert sorted(os.listdir()) == [name, f"out-{name}"]


@either_way
def test_scaled_integers_are_restored_in_their_own_units(run, budget):
    before = save("in.nii", VOLUME, ">", dtype=np.int16)
    wanted = denoised(values("in.nii"), spacing=SPACING)
    run("denoise", "in.nii", "out.nii", *SMOOTHLY, *budget)
    after = nibabel.load("out.nii")
    assert after.get_data_dtype() == ">i2"
    assert (
        (after.dataobj.slope, after.dataobj.inter) == (before.dataobj.slope, before.dataobj.inter) != (1, 0)
    )
    close(values("out.nii"), wanted, 0.01 + before.dataobj.slope / 2)
    run("denoise", "in.nii", "float.nii", "--dtype", "float32", *SMOOTHLY, *budget)
    close(nibabel.load("float.nii").dataobj.get_unscaled().T, wanted)
    run("denoise", "in.nii", "same.nii", "--weight", 0, *budget)
    same = nibabel.load("same.nii")
    assert (same.header, same.dataobj.slope, same.dataobj.inter) == (
        before.header,
        before.dataobj.slope,
        before.dataobj.inter,
    )
    assert Path("same.nii").read_bytes().endswith(Path("in.nii").read_bytes()[before.dataobj.offset :])


def test_the_scaling_widens_for_a_result_beyond_its_range(run):
    save("in.nii", VOLUME[0], dtype=np.int16)
    run(
        "deblur",
        "in.nii",
        "out.nii",
        "--psf",
        "gaussian:1",
        "-w",
        1,
        "--tol",
        0,
        "--max-iter",
        12,
        "--keep-clipped",
    )
    wanted = gputv.deblur(values("in.nii"), gputv.psf.gaussian((1, 1)), 1, tol=0, max_iter=12)
    assert wanted.max() > VOLUME[0].max() + 50
    close(values("out.nii"), wanted, 0.1)


@pytest.mark.parametrize("axes", [[], ["--axes", "XYZT"], ["--axes", "TZYX"]])
def test_time_points_are_restored_apart(run, axes):
    save("in.nii.gz", FILM)
    run("denoise", "in.nii.gz", "out.nii.gz", *SMOOTHLY, *axes)
    close(values("out.nii.gz"), denoised(FILM, spacing=SPACING, batch_axis=0))


@either_way
def test_nan_is_blank(run, budget):
    blank = VOLUME > 900
    save("in.nii", holed := np.where(blank, np.float32(np.nan), VOLUME))
    run("denoise", "in.nii", "out.nii", *SMOOTHLY, *budget)
    run("denoise", "in.nii", "filled.nii", "--missing", "nan", *SMOOTHLY, *budget)
    close(values("filled.nii"), wanted := denoised(holed, missing=blank, spacing=SPACING), 0.1)
    close(values("out.nii"), np.where(blank, np.nan, wanted), 0.1)


def test_colour_and_complex_voxels(run):
    rgb = (np.stack([VOLUME, VOLUME[::-1], VOLUME[:, ::-1]], -1).clip(0, 1000) / 4).astype(np.uint8)
    save("rgb.nii", rgb.view([(name, "u1") for name in "RGB"])[..., 0])
    run("denoise", "rgb.nii", "out.nii", *SMOOTHLY)
    close(np.stack([values("out.nii")[name] for name in "RGB"], -1), denoised(rgb, spacing=SPACING), 1)
    save("complex.nii", waves := (FILM[0] + 1j * FILM[1]).astype(np.complex64))
    run("denoise", "complex.nii", "waves.nii", *SMOOTHLY)
    close(values("waves.nii"), denoised(waves, spacing=SPACING))


def test_a_mask_must_face_the_same_way(run):
    save("in.nii", VOLUME), save("mask.nii.gz", mask := (VOLUME > 900).astype(np.uint8))
    run("denoise", "in.nii", "out.nii", "--missing", "mask.nii.gz", *SMOOTHLY)
    close(values("out.nii"), denoised(VOLUME, missing=mask, spacing=SPACING))
    save("flipped.nii", mask, affine=AFFINE * [1, -1, 1, 1])
    assert (
        "other directions" in run("denoise", "in.nii", "b.nii", "--missing", "flipped.nii", status=1).stderr
    )


def test_the_files_beside_a_scan_go_with_it(run):
    save("dwi.nii.gz", FILM), Path("dwi.bval").write_text("0 1000")
    run("denoise", "dwi.nii.gz", "out.nii", "--weight", 0)
    assert Path("out.bval").read_text() == "0 1000"
    assert "dwi.bval" in run("denoise", "dwi.nii.gz", "other.npy", "--weight", 0).stderr


def test_a_header_that_promises_too_much_is_refused_at_once(run):
    header = nibabel.Nifti1Header()
    header.set_data_shape((30000, 30000, 30000))
    Path("in.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(999)))
    assert "30000 x 30000 x 30000" in run("denoise", "in.nii.gz", "out.nii", status=1).stderr

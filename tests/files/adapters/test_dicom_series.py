"""The axes, the order and the place of frames are those that the files state."""

import itertools
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import PIL.Image
import pydicom
import pytest
from pydicom import uid

import gputv

from ..volumes import close, info
from .test_dicom import ACROSS, DOWN, STORED, data_set, position, save_series, save_slice

PLANES = STORED[:, :9, :11]


def item(**tags):
    found = pydicom.Dataset()
    found.update(tags)
    return found


def save(path, pixels, **tags):
    Path(path).parent.mkdir(exist_ok=True)
    data_set(pixels, **tags).save_as(path, enforce_file_format=True)


@pytest.mark.parametrize(("step", "code"), [(-4, "LPI"), (4, "LPS")])
def test_spect_is_placed_by_its_detector(run, step, code):
    detector = item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0], ImagePositionPatient=[1, 2, 3])
    stated = {"PixelSpacing": [4, 4], "SpacingBetweenSlices": step, "SliceVector": list(range(1, 9))}
    save("in.dcm", PLANES, Modality="NM", DetectorInformationSequence=[detector], **stated)
    run("denoise", "in.dcm", "out.nii", "--weight", 0)
    found = nibabel.load("out.nii")
    for index, plane in enumerate(found.get_fdata().T):
        [stored] = np.flatnonzero((plane == PLANES).all(axis=(1, 2)))
        close(found.affine @ [1, 0, index, 1], np.array([-5, -2, 3 + step * stored, 1]), 1e-5)
    assert "".join(nibabel.aff2axcodes(found.affine)) == info(run, "in.dcm")["orientation"] == code
    assert np.array_equal(found.get_fdata().T, PLANES)


def test_a_cameras_views_are_not_slices(run):
    views = {"DetectorVector": [1] * 4 + [2] * 4, "AngularViewVector": [1, 2, 3, 4] * 2, "SliceThickness": 4}
    save(
        "in.dcm",
        PLANES,
        DetectorInformationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 0, -1])],
        **views,
    )
    assert (info(run, "in.dcm")["axes"], info(run, "in.dcm")["shape"]) == ("VIYX", [2, 4, 9, 11])


@pytest.mark.parametrize("stated_by", ["echo", "index"])
@pytest.mark.parametrize("counts", [(1, 3, 1), (1, 3, 4), (2, 3, 4)])
def test_the_dimensions_of_an_enhanced_file_in_any_order(run, rng, counts, stated_by):
    def groups(time, echo, height):
        content = item(TemporalPositionIndex=time + 1)
        own = item(
            FrameContentSequence=[content],
            PlanePositionSequence=[item(ImagePositionPatient=position(height))],
        )
        if stated_by == "echo":
            own.MREchoSequence = [item(EffectiveEchoTime=10.0 * (echo + 1))]
        else:
            content.DimensionIndexValues = [1, height + 1, echo + 1, time + 1]
        return own

    wanted = rng.integers(1000, size=(*counts, 5, 6), dtype=np.uint16)
    cells = [tuple(map(int, cell)) for cell in rng.permutation(list(np.ndindex(counts)))]
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=[*ACROSS.tolist(), *DOWN.tolist()])],
        PixelMeasuresSequence=[item(PixelSpacing=[1, 1], SliceThickness=2.5)],
    )
    stated = {
        "SharedFunctionalGroupsSequence": [shared],
        "PerFrameFunctionalGroupsSequence": [*itertools.starmap(groups, cells)],
    }
    save("in.dcm", np.array([wanted[cell] for cell in cells]), **stated)
    found = gputv.io.read("in.dcm")
    assert found.axes == "".join(a for a, n in zip("TVZ", counts, strict=True) if n > 1) + "YX"
    assert np.array_equal(found, wanted.squeeze())
    run("denoise", "in.dcm", "out.nii", "--weight", 0)
    assert nibabel.load("out.nii").shape[2] == counts[2]


def test_magnitude_and_phase_are_not_mixed_whatever_their_numbers(run):
    for index, part in np.ndindex(4, 2):
        kind = ["ORIGINAL", "PRIMARY", "MP"[part]]
        save_slice(
            f"scan/{index}{part}",
            PLANES[index] + part,
            index,
            ImageType=kind,
            InstanceNumber=(index + part) % 2,
        )
    assert np.array_equal(gputv.io.read("scan"), [PLANES[:4], PLANES[:4] + 1])


@pytest.mark.parametrize(
    "stated",
    [
        lambda index: {"InstanceNumber": index},
        lambda index: {"SliceLocation": 2.5 * index - 9, "InstanceNumber": 7 * index % 5},
        lambda index: {
            "ImagePositionPatient": position(index),
            "ImageOrientationPatient": [0, 1, 0, 0, 0, -1],
        },
        lambda index: {},
    ],
)
def test_one_uid_for_all_and_a_preview_beside_them(run, stated):
    for index, name in enumerate([8, 9, 10, 11, 12] if not stated(0) else [4, 10, 2, 1, 3]):
        save(f"scan/i{name}.dcm", PLANES[index], SOPInstanceUID="1.2.3", PixelSpacing=[1, 1], **stated(index))
    PIL.Image.new("L", (8, 8)).save("scan/preview.jpg")
    notes = run("denoise", "scan", "out.npy", "--weight", 0).stderr
    assert np.array_equal(np.load("out.npy"), PLANES[:5])
    assert ("preview.jpg" in notes, "order of their names" in notes) == (True, not stated(0))
    assert "SliceLocation" not in stated(0) or info(run, "scan")["voxel"]["Z"] == 2.5


@pytest.mark.parametrize(
    ("stated", "interval"),
    [
        (lambda time: {"RepetitionTime": 2000}, 2),
        (lambda time: {"RepetitionTime": 2000, "AcquisitionTime": f"09060{2 * time}.0{time}"}, 2),
        (lambda time: {"RepetitionTime": 5, "AcquisitionTime": f"090{time}00"}, 60),
        (lambda time: {"RepetitionTime": 5, "TriggerTime": 40 * time}, 0.04),
        (lambda time: {"RepetitionTime": 2000, "AcquisitionTime": f"090{time**2}00"}, None),
        (lambda time: {"RepetitionTime": 5}, None),
    ],
)
def test_the_time_between_volumes(run, stated, interval):
    for time in range(3):
        save_series(PLANES[:2], f"T{time}-", TemporalPositionIdentifier=time + 1, **stated(time))
    run("denoise", "scan", "out.nii", "--weight", 0)
    header = nibabel.load("out.nii").header
    assert (header.get_zooms()[3], header.get_xyzt_units()[1]) == (
        pytest.approx(interval or 1),
        "sec" if interval else "unknown",
    )


def test_slices_keep_their_step_and_a_tilt_is_said(run):
    save_series(PLANES)
    assert "sheared" not in run("denoise", "scan", "slices", "--weight", 0).stderr
    assert info(run, "slices", "--axes", "ZYX")["voxel"] == pytest.approx({"Z": 2.5, "Y": 0.8, "X": 0.5})
    for index, plane in enumerate(PLANES):
        place = (position(index) + 2.5 * index * DOWN).tolist()
        save(
            f"tilted/{index}",
            plane,
            ImagePositionPatient=place,
            ImageOrientationPatient=[0, 1, 0, 0, 0, -1],
            PixelSpacing=[1, 1],
        )
    assert "sheared by 45 degrees" in run("denoise", "tilted", "out.tif", "--weight", 0).stderr


@pytest.mark.parametrize(
    ("tags", "name"),
    [
        ({"ImageType": ["ORIGINAL", "PRIMARY", "M", "ND", "MOSAIC"]}, "Siemens mosaic"),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "M", "VFRAME"]}, "UIH grid"),
        ({"private": (0x19, "SIEMENS MR HEADER", 0x0A, "US", 35)}, "Siemens mosaic"),
        ({"private": (0x65, "Image Private Header", 0x51, "SQ", [item(), item()])}, "UIH grid"),
        ({"TotalPixelMatrixRows": 9000}, "whole-slide"),
        ({"syntax": uid.MPEG4HP41}, "MPEG-4"),
    ],
)
def test_a_variant_is_refused_by_its_name(run, tags, name):
    data = data_set(PLANES[0], **{key: value for key, value in tags.items() if key[0].isupper()})
    if "private" in tags:
        data.private_block(*tags["private"][:2], create=True).add_new(*tags["private"][2:])
    if "syntax" in tags:
        data.file_meta.TransferSyntaxUID, data.PixelData = (
            tags["syntax"],
            pydicom.encaps.encapsulate([b"film"]),
        )
    data.save_as("in.dcm", enforce_file_format=True)
    error = run("denoise", "in.dcm", "out.npy", status=1).stderr
    assert (name in error, "damaged" in error) == (True, False)


def test_jpeg_2000_that_pillow_cannot_decode(run):
    """GDCM wraps its code stream in boxes, of which Pillow takes some for damage."""
    colours = np.moveaxis(STORED[:3] // 8, 0, -1).astype(np.uint8).copy()
    stream = bytes(imagecodecs.jpeg2k_encode(colours, codecformat="jp2", reversible=True))
    data = data_set(PLANES[0])
    data.set_pixel_data(colours, "RGB", 8)
    data.file_meta.TransferSyntaxUID, data.PhotometricInterpretation = uid.JPEG2000Lossless, "YBR_RCT"
    data.PixelData = pydicom.encaps.encapsulate([stream])
    data.save_as("in.dcm", enforce_file_format=True)
    assert np.array_equal(gputv.io.read("in.dcm"), colours)
    real = Path(pydicom.__file__).parent / "data/test_files/GDCMJ2K_TextGBR.dcm"
    found = np.asarray(gputv.io.read(real))
    assert found.shape == (400, 400, 3)
    assert all((found == pure).all(axis=-1).any() for pure in 255 * np.eye(3))


def test_slices_that_do_not_lie_on_one_grid(run):
    for index, plane in enumerate(PLANES[:4]):
        stated = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "PixelSpacing": [1, 1]}
        save(f"scan/{index}", plane, ImagePositionPatient=[3 * (index == 1), 0, index], **stated)
    assert "shifted within their planes by up to 3 mm" in info(run, "scan")["notes"][0]
    save("scan/1", plane, ImagePositionPatient=[0, 0, 4], **stated | {"PixelSpacing": [2, 2]})
    assert "1 is left out" in info(run, "scan")["notes"][-1]

import os
import re
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from pydicom import uid

from ..volumes import FILM, SMOOTHLY, VOLUME, close, denoised, either_way, info

STORED = np.rint(abs(VOLUME)).astype(np.uint16)
ACROSS, DOWN, NORMAL = np.array([[0, 1, 0], [0, 0, -1], [-1, 0, 0]])  # a sagittal scan
SPACING = (5, 1.6, 1)


def position(index):
    return (np.array([10, -20, 30]) + 2.5 * index * NORMAL).tolist()


def data_set(pixels, series=1, **tags):
    data = pydicom.Dataset()
    data.file_meta = pydicom.FileMetaDataset()
    data.set_pixel_data(pixels, "MONOCHROME2", 16)
    data.SOPClassUID, data.SeriesInstanceUID, data.SeriesNumber = uid.CTImageStorage, f"1.2.{series}", series
    data.update(tags)
    return data


def save_slice(path, pixels, index, **tags):
    geometry = {"ImageOrientationPatient": [*ACROSS.tolist(), *DOWN.tolist()], "PixelSpacing": [0.8, 0.5]}
    data = data_set(pixels, ImagePositionPatient=position(index), SliceThickness=9, **geometry | tags)
    Path(path).parent.mkdir(exist_ok=True)
    data.save_as(path, enforce_file_format=True)


def save_series(volume=STORED, start="IM", **tags):
    """Neither the names nor the instance numbers are in the order of the positions."""
    for name, index in enumerate(np.random.default_rng(1).permutation(len(volume)).tolist()):
        own = {key: value(index) if callable(value) else value for key, value in tags.items()}
        save_slice(f"scan/{start}{name}", volume[index], index, InstanceNumber=name, **own)


@either_way
def test_a_series_becomes_a_volume_in_the_patients_frame(run, budget):
    save_series(RescaleSlope=lambda index: 1 + index / 4, RescaleIntercept=-1024)
    Path("scan/README.txt").write_text("not an image")
    run("denoise", "scan", "out.nii.gz", *SMOOTHLY, *budget)
    found = nibabel.load("out.nii.gz")
    close(
        found.get_fdata().T, denoised(STORED * (1 + np.arange(8)[:, None, None] / 4) - 1024, spacing=SPACING)
    )
    place = np.array(position(3)) + 7 * 0.5 * ACROSS + 2 * 0.8 * DOWN
    for affine in (found.get_sform(), found.get_qform()):
        close(affine @ [7, 2, 3, 1], np.array([-place[0], -place[1], place[2], 1]), 1e-4)
    assert (found.header.get_zooms(), found.header.get_xyzt_units()[0]) == (
        pytest.approx((0.5, 0.8, 2.5)),
        "mm",
    )


def test_a_series_as_named_files_and_as_slices(run):
    save_series()
    run("denoise", *sorted(Path("scan").iterdir()), "out.tif", *SMOOTHLY)
    close(tifffile.imread("out.tif"), wanted := denoised(STORED, spacing=SPACING), 0)
    run("denoise", "scan", "slices", *SMOOTHLY)
    close(np.array([tifffile.imread(f"slices/000{index}.tif") for index in range(8)]), wanted, 0)
    run("denoise", "scan", "volumes", "--format", "nii", *SMOOTHLY)
    assert os.listdir("volumes") == ["scan.nii"]


def test_dicom_is_never_written(run):
    save_slice("in.DCM", STORED[0], 0)
    for target in ("out.dcm", "folder/"):
        assert "does not write DICOM" in run("denoise", "in.DCM", target, status=1).stderr


def test_padding_is_unknown(run):
    padded = np.where(outside := VOLUME > 900, -2000, STORED.astype(np.int16))
    save_series(padded, RescaleIntercept=-1024, RescaleSlope=1, PixelPaddingValue=-2000)
    run("denoise", "scan", "out.npy", *SMOOTHLY)
    wanted = denoised(padded - np.float32(1024), missing=outside, spacing=SPACING)
    close(np.load("out.npy"), np.where(outside, -3024, wanted))


def test_repeated_positions_are_time(run):
    film = np.rint(abs(FILM)).astype(np.uint16)
    (
        save_series(film[1], "A", TemporalPositionIdentifier=2),
        save_series(film[0], "B", TemporalPositionIdentifier=1),
    )
    Path("scan/copy").write_bytes(Path("scan/A1").read_bytes())
    run("denoise", "scan", "out.npy", *SMOOTHLY)
    close(np.load("out.npy"), denoised(film, batch_axis=0, spacing=SPACING), 0)
    os.remove("scan/B3")
    assert "a file is missing" in run("denoise", "scan", "b.npy", status=1).stderr


def test_several_series_a_scout_and_a_gap(run):
    save_series(), save_series(STORED[:3], "X", series=4, SeriesDescription="bone")
    assert "4 bone with 3 images" in run("denoise", "scan", "out.npy", status=1).stderr
    assert info(run, "scan/4")["shape"] == [3, 60, 64]
    save_slice("scan/scout", STORED[0], 0, ImageOrientationPatient=[1, 0, 0, 0, 1, 0])
    save_slice("scan/far", STORED[0], 9)
    notes = run("denoise", "scan/1", "out.npy", "--weight", 0).stderr
    assert all(words in notes for words in ("scout is left out", "from 2.5 to 5 mm"))
    assert np.array_equal(np.load("out.npy"), [*STORED, STORED[0]])


def test_a_damaged_file_is_named(run):
    save_series()
    for length in (3000, 400, 140):
        Path("scan/IM5").write_bytes(Path("scan/IM5").read_bytes()[:length])
        assert re.search("IM5.* is truncated", run("denoise", "scan", "out.npy", status=1).stderr)


def test_an_enhanced_file_states_each_frame(run):
    def group(**sequences):
        found = pydicom.Dataset()
        for name, tags in sequences.items():
            setattr(found, f"{name}Sequence", [item := pydicom.Dataset()])
            item.update(tags)
        return found

    shared = group(
        PlaneOrientation={"ImageOrientationPatient": [*ACROSS.tolist(), *DOWN.tolist()]},
        PixelMeasures={"PixelSpacing": [0.8, 0.5]},
        PixelValueTransformation={"RescaleSlope": 2, "RescaleIntercept": 5},
    )
    own = [group(PlanePosition={"ImagePositionPatient": position(7 - index)}) for index in range(8)]
    data = data_set(
        STORED[::-1], SharedFunctionalGroupsSequence=[shared], PerFrameFunctionalGroupsSequence=own
    )
    data.save_as("in.dcm", enforce_file_format=True)
    run("denoise", "in.dcm", "out.npy", *SMOOTHLY)
    close(np.load("out.npy"), denoised(2.0 * STORED + 5, spacing=SPACING))


CODECS = {
    uid.JPEGLosslessSV1: lambda frame: imagecodecs.jpeg8_encode(
        frame, lossless=True, predictor=1, bitspersample=16
    ),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEG2000Lossless: lambda frame: imagecodecs.jpeg2k_encode(frame, codecformat="j2k", reversible=True),
}


@pytest.mark.parametrize("syntax", [*CODECS, uid.ExplicitVRBigEndian, uid.DeflatedExplicitVRLittleEndian])
def test_transfer_syntaxes(run, syntax):
    signed = STORED[:2].astype(np.int16) - 500 * (syntax != uid.JPEG2000Lossless)
    data = data_set(signed, FrameTime=40)
    data.file_meta.TransferSyntaxUID = syntax
    if syntax in CODECS:
        data.PixelData = pydicom.encaps.encapsulate(
            [bytes(CODECS[syntax](f.view(np.uint16))) for f in signed]
        )
    elif syntax == uid.ExplicitVRBigEndian:
        data.PixelData = signed.byteswap().tobytes()
    data.save_as("in.dcm", enforce_file_format=True)
    run("denoise", "in.dcm", "out.npy", *SMOOTHLY)
    close(np.load("out.npy"), denoised(signed, batch_axis=0), 0)

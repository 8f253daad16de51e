"""Writes a volume in a place, and finds where a file puts its voxels, with each format's own library.

An affine goes from column, row and slice to millimetres.
"""

import html
import itertools
import re
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import pydicom
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS
from scipy.spatial.transform import Rotation

MILLIMETRES = {"angstrom": 1e-7, "nanometer": 1e-6, "micrometer": 1e-3, "millimeter": 1, "meter": 1e3}
MILLIMETRES |= {"Å": 1e-7, "nm": 1e-6, "um": 1e-3, "µm": 1e-3, "micron": 1e-3, "mm": 1, "m": 1e3}


def random_affine(rng, kind):
    size = 10 ** rng.uniform(-4, 0.5)
    steps, turn = size * rng.uniform(0.5, 3, 3), np.eye(3)
    if kind in ("permuted", "flipped"):
        turn = turn[:, rng.permutation(3)]
    if kind in ("flipped", "mirrored"):
        turn = turn * rng.choice([-1, 1], 3)
    if kind in ("oblique", "sheared"):
        turn = Rotation.from_rotvec(rng.normal(size=3)).as_matrix() * [1, 1, rng.choice([-1, 1])]
    if kind == "sheared":
        turn[:, 2] += 0.3 * turn[:, 1]
    return nibabel.affines.from_matvec(turn * steps, size * rng.uniform(-50, 50, 3) * (kind != "steps"))


def _steps(affine):
    return np.linalg.norm(affine[:3, :3], axis=0)


def save_nifti(path, volume, affine):
    image = nibabel.Nifti1Image(volume.T, affine)
    image.header.set_xyzt_units("mm")
    nibabel.save(image, path)


def save_dicom(path, volume, affine):
    Path(path).mkdir()
    patient = np.diag([-1, -1, 1, 1]) @ affine
    across, down = (patient[:3, :2] / _steps(affine)[:2]).T
    for index, plane in enumerate(volume):
        data = pydicom.Dataset()
        data.file_meta = pydicom.FileMetaDataset()
        data.set_pixel_data(plane, "MONOCHROME2", 16)
        data.SOPClassUID, data.SeriesInstanceUID = pydicom.uid.CTImageStorage, "1.2"
        stated = {
            "ImageOrientationPatient": [*across, *down],
            "ImagePositionPatient": (patient @ [0, 0, index, 1])[:3],
            "PixelSpacing": _steps(affine)[1::-1],
        }
        data.update({key: [f"{value:.8g}" for value in values] for key, values in stated.items()})
        data.save_as(f"{path}/{index}.dcm", enforce_file_format=True)


def save_mrc(path, volume, affine):
    edges = abs(affine[:3, :3]).argmax(axis=0)
    with mrcfile.new(path, volume) as file:
        header, counts = file.header, np.array(volume.shape[::-1])[np.argsort(edges)]
        header.mapc, header.mapr, header.maps = edges + 1
        header.mx, header.my, header.mz = counts
        header.cella = tuple(counts * affine[:3, :3].sum(axis=1) * 1e7)
        header.origin = tuple(affine[:3, 3] * 1e7)


def save_fits(path, volume, affine):
    cards = {f"CD{i + 1}_{j + 1}": affine[i, j] for i, j in np.ndindex(3, 3)}
    for number, (name, place) in enumerate(zip("XYZ", affine @ [1, 2, 3, 1], strict=False), 1):
        own = {"CTYPE": name, "CUNIT": "mm", "CRPIX": number + 1, "CRVAL": place}
        cards |= {f"{key}{number}": value for key, value in own.items()}
    fits.writeto(path, volume, fits.Header(cards))


def save_ome_zarr(path, volume, affine):
    transforms = {"scale": _steps(affine)[::-1] * 1e3, "translation": affine[2::-1, 3] * 1e3}
    level = {
        "path": "0",
        "coordinateTransformations": [{"type": k, k: list(v)} for k, v in transforms.items()],
    }
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    stated = {"ome": {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}}
    zarr.create_group(path, attributes=stated).create_array("0", data=volume, dimension_names=list("zyx"))


def save_hdf5(path, volume, affine):
    with h5py.File(path, "w") as root:
        root["data"] = volume
        for place, name in enumerate("zyx"):
            root[name] = affine[2 - place, 3] + affine[2 - place, 2 - place] * np.arange(volume.shape[place])
            root[name].attrs["units"] = "mm"
            root[name].make_scale(name)
            root["data"].dims[place].attach_scale(root[name])


def save_imagej(path, volume, affine):
    steps = _steps(affine) * 1e3
    origin = {f"{a}origin": -1e3 * affine[i, 3] / steps[i] for i, a in enumerate("xyz")}
    metadata = {"axes": "ZYX", "unit": "um", "spacing": steps[2], **origin}
    tifffile.imwrite(path, volume, imagej=True, resolution=1 / steps[:2], metadata=metadata)


def save_ome_tiff(path, volume, affine):
    sizes = {f"PhysicalSize{axis}": step * 1e3 for axis, step in zip("XYZ", _steps(affine), strict=True)}
    tifffile.imwrite(path, volume, ome=True, metadata={"axes": "ZYX", **sizes})


def save_zarr(path, volume, affine):
    stated = {"element_size_um": list(_steps(affine)[::-1] * 1e3)}
    zarr.create_array(path, data=volume, attributes=stated, dimension_names=list("zyx"))


# Each with the kinds of affine that it can hold.
SAVERS = {
    "nii": (save_nifti, ["aligned", "flipped", "oblique", "sheared"]),
    "dicom": (save_dicom, ["aligned", "flipped", "oblique", "sheared"]),
    "mrc": (save_mrc, ["aligned", "permuted", "permuted"]),
    "fits": (save_fits, ["aligned", "flipped", "sheared"]),
    "ome.zarr": (save_ome_zarr, ["aligned"]),
    "h5": (save_hdf5, ["aligned", "mirrored"]),
    "tif": (save_imagej, ["aligned"]),
    "ome.tif": (save_ome_tiff, ["steps"]),
    "zarr": (save_zarr, ["steps"]),
}


def _diagonal(steps, origin=None):
    return nibabel.affines.from_matvec(np.diag(steps), origin), origin is not None


def _load_nifti(path):
    image = nibabel.load(path)
    header, unit = image.header, MILLIMETRES[image.header.get_xyzt_units()[0]]
    if not (header["sform_code"] or header["qform_code"]):
        return image.get_fdata().T, *_diagonal(np.array(header.get_zooms()) * unit)
    if header["qform_code"]:
        np.testing.assert_allclose(image.get_qform(), image.get_sform(), atol=2e-3 * min(header.get_zooms()))
    return image.get_fdata().T, np.diag([unit] * 3 + [1]) @ image.affine, True


def _load_mrc(path):
    with mrcfile.open(path) as file:
        edges = [int(file.header[key]) - 1 for key in ("mapc", "mapr", "maps")]
        matrix = np.diag(file.voxel_size.item())[:, edges]
        affine = nibabel.affines.from_matvec(matrix * 1e-7, np.array(file.header.origin.item()) * 1e-7)
        return file.data.copy(), affine, not any("unknown" in label for label in file.get_labels())


def _load_fits(path):
    volume, header = fits.getdata(path, header=True, memmap=False)
    assert {header[f"CUNIT{number}"] for number in (1, 2, 3)} == {"mm"}
    origin, *ends = WCS(header).wcs_pix2world(np.eye(4, 3, -1), 0)
    return volume, nibabel.affines.from_matvec((ends - origin).T, origin), "CRVAL1" in header


def _load_ome_zarr(path):
    [image] = zarr.open_group(path).attrs["ome"]["multiscales"]
    unit, level = MILLIMETRES[image["axes"][0]["unit"]], image["datasets"][0]
    transforms = [np.array(step[step["type"]][::-1]) * unit for step in level["coordinateTransformations"]]
    return zarr.load(f"{path}/0"), *_diagonal(*transforms)


def _load_hdf5(path):
    with h5py.File(path) as root:
        data = root["data"]
        if "element_size_um" in data.attrs:
            return data[...], *_diagonal(data.attrs["element_size_um"][::-1] * 1e-3)
        scales = [dimension[0][:2] for dimension in data.dims][::-1]
        return data[...], *_diagonal([b - a for a, b in scales], [a for a, _ in scales])


def _load_tiff(path):
    with tifffile.TiffFile(path) as tiff:
        if tiff.is_ome:
            stated = dict(re.findall(r'PhysicalSize(\w+)="([^"]+)"', html.unescape(tiff.ome_metadata)))
            sizes = [float(stated[a]) * MILLIMETRES[stated.get(f"{a}Unit", "um")] for a in "XYZ"]
            return tiff.asarray(), *_diagonal(sizes)
        stated = tiff.imagej_metadata
        steps = (
            np.array([*1 / np.array(tiff.pages[0].resolution), stated["spacing"]])
            * MILLIMETRES[stated["unit"]]
        )
        origin = -steps * [stated[f"{a}origin"] for a in "xyz"] if "xorigin" in stated else None
        return tiff.asarray(), *_diagonal(steps, origin)


def _load_zarr(path):
    array = zarr.open_array(path)
    return array[...], *_diagonal(np.array(array.attrs["element_size_um"][::-1]) * 1e-3)


# Each gives the volume, its affine, and whether the file states more of that than the steps.
LOADERS = {
    "nii": _load_nifti,
    "mrc": _load_mrc,
    "fits": _load_fits,
    "ome.zarr": _load_ome_zarr,
    "h5": _load_hdf5,
    "tif": _load_tiff,
    "ome.tif": _load_tiff,
    "zarr": _load_zarr,
}


def places_by_value(volume, affine):
    """For a volume whose values number its voxels."""
    indices = np.array(list(itertools.product(*map(range, volume.shape))))[:, ::-1]
    return nibabel.affines.apply_affine(affine, indices)[np.argsort(volume.ravel())]

import io

import mrcfile
import numpy as np
import pytest

from ..volumes import FILM, SMOOTHLY, VOLUME, close, denoised, either_way, info

STATISTICS = {"dmin", "dmax", "dmean", "rms"}


@either_way
@pytest.mark.parametrize(
    ("name", "dtype"), [("a.mrc", "<f4"), ("a.MRC", ">i2"), ("a.map.gz", ">f4"), ("a.rec", "<u2")]
)
def test_the_header_is_kept_and_its_statistics_are_true(run, name, dtype, budget):
    data = abs(VOLUME).astype(dtype)
    with mrcfile.new(name, data, compression="gzip" if name.endswith("gz") else None) as file:
        file.voxel_size, file.header.origin, file.header.exttyp = (1.5, 1.5, 3), (4, 5, 6), b"MRCO"
        file.set_extended_header(np.frombuffer(b"tilt angles here", "V1"))
        file.add_label("a phantom")
    run("denoise", name, f"out-{name}", *SMOOTHLY, *budget)
    assert mrcfile.validate(f"out-{name}", report := io.StringIO()), report.getvalue()
    with mrcfile.open(name) as before, mrcfile.open(f"out-{name}") as after:
        assert all(
            before.header[key] == after.header[key]
            for key in set(before.header.dtype.names) - STATISTICS - {"label", "nlabl", "machst"}
        )
        assert (after.get_labels()[:-1], after.extended_header.tobytes()) == (
            before.get_labels(),
            b"tilt angles here",
        )
        assert after.data.dtype == dtype
        close(after.data, denoised(data, spacing=(2, 1, 1)), 0.02 if "f" in dtype else 1)


def test_stacks_of_images_and_of_volumes_stay_apart(run):
    with mrcfile.new("tilts.st", VOLUME) as file:
        file.set_image_stack()
    assert "--axes ZYX" in run("denoise", "tilts.st", "out.st", *SMOOTHLY).stderr
    close(mrcfile.read("out.st"), denoised(VOLUME, batch_axis=0))
    mrcfile.write("film.mrc", FILM)
    run("denoise", "film.mrc", "out.mrc", *SMOOTHLY)
    close(mrcfile.read("out.mrc"), denoised(FILM, batch_axis=0))


def test_a_map_whose_sections_lie_along_x(run):
    with mrcfile.new("in.map", VOLUME) as file:
        file.voxel_size = (3, 1, 2)
        file.header.mapc, file.header.mapr, file.header.maps = 2, 3, 1
    assert info(run, "in.map")["spacing"] == {"Z": 3, "Y": 2, "X": 1}


def test_unsigned_bytes_of_an_old_program(run):
    data = (VOLUME.clip(0, 1000) / 4).astype(np.uint8)
    with mrcfile.new("in.mrc", data.view(np.int8)) as file:
        file.header.dmin, file.header.dmax, file.header.map = 0, 250, b""
    run("denoise", "in.mrc", "out.npy", *SMOOTHLY)
    close(np.load("out.npy"), denoised(data), 0)


def test_doubles_are_refused_with_the_remedy(run):
    np.save("in.npy", VOLUME.astype(float))
    assert "--dtype float32" in run("denoise", "in.npy", "out.mrc", status=1).stderr


@pytest.mark.parametrize(("flags", "sign"), [(0, -1), (4, 1)])
def test_imods_origin_has_the_other_sign_unless_it_says_so(run, flags, sign):
    with mrcfile.new("in.mrc", VOLUME) as file:
        file.voxel_size, file.header.origin = 2, (10, 20, 30)
    with open("in.mrc", "r+b") as file:
        file.seek(152), file.write(np.int32([1146047817, flags]).tobytes())
    assert [row[3] for row in info(run, "in.mrc")["affine"]] == [10 * sign, 20 * sign, 30 * sign, 1]

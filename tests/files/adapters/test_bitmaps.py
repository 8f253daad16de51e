from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageOps

from ...samples import scene
from ..volumes import SMOOTHLY, close, denoised

RGBA = (200 * scene((30, 41, 4), 0.1).clip(0, 1)).astype(np.uint8)
GREY, RGB = RGBA[..., 0], RGBA[..., :3]


@pytest.mark.parametrize(
    ("name", "image"),
    [
        ("a.bmp", GREY),
        ("a.BMP", RGB),
        ("a.WebP", RGB),
        ("a.PGM", GREY),
        ("a.pgm", GREY * np.uint16(9)),
        ("a.ppm", RGB),
    ],
)
def test_pillow_reads_back_the_python_result(run, name, image):
    Image.fromarray(image).save(name, lossless=True)
    run("denoise", name, f"out-{name}", *SMOOTHLY)
    close(np.asarray(Image.open(f"out-{name}")), denoised(image), 0)


def test_webp_keeps_alpha_and_orientation(run):
    (exif := Image.Exif())[274] = 6
    Image.fromarray(RGBA).save("in.webp", lossless=True, exact=True, exif=exif, icc_profile=b"profile")
    run("denoise", "in.webp", "out.webp", *SMOOTHLY)
    found = Image.open("out.webp")
    assert found.info["icc_profile"] == b"profile"
    upright = np.rot90(RGBA, -1)
    close(
        np.asarray(ImageOps.exif_transpose(found)),
        np.dstack([denoised(upright[..., :3]), upright[..., 3]]),
        0,
    )
    assert "alpha" in run("denoise", "in.webp", "out.bmp", status=1).stderr


def test_a_turned_photograph_is_stored_upright_in_bmp(run):
    (exif := Image.Exif())[274] = 6
    Image.fromarray(RGB).save("in.png", exif=exif)
    assert "EXIF" in run("denoise", "in.png", "out.bmp", "--weight", 0).stderr
    assert np.array_equal(Image.open("out.bmp"), np.rot90(RGB, -1))


@pytest.mark.parametrize(("magic", "image"), [(5, GREY), (2, GREY), (6, RGB), (3, RGB)])
def test_values_of_twelve_bits_are_not_stretched(run, magic, image):
    image = image * np.uint16(20)
    body = image.astype(">u2").tobytes() if magic > 3 else " ".join(map(str, image.flat)).encode()
    Path("in.pgm").write_bytes(b"P%d\r\n# by hand\r\n41 30\r\n4095\n" % magic + body)
    run("denoise", "in.pgm", "out.pgm", *SMOOTHLY)
    header = b"P%d\n41 30\n4095\n" % (3 + image.ndim)
    assert Path("out.pgm").read_bytes() == header + denoised(image).astype(">u2").tobytes()


def test_an_animation_is_refused(run):
    Image.fromarray(RGB).save("in.webp", save_all=True, append_images=[Image.fromarray(~RGB)])
    assert "animated" in run("denoise", "in.webp", "out.webp", status=1).stderr

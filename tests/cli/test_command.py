import errno
import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import gputv
from gputv._api import verbs

from ..samples import scene

GREY = (200 * scene((24, 25))).clip(0, 255).astype(np.uint8)


@pytest.fixture(autouse=True)
def _input(run):
    Image.fromarray(GREY).save("in.png")


def test_options_carry_the_keywords_names(run):
    options = [
        "--weight",
        2,
        "--model",
        "tgv:1.5",
        "--noise",
        "mixed:1,0.1",
        "--bounds",
        "70,",
        "--spacing",
        "1,2",
        "--max-iter",
        30,
        "--tol",
        0,
    ]
    record = json.loads(run("denoise", "in.png", "out.png", *options, "--json").stdout)
    wanted = gputv.denoise(
        GREY,
        2,
        model=gputv.TGV(1.5),
        noise=gputv.Mixed(1, 0.1),
        bounds=(70, None),
        spacing=(1, 2),
        max_iter=30,
        tol=0,
        full_output=True,
    )
    assert np.array_equal(Image.open("out.png"), wanted.image)
    for name in ("weight", "sigma", "energy", "gap", "rms_bound", "iterations", "converged", "backend"):
        assert record[name] == getattr(wanted, name)


def test_the_closing_line_and_quiet(run):
    (line,) = run("denoise", "in.png", "out.png").output.splitlines()
    assert all(word in line for word in ("out.png", "weight", "noise level", "iterations", "gap", " s"))
    assert run("denoise", "in.png", "other.png", "--quiet").output == ""
    assert "--max-iter" in run("denoise", "in.png", "short.png", "--max-iter", 1, "--quiet").stderr


@pytest.mark.parametrize(
    ("text", "psf"),
    [
        ("gaussian:1", gputv.psf.gaussian(1)),
        ("disk:2", gputv.psf.disk(2)),
        ("motion:5,30", gputv.psf.motion(5, 30)),
        ("psf.png", np.eye(3)),
    ],
)
def test_deblurring_colour_with_a_flat_psf(run, text, psf):
    colour = np.stack([GREY, GREY // 2, GREY // 3], -1)
    (
        Image.fromarray(colour).save("colour.png"),
        Image.fromarray(np.eye(3, dtype=bool)).convert("RGB").save("psf.png"),
    )
    run("deblur", "colour.png", "out.png", "--psf", text, "--weight", 5)
    found = np.asarray(Image.open("out.png"))
    np.testing.assert_allclose(found, gputv.deblur(colour, psf, 5), atol=1)
    np.testing.assert_allclose(found.mean(axis=(0, 1)), colour.mean(axis=(0, 1)), rtol=0.02)


def test_inpainting(run):
    missing = np.eye(24, 25, dtype=bool)
    Image.fromarray(missing).convert("RGB").save("mask.jpg", quality=95)
    np.save("holes.npy", np.where(missing, np.nan, GREY))
    run("inpaint", "in.png", "out.png", "--missing", "mask.jpg")
    assert np.array_equal(Image.open("out.png"), gputv.inpaint(GREY, missing))
    assert "--missing nan" in run("denoise", "holes.npy", "out.npy", status=1).stderr
    run("inpaint", "holes.npy", "out.npy", "--missing", "nan")
    assert np.array_equal(np.load("out.npy"), gputv.inpaint(GREY.astype(float), missing))


def test_axis_options_on_a_bare_array(run):
    np.save("in.npy", stack := scene((2, 3, 8, 9)))
    run("denoise", "in.npy", "out.npy", "--weight", 0.1, "--batch-axis", 0, "--channel-axis", 1)
    assert np.array_equal(np.load("out.npy"), gputv.denoise(stack, 0.1, batch_axis=0, channel_axis=1))


def test_one_bad_file_does_not_stop_a_folder(run):
    Path("scans").mkdir()
    for name in ("Åsa 1.PNG", "b.JPG", "z.Tif"):
        Image.fromarray(GREY).save(f"scans/{name}")
    Path("scans/bad.png").write_text("no picture"), Path("scans/notes.txt").touch()
    result = run("denoise", "scans", "clean", "--weight", 9, status=1)
    assert sorted(os.listdir("clean")) == ["b.JPG", "z.Tif", "Åsa 1.PNG"]
    assert all(text in result.stderr for text in ("bad.png: it is not a PNG", "notes.txt", "1 of 4"))


def test_results_never_replace_each_other(run):
    Image.fromarray(GREY // 2).save("in.tif")
    assert (
        "would replace"
        in run(
            "denoise", "in.png", "in.tif", "clean", "--format", "npy", "--weight", 0, "--overwrite", status=1
        ).stderr
    )
    assert np.array_equal(np.load("clean/in.npy"), GREY)


def test_overwriting_needs_leave(run):
    assert "--overwrite" in run("denoise", "in.png", "in.png", "--weight", 9, status=1).stderr
    run("denoise", "in.png", "in.png", "--weight", 9, "--overwrite")
    assert np.array_equal(Image.open("in.png"), gputv.denoise(GREY, 9))


@pytest.mark.parametrize(
    ("owner", "name", "error", "status"),
    [
        (os, "fsync", OSError(errno.ENOSPC, "No space left on device"), 1),
        (verbs, "denoise", KeyboardInterrupt(), 130),
    ],
)
def test_a_full_disk_or_an_interrupt_damages_nothing(run, monkeypatch, owner, name, error, status):
    def fail(*args, **options):
        raise error

    before = Path("in.png").read_bytes()
    monkeypatch.setattr(owner, name, fail)
    run("denoise", "in.png", "in.png", "--weight", 9, "--overwrite", status=status)
    assert (os.listdir(), Path("in.png").read_bytes()) == (["in.png"], before)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("denoise absent.png out.png", 1, "absent.png: no such file"),
        ("denoise in.png nowhere/out.png", 1, "does not exist"),
        ("denoise in.png", 2, "IN and OUT"),
        ("denoise in.png in.png out.png", 2, "must be a folder"),
        ("denoise in.png out.png --weight -1", 2, "non-negative"),
        ("denoise in.png out.png --weight 0,5", 2, "point"),
        ("denoise in.png out.png --model tvg", 2, "Did you mean"),
        ("denoise in.png out.png --memory 1KB", 1, "needs"),
        ("denoise in.png out.png --report in.png --overwrite", 1, "other than"),
        ("deblur in.png out.png --psf swirl:3", 1, "gaussian:SIGMA"),
        ("inpaint in.png out.png --missing absent.png", 1, "absent.png"),
    ],
)
def test_mistakes(run, arguments, status, message):
    assert message in run(*arguments.split(), status=status).stderr
    assert os.listdir() == ["in.png"]


def test_the_report(run):
    run("denoise", "in.png", "out.png", "--report", "report.png")
    assert np.asarray(Image.open("report.png").convert("L")).std() > 20


def test_the_demo_improves_each_picture(run):
    lines = run("demo").stdout.splitlines()
    assert all(float(line.split()[4]) > float(line.split()[1]) + 10 for line in lines[:3])
    assert Image.open("gputv-demo.png").width > 900


def test_a_warning_from_any_command_is_one_line(run, monkeypatch):
    monkeypatch.setattr("gputv._cli.demo.run", lambda *_: warnings.warn("this is slow", stacklevel=1))
    assert run("demo").stderr == "warning: this is slow\n"

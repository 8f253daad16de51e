"""The command under other shells, code pages and signals."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from matplotlib.cbook import get_sample_data
from PIL import Image

from gputv._cli import console

from ..files.volumes import SMOOTHLY, STREAMED, VOLUME, close, denoised
from ..samples import psnr, scene

COMMAND = [sys.executable, "-m", "gputv"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Another process then imports what is installed, unless this one runs from the checkout."""
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(os.path.abspath, sys.path)))
    monkeypatch.chdir(tmp_path)


def photograph(name):
    Image.fromarray((150 * scene((20, 30))).astype(np.uint8)).save(name)


def piped(*arguments):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([*COMMAND, *arguments], capture_output=True, env=environment, check=False)
    assert b"Traceback" not in done.stderr
    return done


def test_a_photograph_is_restored_with_no_options(rng):
    with Image.open(get_sample_data("grace_hopper.jpg", asfileobj=False)) as portrait:
        clean = np.asarray(portrait.reduce(2))
    noisy = np.rint(clean + rng.normal(0, 20, clean.shape)).clip(0, 255).astype(np.uint8)
    Image.fromarray(noisy).save("in.png")
    assert piped("denoise", "in.png", "out.png").returncode == 0
    with Image.open("out.png") as restored:
        assert psnr(np.asarray(restored) / 255, clean / 255) > psnr(noisy / 255, clean / 255) + 5


def test_a_volume_is_restored_in_tiles():
    tifffile.imwrite("in.tif", VOLUME, imagej=True, metadata={"axes": "ZYX"})
    assert piped("denoise", "in.tif", "out.tif", *map(str, SMOOTHLY), *STREAMED).returncode == 0
    close(tifffile.imread("out.tif"), denoised(VOLUME, backend="numpy"))
    assert sorted(os.listdir()) == ["in.tif", "out.tif"]


def test_any_name_passes_through_a_narrow_code_page():
    photograph("写真.png")
    assert piped("denoise", "写真.png", "結果.png", "--weight", "9").returncode == 0
    assert sorted(os.listdir()) == ["写真.png", "結果.png"]
    assert piped("info", "写真.png").returncode == 0
    assert "写真.png" in str(json.loads(piped("info", "写真.png", "--json").stdout))
    assert rb"\u7121.png: no such file" in piped("denoise", "無.png", "out.png").stderr


def test_the_help_fits_a_narrow_code_page(run):
    for verb in ("denoise", "deblur", "inpaint", "info"):
        assert run(verb, "--help").stdout.encode("cp1252")


def test_wildcards_are_expanded_but_brackets_are_not():
    for name in ("b.png", "a.png", "photo1.png", "photo[1].png", "photo[1]x.png"):
        Path(name).touch()
    given = ["?.png", "photo[1].png", "photo[1]?.png", "*.tif", "~x", "--weight"]
    wanted = ["a.png", "b.png", "photo[1].png", "photo[1]x.png", "*.tif", "~x", "--weight"]
    assert console.with_wildcards(given) == wanted
    assert Path(console.with_wildcards(["~/a.png"])[0]) == Path.home() / "a.png"


@pytest.mark.skipif(sys.platform != "win32", reason="other shells expand wildcards themselves")
def test_the_command_expands_wildcards_on_windows():
    photograph("a.png"), photograph("b.png"), Path("out").mkdir()
    assert piped("denoise", "*.png", "out", "--weight", "9").returncode == 0
    assert sorted(os.listdir("out")) == ["a.png", "b.png"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_closed_terminal_leaves_no_partial_file():
    photograph("in.png")
    endless = [
        *COMMAND,
        "denoise",
        "in.png",
        "out.png",
        "--weight",
        "9",
        "--tol",
        "0",
        "--max-iter",
        "999999999",
    ]
    with subprocess.Popen(
        endless, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)
    ) as process:
        while len(os.listdir()) == 1 and process.poll() is None:
            time.sleep(0.05)
        time.sleep(0.2)
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) == 128 + signal.SIGHUP
    assert os.listdir() == ["in.png"]

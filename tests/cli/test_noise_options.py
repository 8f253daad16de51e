import json

import numpy as np
import pytest
from PIL import Image

import gputv

from ..noise import kinds
from ..noise.test_evidence import AGAIN, BOX, MASK, NOISY


def test_doubt_is_one_line_whose_advice_works(run):
    np.save("in.npy", kinds.smoothed(kinds.foliage((256, 256)), np.random.default_rng(1), 0.5))
    (line,) = run("denoise", "in.npy", "out.npy").stderr.splitlines()
    assert all(word in line for word in ("texture or noise", "--flat", "--second"))
    sigma = line.split("--sigma ")[1].split(",")[0]
    assert run("denoise", "in.npy", "more.npy", "--sigma", sigma).stderr == ""
    assert np.std(np.load("more.npy")) < np.std(np.load("out.npy"))


def test_plain_noise_leaves_no_doubt(run, rng):
    np.save("in.npy", kinds.smoothed(kinds.landscape((200, 200)), rng))
    assert run("denoise", "in.npy", "out.npy", "--report", "report.png").stderr == ""
    assert Image.open("report.png").width > 1000


@pytest.mark.parametrize(
    ("option", "evidence"),
    [
        ("--flat=100,8,70,64", {"flat": BOX}),
        ("--flat=mask.png", {"flat": MASK}),
        ("--second=b.npy", {"second": AGAIN}),
    ],
)
def test_evidence(run, option, evidence):
    np.save("a.npy", NOISY)
    np.save("b.npy", AGAIN)
    Image.fromarray(MASK).save("mask.png")
    record = json.loads(run("denoise", "a.npy", "out.npy", option, "--json").stdout)
    assert record["sigma"] == gputv.estimate_noise(NOISY, **evidence)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--flat=1,2,3", "X,Y,WIDTH,HEIGHT"),
        ("--flat=900,0,9,9", "outside"),
        ("--second=b.npy", "must have the shape"),
    ],
)
def test_bad_evidence(run, option, message):
    np.save("a.npy", NOISY)
    np.save("b.npy", AGAIN[1:])
    assert message in run("denoise", "a.npy", "out.npy", option, status=1).stderr


@pytest.mark.parametrize(
    ("text", "noise"), [("2,100,3", (2, 100, 3)), (",100,3", (None, 100, 3)), ("2", (2,))]
)
def test_camera_parameters(run, text, noise, rng):
    np.save("in.npy", raw := 100 + 3 * rng.standard_normal((40, 40)))
    run("denoise", "in.npy", "out.npy", "--noise", f"poisson:{text}")
    assert np.array_equal(np.load("out.npy"), gputv.denoise(raw, noise=gputv.Poisson(*noise)))

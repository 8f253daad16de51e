"""What `gputv bench` prints. No time is asserted."""

import json
import sys

import numpy as np
import pytest

import gputv
from gputv._backends.cuda import workspace
from gputv._cli.bench import jobs, measuring


@pytest.fixture(autouse=True)
def _briefly(monkeypatch):
    monkeypatch.setattr(measuring, "_SECONDS", 0.002)
    monkeypatch.setattr(measuring, "_ROUNDS", 1)


def test_json_is_one_object_whose_figures_belong_together(run):
    record = json.loads(run("bench", "--json", "--side", 40, "--backend", "numpy").stdout)
    ours = {row["job"]: row for row in record["results"] if row["backend"] == "numpy"}
    assert list(ours) == list(jobs.JOBS)
    assert record["backends"]["numpy"]["copy_bytes_per_second"] > 0
    for row in record["results"]:
        assert row["pixels_per_second"] * row["seconds"] == pytest.approx(np.prod(row["shape"]))
    assert all(0 < row["error"] <= 1e-3 for row in ours.values())


def test_the_error_of_a_peer_bounds_its_true_one(run):
    pytest.importorskip("skimage")
    rows = json.loads(run("bench", "--json", "--side", 40, "--backend", "numpy").stdout)["results"]
    row = next(row for row in rows if row["backend"] == "scikit-image")
    least = gputv.denoise(jobs.image_for(jobs.JOBS["L2-TV"], 40), 0.1, tol=1e-6, full_output=True).energy
    assert 0 <= row["error"] - (1 - least / row["energy"]) < 1.1e-3


def test_the_tables_need_no_other_library(run, monkeypatch, native):
    monkeypatch.setitem(sys.modules, "skimage.restoration", None)
    printed = run("bench", "--side", 32, "--backend", "native", "--backend", "numpy").stdout
    assert [printed.count(word) for word in ("TV deblurring", "GB/s", "scikit-image")] == [2, 2, 0]


def test_a_back_end_that_was_named_and_is_absent_is_an_error(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert "CuPy is not installed" in run("bench", "--backend", "cuda", status=1).stderr


@pytest.mark.parametrize("error", [1.0, 1.01])
def test_a_gpu_is_checked_against_the_cpu(run, emulated, monkeypatch, error):
    table = workspace.value_table
    monkeypatch.setattr(workspace, "value_table", lambda *given: error * table(*given))
    monkeypatch.setattr(measuring, "race", lambda rival, **_: [rival(), 1.0][1:])
    monkeypatch.setattr("gputv._cli.bench.command.JOBS", ["L2-TV"])
    monkeypatch.setitem(jobs.JOBS, "L2-TV", jobs.Job({"weight": 0.1}, None))
    result = run("bench", "--json", "--side", 32, "--backend", "cuda", status=int(error != 1))
    assert ("disagrees with the CPU" in result.stderr) == (error != 1), result.stderr
    (row,) = json.loads(result.stdout)["results"]
    assert row["agrees"] == (error == 1)
    assert {"compile_seconds", "transfer_seconds"} <= row.keys()

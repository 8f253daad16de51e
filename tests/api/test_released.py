"""A program written against release 0.1.0 keeps working. `released.json` must never be regenerated."""

import dataclasses
import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import gputv
from gputv._cli.main import main


def _parameters(function):
    found = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, repr(p.default)] for p in found if p.name[0] != "_" and "VAR" not in p.kind.name
    ]


def interface():
    """The public callables with their parameters, and the commands with their flags."""
    modules = {
        "": gputv,
        **{f"{name}.": getattr(gputv, name) for name in ("compat", "preconditioners", "psf")},
    }
    members = {
        prefix + name: getattr(module, name) for prefix, module in modules.items() for name in module.__all__
    }
    plain = {
        n: m
        for n, m in members.items()
        if inspect.isfunction(m) or dataclasses.is_dataclass(m) or hasattr(m, "_fields")
    }
    return {
        "names": sorted(members),
        "parameters": {name: _parameters(member) for name, member in plain.items()},
        "flags": {
            name: sorted(flag for p in command.params for flag in p.opts)
            for name, command in main.commands.items()
        },
    }


@pytest.fixture(scope="module")
def released():
    return json.loads(Path(__file__).with_name("released.json").read_text())


def test_names_and_flags(released):
    now = interface()
    assert set(released["names"]) <= set(now["names"])
    for command, flags in released["flags"].items():
        assert set(flags) <= set(now["flags"][command])


def test_parameters_keep_their_places_and_defaults(released):
    now = interface()["parameters"]
    for name, parameters in released["parameters"].items():
        if name == "deblur":  # its psf may now be left out
            parameters[1][2] = "None"
        positional = [p for p in parameters if p[1] != "KEYWORD_ONLY"]
        assert now[name][: len(positional)] == positional, name
        assert all(p in now[name] for p in parameters), name
        assert all(
            default != repr(inspect.Parameter.empty)
            for *_, default in (p for p in now[name] if p not in parameters)
        )


def test_the_verbs_take_every_keyword(released):
    image, mask = np.eye(5), np.eye(5, dtype=bool)
    defaults = {
        name: eval(default)
        for name, kind, default in released["parameters"]["Problem"] + released["parameters"]["solve"]
        if kind == "KEYWORD_ONLY" and name not in ("psf", "boundary", "keep_known", "missing")
    }
    assert np.array_equal(gputv.denoise(image, 0.1, missing=None, **defaults), gputv.denoise(image, 0.1))
    assert np.array_equal(gputv.deblur(image, [[1, 1]], 0.1, **defaults), gputv.deblur(image, [[1, 1]], 0.1))
    assert np.array_equal(gputv.inpaint(image, mask, **defaults), gputv.inpaint(image, mask))

"""Errors have a type, a parameter and a remedy, and each interface spells their keywords itself."""

import ast
import collections
import pickle
from pathlib import Path

import numpy as np
import pytest

import gputv

IMAGE = np.eye(40)


@pytest.mark.parametrize(
    ("options", "kind", "built_in", "parameter", "remedy"),
    [
        ({"weight": -1}, gputv.ParameterError, ValueError, "weight", None),
        ({"max_iter": 1.5}, gputv.ParameterTypeError, TypeError, "max_iter", None),
        ({"image": IMAGE * np.nan}, gputv.ParameterError, ValueError, "image", "missing=~np.isfinite(image)"),
        (
            {"model": "ctgv", "weight_map": IMAGE},
            gputv.UnsupportedError,
            ValueError,
            "weight_map",
            "use 'tgv'",
        ),
        ({"method": "subspace", "model": "tgv"}, gputv.UnsupportedError, ValueError, "method", "use 'pdr'"),
        ({"memory": 100}, gputv.ResourceError, ValueError, "memory", None),
    ],
)
def test_a_fault_names_its_parameter_and_remedy(options, kind, built_in, parameter, remedy):
    with pytest.raises(kind) as caught:
        gputv.denoise(**{"image": IMAGE, "weight": 0.1} | options)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, built_in)
        assert error.parameter == parameter
        assert error.remedy is None if remedy is None else remedy in error.remedy
        assert str(error) == "; ".join(filter(None, [error.cause, error.remedy]))


def test_the_command_spells_keywords_but_leaves_a_files_name_alone(run):
    np.save("max_iter memory=5.npy", IMAGE * np.nan)
    said = run("denoise", "max_iter memory=5.npy", "out.npy", status=1).stderr
    assert said.startswith("error: max_iter memory=5.npy: ")
    assert said.endswith("with --missing nan\n")


def _nodes(kind):
    root = Path(gputv.__file__).parent
    for path in root.rglob("*.py"):
        found = (
            node for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if isinstance(node, kind)
        )
        yield from ((path.relative_to(root), node) for node in found)


def test_only_the_back_ends_own_checks_raise_bare_errors():
    bare = [
        f"{path}:{node.lineno}"
        for path, node in _nodes(ast.Raise)
        if ast.unparse(node).startswith(("raise ValueError", "raise TypeError"))
        and path.parts[0] != "_backends"
    ]
    assert not bare


def test_no_two_classes_share_a_name():
    counts = collections.Counter(node.name for _, node in _nodes(ast.ClassDef) if node.name[0] != "_")
    assert [name for name, count in counts.items() if count > 1] == []

"""The verbs show and document the keywords of `Problem` and `solve`, with the same defaults."""

import doctest
import inspect
import re

import pytest

import gputv
from gputv._api.keywords import Options

pytestmark = pytest.mark.parametrize("verb", [gputv.denoise, gputv.deblur, gputv.inpaint])


def keywords(function):
    found = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in found if p.kind is p.KEYWORD_ONLY}


def test_every_keyword_is_in_the_signature(verb):
    wanted = keywords(gputv.Problem) | keywords(gputv.solve)
    absent = {"denoise": {"boundary"}, "deblur": set(), "inpaint": {"boundary", "missing"}}[verb.__name__]
    assert keywords(verb) == {k: v for k, v in wanted.items() if k not in {"psf", "keep_known", *absent}}
    assert set(keywords(verb)) - {"boundary", "missing", "full_output"} == set(Options.__annotations__)


def test_the_docstring_describes_each_parameter_in_order(verb):
    assert re.findall(r"^(\w+) : ", verb.__doc__, re.MULTILINE) == list(inspect.signature(verb).parameters)


def test_the_example_gives_what_it_shows(verb):
    example = doctest.DocTestParser().get_doctest(verb.__doc__, {verb.__name__: verb}, "", None, None)
    assert tuple(doctest.DocTestRunner().run(example)) == (0, 2)

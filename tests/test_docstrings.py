"""Every public name says what it takes, in a way that ``help`` shows well. Its examples run."""

import doctest
import inspect
import re

import numpy as np
import pytest
from matplotlib import pyplot

import fpsolver as fp
from fpsolver.result import Result

NAMES = [name for name in fp.__all__ if name[0] != "_"]
# Four lines of a terminal.
LONGEST_SIGNATURE = 480


def described(text):
    """The names that open an entry of a NumPy-style section."""
    entries = re.findall(r"^([\w*, ]+?)(?: : .*)?\n {4}\S", text, re.MULTILINE)
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


@pytest.mark.parametrize("name", NAMES)
def test_the_docstring_is_whole(name):
    value = getattr(fp, name)
    text = inspect.getdoc(value)
    if inspect.isfunction(value):
        assert "Returns\n---" in text
        assert "Raises\n---" in text
        assert len(str(inspect.signature(value))) <= LONGEST_SIGNATURE
    elif issubclass(value, Result | BaseException):
        assert "Attributes\n---" in text or value is fp.ConvergenceError
        return
    assert set(inspect.signature(value).parameters) - described(text) == set()


@pytest.mark.parametrize("name", NAMES)
def test_the_examples_run(name, tmp_path, monkeypatch, request):
    if name == "dedalus_problem":
        request.getfixturevalue("d3")
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(getattr(fp, name), globs={"fp": fp, "np": np}):
        runner.run(test)
    pyplot.close("all")
    assert runner.tries > 0
    assert runner.failures == 0

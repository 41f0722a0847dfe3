"""Every public name explains itself, and its example is true."""

import doctest
import inspect
import re
import shutil

import numpy as np
import pytest
from support import ROOT

import mainprob

PUBLIC = {
    name: value
    for name in mainprob.__all__
    if inspect.isfunction(inspect.unwrap(value := getattr(mainprob, name)))
    or inspect.isclass(value)
}
FUNCTIONS = [name for name, value in PUBLIC.items() if not inspect.isclass(value)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_each_parameter_and_has_an_example(name):
    text = inspect.getdoc(PUBLIC[name])
    described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^([\w*, ]+?)(?: : .*)?$", text)))
    assert set(inspect.signature(PUBLIC[name]).parameters) <= set(described)
    assert ">>> " in text


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, monkeypatch, tmp_path):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert inspect.getdoc(PUBLIC[name])
    for test in doctest.DocTestFinder().find(PUBLIC[name], globs={"mainprob": mainprob, "np": np}):
        assert runner.run(test).failed == 0

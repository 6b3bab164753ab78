"""Every public name documents its parameters and its result, and has an example that runs."""

import ast
import doctest
import inspect
import re

import numpy as np
import pytest
from support import ROOT

import fastdirac as fd

pytestmark = pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")


def public(name, thing):
    """Each public function, class and method at or below `thing`."""
    if inspect.ismodule(thing):
        return {key: x for each in thing.__all__ for key, x in public(f"{name}.{each}", getattr(thing, each)).items()}
    members = vars(thing).items() if inspect.isclass(thing) else ()
    methods = {f"{name}.{key}": each for key, each in members if inspect.isfunction(each) and key[0] != "_"}
    return ({name: getattr(thing, "py_func", thing)} if callable(thing) else {}) | methods


PUBLIC = public("fd", fd)
RESULTS = (fd.Solution, fd.Pairs, fd.WorkPrecision, fd.CInterface, fd.problems.Problem)


def entries(docstring, title):
    """The names that stand on lines of their own in a section."""
    section = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n---|\Z)", docstring, re.MULTILINE | re.DOTALL)
    lines = re.findall(r"^\S.*", section[1], re.MULTILINE) if section else []
    return {name.strip(" *") for line in lines for name in line.split(",")}


@pytest.mark.parametrize("name", PUBLIC)
def test_it_names_its_parameters_and_its_result(name):
    thing, docstring = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    if isinstance(thing, type) and issubclass(thing, fd.AccuracyWarning):
        return
    signature = inspect.signature(thing)
    parameters = {each for each in signature.parameters if each != "self" and each[0] != "_"}
    assert parameters <= entries(docstring, "Attributes" if thing in RESULTS else "Parameters")
    if not inspect.isclass(thing) and signature.return_annotation not in (None, "None"):
        assert entries(docstring, "Returns")
    assert len(str(signature)) < 700


@pytest.mark.parametrize("name", PUBLIC)
def test_its_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = PUBLIC[name]
    properties = [each for each in vars(thing).values() if hasattr(each, "__get__") and not callable(each)]
    text = "\n\n".join(inspect.getdoc(each) or "" for each in [thing, *properties])
    examples = doctest.DocTestParser().get_doctest(text, {"fd": fd, "np": np}, name, None, None)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    pytest.importorskip("matplotlib.pyplot").close("all")
    assert tried and not failed


def test_no_docstring_is_a_fragment():
    """These words begin a phrase that only continues a name."""
    words = "Of|With|By|As|From|For|In|On|At|After|That|Those|Its|It|They|Or|So|The same|The others?|Where|Also|What"
    fragments = [
        f"{path.name}: {docstring}"
        for path in (ROOT / "fastdirac").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
        and re.match(rf"({words})\b", docstring := ast.get_docstring(node) or "")
    ]
    assert not fragments

"""Each public name is documented, its example runs, and tools can see it."""

import ast
import doctest
import inspect
import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import streamecg.plugins
from tools import reference

ROOT = Path(__file__).parents[2]
NAMES = sorted(set(streamecg.__all__) - {"__version__"})
WITH_PLUGINS = sorted([*NAMES, *streamecg.plugins.__all__])


@pytest.mark.parametrize("name", WITH_PLUGINS)
def test_the_docstring_has_each_parameter_and_an_example_that_runs(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    value = reference.public(name)
    assert ">>> " in inspect.getdoc(value)
    for part in (value, *(getattr(value, member) for member in reference.MEMBERS.get(name, ()))):
        text, names = inspect.getdoc(part), {"np": np, "streamecg": streamecg}
        example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
        assert not doctest.DocTestRunner().run(example).failed
    documented = " ".join(re.findall(r"^(\S.*?)(?: : .*)?$", inspect.getdoc(value), re.M))
    called = re.findall(
        r"[(, *](\w+)(?==|,|\))", re.sub(r"=(\(.*?\)|[^,)]*)", "", reference.signature(name, value))
    )
    assert not [
        p
        for p in (*called, *getattr(value, "_fields", ()))
        if not re.search(rf"\b{p}\b", documented)
    ]


def test_the_reference_page_is_that_of_the_docstrings():
    assert sorted(name for names in reference.GROUPS.values() for name in names) == WITH_PLUGINS
    assert reference.PAGE.read_text("utf-8") == reference.page(), "run python -m tools.reference"


def test_type_checkers_are_given_the_same_names():
    stub = ast.parse(Path(streamecg.__file__).with_suffix(".pyi").read_text("utf-8"))
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    seen = {
        alias.name: node.module
        for node in imports
        for alias in node.names
        if alias.asname == alias.name
    }
    assert seen == {name: getattr(streamecg, name).__module__ for name in NAMES}


def test_the_tutorial_runs_and_what_it_says_is_so(monkeypatch):
    monkeypatch.chdir(ROOT)
    matplotlib.use("Agg")
    exec(
        "\n".join(
            re.findall(r"```python\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.S)
        ),
        names := {},
    )
    assert len(names["plt"].get_fignums()) == 4
    names["plt"].close("all")
    assert np.std((names["cleaned"] - names["ecg"])[5000:]) < 0.1 * np.std(
        names["noisy"] - names["ecg"]
    )
    assert names["agreement"] > 0.85

"""The API reference lists all that is public, and each docstring says what goes in and what comes out."""

import doctest
import importlib
import inspect
import re
import runpy
from pathlib import Path

import pytest
from release_record import PACKAGES

DOCS = Path(__file__).parents[1] / "docs"
UNLISTED = runpy.run_path(DOCS / "conf.py")["UNLISTED"]
MODULES = [importlib.import_module(f"emompc_gym{package}") for package in PACKAGES]
PUBLIC = list(dict.fromkeys(getattr(module, name) for module in MODULES for name in module.__all__))
RESULTS = {"Verdict", "Comparison", "Invariances", "Status"}  # which only the package makes


def named(text):
    """The names at the heads of a docstring's entries."""
    return {name for head in re.findall(r"^    ([\w, ]+):", text, re.MULTILINE) for name in head.split(", ")}


def gaps(function, text):
    signature = inspect.signature(function)
    found = [name for name in signature.parameters if name not in {"self", *named(text)} and name[0] != "_"]
    gives_something = not isinstance(function, type) and signature.return_annotation is not None
    return found + ["Returns"] * (gives_something and "\nReturns:\n" not in text)


def test_every_public_name_is_on_a_page():
    listed, module = set(), None
    for page in (DOCS / "api").glob("*.rst"):
        for directive, name in re.findall(r"^\.\. (\w+):: (.*)", page.read_text(encoding="utf-8"), re.MULTILINE):
            if directive == "currentmodule":
                module = name
            elif module != "emompc_gym.sb3":  # which needs an extra
                listed.add(getattr(importlib.import_module(module), name))
    assert listed == set(PUBLIC)


@pytest.mark.parametrize("public", PUBLIC, ids=lambda each: each.__name__)
def test_its_docstrings_name_each_argument_and_the_result(public):
    text, is_class = inspect.cleandoc(public.__doc__), isinstance(public, type)
    if not (public.__name__ in RESULTS or (is_class and issubclass(public, Exception))):
        inherits = is_class and "__init__" not in vars(public) and re.search("takes the .*arguments", text)
        assert inherits or gaps(public, text) == []
    for name, member in inspect.getmembers(public) if is_class else ():
        owner = next((base for base in public.__mro__ if name in vars(base)), object)
        hidden = {word for base in public.__mro__ for word in UNLISTED.get(base.__name__, "").split()}
        if name[0] == "_" or name in hidden or not owner.__module__.startswith("emompc_gym"):
            continue
        if inspect.isfunction(member) or inspect.ismethod(member):
            assert gaps(member, inspect.getdoc(member) or "") == [], name
        elif isinstance(member, property):
            assert inspect.getdoc(member), name


def test_a_gap_would_be_found():
    def function(first, second) -> int:
        """Args:\n    first: it is named."""

    assert gaps(function, function.__doc__) == ["second", "Returns"]


@pytest.mark.slow
@pytest.mark.parametrize("public", [each for each in PUBLIC if ">>>" in each.__doc__], ids=lambda each: each.__name__)
def test_its_example_gives_what_it_shows(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(public.__doc__, {public.__name__: public}, public.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert failed == 0 < attempted

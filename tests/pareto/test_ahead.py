"""The solver is compiled ahead only by a program that is a Python interpreter."""

import os
import sys

import pytest

from emompc_gym.pareto import ahead

pytestmark = pytest.mark.usefixtures("empty_cache")


@pytest.fixture(autouse=True)
def _worth_a_second_process(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setattr(ahead, "build_key", lambda file: "key")


@pytest.mark.skipif(os.name == "nt", reason="the stand-in is a shell script")
@pytest.mark.parametrize(
    ("name", "frozen", "expected"),
    [
        ("host_application", True, False),
        ("host_application", False, False),
        ("pythonservice.exe", False, False),
        ("python3", True, False),
        *((name, False, True) for name in ("python", "Python", "python3.13t", "pythonw.exe", "pypy3.11")),
    ],
)
def test_only_an_interpreter_is_started(name, frozen, expected, tmp_path, monkeypatch):
    program = tmp_path / name
    program.write_text('#!/bin/sh\ntouch "$0.started"\n')
    program.chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(program))
    monkeypatch.setattr(sys, "frozen", frozen, raising=False)
    with ahead.compiling_ahead(True) as wait:
        wait()
    assert (tmp_path / f"{name}.started").exists() == expected


@pytest.mark.parametrize("executable", [None, ""])
def test_an_unknown_executable_starts_nothing(executable, monkeypatch):
    monkeypatch.setattr(sys, "executable", executable)
    assert ahead._start() is None


def test_this_python_is_started(tmp_path, monkeypatch):
    """The child is sent to a module that only leaves a mark, since compiling takes a minute."""
    (tmp_path / "mark.py").write_text("open(__file__ + '.ran', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(ahead, "__name__", "mark")
    with ahead.compiling_ahead(True) as wait:
        wait()
    assert (tmp_path / "mark.py.ran").exists()

"""The package's structure: imports run one way, packages keep their private names, and folders stay small."""

import ast
import graphlib
import subprocess
import sys
import tomllib
from collections import Counter, defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# A package may import those of earlier groups.
ORDER = [
    ["errors"],
    ["common", "registration"],
    ["files", "codegen"],
    ["problem"],
    ["pareto"],
    ["explicit"],
    ["courses"],
    ["environment"],
    ["export", "identification", "race", "cruise"],
    ["hotlap"],
    ["evaluation", "sb3"],
    ["cli", "controllers", "libraries"],
    ["__init__", "__main__"],
    ["examples"],
]
RANK = {package: rank for rank, group in enumerate(ORDER) for package in group}
# What named tuples offer, and what Stable-Baselines3 offers its subclasses.
OFFERED = {"_replace", "_make", "_fields", "_asdict", "_seeds", "_options"}
SOURCES = {
    ("emompc_gym", *path.relative_to(ROOT / base).with_suffix("").parts): ast.parse(path.read_text(encoding="utf-8"))
    for base, folder in (("emompc_gym", "."), (".", "controllers"), (".", "libraries"))
    for path in (ROOT / base / folder).rglob("*.py")
}


def imports(sources, module):
    """(module, name) for all of ours that it imports, be that at the top, in a function, or for types alone."""
    for node in ast.walk(sources[module]):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, source = getattr(node, "level", 0), getattr(node, "module", None)
            base = (*(module[:-level] if level else ()), *(source.split(".") if source else ()))
            for path in ((*base, *alias.name.split(".")) for alias in node.names):
                candidates = (path, (*path, "__init__"), path[:-1], (*path[:-1], "__init__"))
                if path[0] == "emompc_gym":
                    yield next(each for each in candidates if each in sources), path[-1]


def backward_imports(sources):
    pairs = ((module, other) for module in sources for other, _ in imports(sources, module))
    return [(module, other) for module, other in pairs if other[1] != module[1] and RANK[other[1]] >= RANK[module[1]]]


def circle(sources):
    graph = {module: {other for other, _ in imports(sources, module)} for module in sources}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def is_private(name):
    return isinstance(name, str) and name.startswith("_") and not name.endswith("__") and name not in OFFERED


def foreign_private_names(sources):
    """Those that are imported from another package, or read as attributes though only other packages set them."""
    owners, read, found = defaultdict(set), set(), []
    for module, tree in sources.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                owners[node.name].add(module[1])
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                owners[node.id].add(module[1])
            elif (
                isinstance(node, ast.Attribute)
                and isinstance(node.ctx, ast.Store)
                and ast.unparse(node.value) == "self"
            ):
                owners[node.attr].add(module[1])
            elif isinstance(node, ast.Attribute):
                read.add((module, node.attr))
            elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr", "setattr"):
                read.add((module, getattr(node.args[1], "value", None)))
        foreign = ((*other, name) for other, name in imports(sources, module) if other[1] != module[1])
        found += [(module, name) for path in foreign for name in path if is_private(name)]
    return found + [
        (module, name) for module, name in read if is_private(name) and owners[name] and module[1] not in owners[name]
    ]


def test_imports_run_one_way_and_in_no_circle():
    assert len(SOURCES) > 100
    assert backward_imports(SOURCES) == []
    assert circle(SOURCES) is None


def test_no_package_reads_the_private_names_of_another():
    assert foreign_private_names(SOURCES) == []


@pytest.mark.parametrize(
    ("code", "check"),
    [
        ("from ..race import Track", backward_imports),
        ("from .. import race", backward_imports),
        ("def f():\n import emompc_gym.race", backward_imports),
        ("from .. import __version__", backward_imports),
        ("def f():\n from .solve import solve_pareto", circle),
        ("if TYPE_CHECKING:\n from . import batch", circle),
        ("from ..problem.problem import _renaming", foreign_private_names),
        ("problem._check_sizes()", foreign_private_names),
        ("getattr(problem, '_check_sizes')", foreign_private_names),
    ],
)
def test_a_fault_would_be_found(code, check):
    few = {module: tree if module[1] in ("pareto", "problem") else ast.parse("") for module, tree in SOURCES.items()}
    assert check(few | {("emompc_gym", "pareto", "front"): ast.parse(code)})


def test_no_folder_has_more_than_15_modules_and_each_is_installed():
    folders = Counter(".".join(module[:-1]) for module in SOURCES)
    assert max(folders.values()) <= 15
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    assert settings["tool"]["setuptools"]["packages"] == sorted(folders)


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, emompc_gym; print(*{'numba', 'casadi', 'scipy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""

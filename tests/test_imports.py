import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# A package may import those of earlier groups. The modules at the top know no package.
ORDER = [
    ["files", "codegen"],
    ["problem"],
    ["pareto"],
    ["explicit"],
    ["environment"],
    ["export", "race", "cruise"],
    ["evaluation", "sb3"],
    ["cli", "controllers"],
    ["__main__"],
]
RANK = {package: rank for rank, group in enumerate(ORDER, start=1) for package in group}
MODULES = {
    **{path: path.relative_to(ROOT).with_suffix("").parts for path in ROOT.glob("emompc_gym/**/*.py")},
    **{
        path: ("emompc_gym", *path.relative_to(ROOT).with_suffix("").parts) for path in ROOT.glob("controllers/**/*.py")
    },
}


def imported(node, module):
    """The packages of ours that are imported at run time, wherever in the module."""
    if isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import | ast.ImportFrom):
        level, source = getattr(node, "level", 0), getattr(node, "module", None)
        base = [*(module[:-level] if level else ()), *(source.split(".") if source else ())]
        names = ([*base, *alias.name.split(".")] for alias in node.names)
        yield from (name[1] for name in names if name[0] == "emompc_gym" and len(name) > 1)
    for child in ast.iter_child_nodes(node):
        yield from imported(child, module)


def backwards(source, module):
    own = module[1]
    return {
        name for name in imported(ast.parse(source), module) if name != own and RANK.get(name, -1) >= RANK.get(own, 0)
    }


def test_imports_run_one_way():
    assert {module[1] for module in MODULES.values() if len(module) > 2} <= set(RANK)
    found = {path: backwards(path.read_text(encoding="utf-8"), module) for path, module in MODULES.items()}
    assert len(MODULES) > 100
    assert not [(module, names) for module, names in found.items() if names]


@pytest.mark.parametrize(
    "line", ["from ..race import Track", "from .. import race", "def f():\n import emompc_gym.race"]
)
def test_a_backward_import_would_be_found(line):
    assert backwards(line, ("emompc_gym", "pareto", "solve")) == {"race"}


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, emompc_gym; print(*{'numba', 'casadi', 'scipy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""

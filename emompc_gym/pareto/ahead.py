"""Compiling the online solver on another core, while this process does something else.

Its kernels do not depend on the model, so a second process can put them into the cache by solving a tiny one.
"""

import contextlib
import gc
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator

import casadi as ca

from ..codegen.jit import COMPILING, build_key
from ..common.cache import cache_folder, read_entry, write_entry
from ..common.progress import LOG
from ..problem.problem import Problem
from .online import OnlineSolver
from .settings import SolverSettings

_INTERPRETER = re.compile(r"(python|pypy)w?[\d.]*t?_?d?(\.exe)?", re.IGNORECASE)  # also free-threaded and debug builds


@contextlib.contextmanager
def compiling_ahead(wanted: bool) -> Iterator[Callable[[], None]]:
    """Gives a function that waits for the other process. If that fails, this one compiles as usual."""
    child = _start() if wanted else None

    def wait() -> None:
        if child and child.poll() is None:
            LOG.info(COMPILING, "the solver")
            child.wait()

    try:
        yield wait
    finally:
        if child:
            child.kill()
            child.wait()


def _runs_in_python() -> bool:
    """In a frozen or an embedding application `sys.executable` is that application, which must not start again."""
    return not getattr(sys, "frozen", False) and bool(_INTERPRETER.fullmatch(os.path.basename(sys.executable or "")))


def _start() -> subprocess.Popen[bytes] | None:
    key, folder = build_key(__file__), cache_folder("numba")
    if not (key and folder and _runs_in_python()) or os.cpu_count() == 1 or read_entry("numba", key):
        return None
    variables = os.environ | {"EMOMPC_CACHE_DIR": str(folder.parent), "PYTHONPATH": os.pathsep.join(sys.path)}
    command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
    try:
        return subprocess.Popen(command, env=variables, stdin=quiet, stdout=quiet, stderr=quiet)
    except OSError:
        return None


def _compile() -> None:
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    tiny = Problem(state=x, control=u, dynamics=u, running_cost=[x**2, u**2], control_bounds=(-1, 1), horizon=1, h=1)
    OnlineSolver(tiny, SolverSettings(), [0, 1], "native").prepare()
    write_entry("numba", build_key(__file__), b"done")


if __name__ == "__main__":
    gc.disable()  # searching Numba's objects for garbage takes seconds, and so does freeing them at the end
    _compile()
    os._exit(0)

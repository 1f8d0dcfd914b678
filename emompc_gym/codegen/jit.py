"""`numba.njit` with a disk cache that can be relied on.

Numba's own cache misses edits in other files, raises where nothing is writable, and runs whatever it finds. Its index
also lets two processes mix up their entries.

Kernels here allocate nothing: they work on arrays that Python hands them. That spares the reference
counting which would otherwise cost more than their arithmetic.
"""

import functools
import hashlib
import inspect
import pickle
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import caching, serialize
from numba.extending import register_jitable

from ..common.cache import read_entry, write_entry
from ..common.progress import LOG
from .linking import LinkOnly

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
HELPER_OPTIONS = OPTIONS | {"pipeline_class": LinkOnly}
COMPILING = "Compiling %s for this machine. That is done once."
_BEGAN = time.time()
_PARTS = {"environment": "the environment", "explicit": "the controller", "pareto": "the solver"}  # by package
_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def jit(function: Function) -> Function:
    """Compile a kernel that Python calls."""
    return _cached(function, nogil=False)


def jit_threaded(function: Function) -> Function:
    """Compile a long-running kernel that Python calls, releasing the GIL while it runs."""
    return _cached(function, nogil=True)


def helper(function: Function) -> Function:
    """Let kernels call `function`. Called from Python, it stays a Python function."""
    return cast(Function, register_jitable(**HELPER_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A `helper` that costs no call."""
    return cast(Function, register_jitable(forceinline=True, **HELPER_OPTIONS)(function))


def direct(kernel: Any, *examples: Any, strided: bool = True) -> Any:
    """`kernel` for arguments of these types, without the check of them that takes longer than a short kernel.

    The caller must keep to the types. The first is an array, which may have any strides if `strided`.
    """
    first, *others = map(numba.typeof, examples)
    return kernel.compile((first.copy(layout="A" if strided else "C", readonly=False), *others))


def unchecked(kernel: Any, *examples: Any) -> Any:
    """As `direct`, for arguments of exactly these types. Numba takes 50 µs to find that of a large named tuple."""
    return kernel.compile(tuple(map(numba.typeof, examples)))


def build_key(file: str) -> str:
    """What the machine code of a module's kernels depends on. It is empty if they are not kept in the cache."""
    digest = _source_digest(Path(file))
    return digest and f"{digest} {_toolchain()}"


def _cached(function: Function, nogil: bool) -> Function:
    dispatcher = numba.njit(function, nogil=nogil, no_cfunc_wrapper=True, **OPTIONS)
    if not numba.config.DISABLE_JIT and _source_digest(Path(inspect.getfile(function))):
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


@functools.cache
def _source_digest(file: Path) -> str:
    """A digest of a module and of all that it reaches through relative imports.

    It is empty if the files may not be what is running: without them, or after an upgrade under a running process.
    """
    sources: dict[Path, str] = {}
    pending = [file]
    while pending:
        path = pending.pop()
        if path in sources or not path.is_file():
            continue
        if _BEGAN < path.stat().st_ctime <= time.time():
            return ""
        sources[path] = path.read_text(encoding="utf-8")
        for dots, module, names in _IMPORT.findall(sources[path]):
            base = path.parents[len(dots) - 1]
            # In a checkout, `controllers` lies beside the package.
            for stem in (root.joinpath(*module.split(".")) for root in (base, base / "emompc_gym")):
                members = re.findall(r"\w+", names) if stem.is_dir() else []
                pending += [Path(f"{stem}.py"), *(stem / f"{name}.py" for name in members)]
    return hashlib.sha256("".join(sources.values()).encode()).hexdigest() if sources else ""


@functools.cache
def _toolchain() -> str:
    """All else that the machine code depends on."""
    settings = [getattr(numba.config, name, None) for name in ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")]
    versions = [sys.version, numba.__version__, np.__version__, llvm.llvm_version_info]
    return f"{versions} {settings} {llvm.get_host_cpu_features().flatten()}"


class _Entries:
    """In place of Numba's index and its numbered files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        digest = _source_digest(Path(inspect.getfile(function)))
        self._name = f"{function.__module__}.{function.__qualname__} {digest}"
        self._part = next((part for name, part in _PARTS.items() if f".{name}." in function.__module__), None)

    def load(self, key: Any) -> Any:
        try:
            # Only this user can have written it, and its checksum holds.
            kept, data = pickle.loads(read_entry("numba", f"{self._name} {key} {_toolchain()}") or b"")
        except Exception:  # it is missing, or names a class that is
            if self._part:
                LOG.info(COMPILING, self._part)
            return None
        return data if kept == key else None

    def save(self, key: Any, data: Any) -> None:
        write_entry("numba", f"{self._name} {key} {_toolchain()}", serialize.dumps((key, data)))

    def flush(self) -> None:
        """Entries are never wrong, so there is nothing to forget."""


class _Locator(caching._CacheLocator):
    """Numba asks for one. `_Entries` knows where things are."""

    def get_cache_path(self) -> str:
        return ""

    get_source_stamp = get_disambiguator = ensure_cache_path = get_cache_path

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls()


class _CacheImplementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImplementation

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(function)

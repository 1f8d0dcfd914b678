"""`numba.njit` with a disk cache that can be relied on.

Numba's own cache misses edits in other files, raises where nothing is writable or a file is damaged,
and lets two processes mix up their entries.

Kernels here allocate nothing: they work on arrays that Python hands them. That spares the reference
counting which would otherwise cost more than their arithmetic.
"""

import contextlib
import functools
import hashlib
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import caching
from numba.extending import register_jitable

from ..common.storage import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}


def jit(function: Function) -> Function:
    """Compile a kernel that Python calls."""
    return _cached(function, nogil=False)


def jit_threaded(function: Function) -> Function:
    """Compile a long-running kernel that Python calls, releasing the GIL while it runs."""
    return _cached(function, nogil=True)


def helper(function: Function) -> Function:
    """Let kernels call `function`. Called from Python, it stays a Python function."""
    return cast(Function, register_jitable(**OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A `helper` that costs no call."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))


def direct(kernel: Any, *examples: Any, strided: bool = True) -> Any:
    """`kernel` for arguments of these types, without the check of them that takes longer than a short kernel.

    The caller must keep to the types. The first is an array, which may have any strides if `strided`.
    """
    if numba.config.DISABLE_JIT:
        return kernel
    first, *others = map(numba.typeof, examples)
    return kernel.compile((first.copy(layout="A" if strided else "C", readonly=False), *others))


def unchecked(kernel: Any, *examples: Any) -> Any:
    """As `direct`, for arguments of exactly these types. Numba takes 50 µs to find that of a large named tuple."""
    return kernel if numba.config.DISABLE_JIT else kernel.compile(tuple(map(numba.typeof, examples)))


def _cached(function: Function, nogil: bool) -> Function:
    dispatcher = numba.njit(function, nogil=nogil, **OPTIONS)
    if not numba.config.DISABLE_JIT and cache_folder("numba"):
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


@functools.cache
def _source_digest(file: Path) -> str:
    """A digest of a module and of all that it reaches through relative imports."""
    sources: dict[Path, str] = {}
    pending = [file]
    while pending:
        path = pending.pop()
        if path in sources or not path.is_file():
            continue
        sources[path] = path.read_text(encoding="utf-8")
        for dots, module in re.findall(r"^from (\.+)([\w.]+) import", sources[path], re.MULTILINE):
            base, name = path.parents[len(dots) - 1], f"{module.replace('.', '/')}.py"
            pending += [base / name, base / "emompc_gym" / name]  # in a checkout, `controllers` lies beside the package
    return hashlib.sha256("".join([numba.__version__, *sources.values()]).encode()).hexdigest()[:20]


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._py_file = inspect.getfile(function)
        self._digest = _source_digest(Path(self._py_file))
        self._folder = f"{cache_folder('numba')}/{self._digest}"

    def get_cache_path(self) -> str:
        return self._folder

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        return "0"

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_func)


class _CacheImplementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImplementation

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged entry fails in many ways; all mean "compile again"
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError), FileLock(f"{self.cache_path}.lock", timeout=30):
            super().save_overload(sig, data)

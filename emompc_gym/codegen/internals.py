"""The private parts of Numba that we use. A release that lacks one is named here, and does not fail obscurely."""

import functools
import importlib
import re

import numba

from ..errors import InputError

OLDEST, NEWEST = (0, 62), (0, 68)  # that the tests have run on
_PARTS = {
    "numba.core.caching": [
        "FunctionCache._index_key",
        "FunctionCache._load_overload",
        "FunctionCache._save_overload",
        "CompileResultCacheImpl._locator_classes",
        "_CacheLocator.get_source_stamp",
    ],
    "numba.core.cgutils": ["alloca_once_value", "for_range", "for_range_slice", "gep_inbounds", "unpack_tuple"],
    "numba.core.codegen": [
        "JITCodeLibrary._optimize_functions",
        "JITCodeLibrary._optimize_final_module",
        "JITCodeLibrary._finalize_final_module",
    ],
    "numba.core.compiler": ["Compiler.compile_extra", "Flags.no_compile", "Flags.no_cfunc_wrapper"],
    "numba.core.compiler_lock": ["global_compiler_lock"],
    "numba.core.cpu": ["CPUTargetOptions._nrt"],
    "numba.core.datamodel.models": ["PrimitiveModel"],
    "numba.core.serialize": ["dumps"],
    "numba.core.typing.templates": ["AttributeTemplate", "infer_getattr"],
}


def unsuitable(cause: str) -> ImportError:
    oldest, newest = (".".join(map(str, version)) for version in (OLDEST, NEWEST))
    return ImportError(
        f"emompc_gym uses private parts of Numba, and cannot run on Numba {numba.__version__}: {cause}. It works with "
        f'Numba {oldest}.1 to {newest}; install one with: pip install "numba>={oldest}.1,<0.{NEWEST[1] + 1}"'
    )


def check_parts() -> None:
    for module, names in _PARTS.items():
        for name in names:
            try:
                functools.reduce(getattr, name.split("."), importlib.import_module(module))
            except (ImportError, AttributeError):
                raise unsuitable(f"it has no {module}.{name}") from None


@functools.cache
def check_behaviour() -> None:
    """On a release that we have not seen, compile a small kernel that leans on those parts."""
    if numba.config.DISABLE_JIT:
        raise InputError("emompc_gym's models run as machine code only, and NUMBA_DISABLE_JIT forbids that; unset it")
    if OLDEST <= tuple(map(int, re.findall(r"\d+", numba.__version__)[:2])) <= NEWEST:
        return
    try:
        works = importlib.import_module(".trial", __package__).gives_the_right_sum()
    except Exception as error:  # a compiler that has changed fails in any way
        raise unsuitable(f"a trial fails with {type(error).__name__}") from error
    if not works:
        raise unsuitable("a trial gives a wrong result")

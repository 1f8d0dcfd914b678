"""A CasADi function compiled by Numba's LLVM, and called from Numba code by its address.

Because the address is an ordinary argument, the solver, the lookup and the environments are each
compiled once and serve every model.
"""

import hashlib
import weakref
from collections import deque
from typing import Any

import casadi as ca
import llvmlite
import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from ..common.cache import read_entry, write_entry
from ..common.checks import Floats
from ..common.interrupts import in_background
from .internals import check_behaviour
from .jit import jit
from .llvm_ir import Place, Writer
from .tape import record

_SLOW_SOURCE = 1_000_000  # characters, which take LLVM about a second. It does not return for Ctrl-C
_engines: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()
_recent: deque[Any] = deque(maxlen=32)  # for whoever makes and drops the same environment again and again


class Address(int):
    """Of machine code, which stays loaded for as long as this object is kept. A plain copy of it does not count."""

    engine: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return int, (0,)  # it means nothing to another process, so whoever is copied loads the code again


class Kernel:
    """Machine code for an SX function. Run it with `call(kernel.address, (arguments..., results...))`."""

    def __init__(self, function: ca.Function) -> None:
        self._function = function
        simple = function.n_in() == function.n_out() == 1
        self._argument_shape, self._result_size = (function.numel_in(0),) if simple else None, function.numel_out(0)
        self.address = load(Writer().function(record(function), [Place()] * (function.n_in() + function.n_out())))

    def __call__(self, argument: Floats) -> Floats:
        """From Python, for a function of one argument and one result."""
        if argument.shape != self._argument_shape:
            raise ValueError(f"the kernel takes shape {self._argument_shape}, not {argument.shape}")
        result = np.empty(self._result_size)
        _call_once(self.address, argument, result)
        return result

    def rows(self, arguments: Floats) -> Floats:
        """As a call for each row of a contiguous array."""
        if arguments.shape[1:] != self._argument_shape:
            raise ValueError(f"the kernel takes rows of shape {self._argument_shape}, not {arguments.shape[1:]}")
        results = np.empty((len(arguments), self._result_size))
        _call_rows(self.address, arguments, results)
        return results

    def __reduce__(self) -> tuple[Any, ...]:
        return Kernel, (self._function,)  # an address means nothing to another process


@intrinsic
def call(typing_context: Any, address: Any, arrays: Any) -> Any:
    """In Numba code, run the kernel at `address` on a tuple of contiguous float64 arrays, or pointers into them."""
    if not all(a.dtype == types.float64 and (isinstance(a, types.CPointer) or a.layout == "C") for a in arrays):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        given = (builder.extract_value(values[1], i) for i in range(len(arrays)))
        pointers = [
            value if isinstance(kind, types.CPointer) else context.make_array(kind)(context, builder, value).data
            for kind, value in zip(arrays, given, strict=True)
        ]
        function_type = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(values[0], function_type.as_pointer()), pointers)

    return types.void(types.int64, arrays), generate


@jit
def _call_once(address: int, argument: Floats, result: Floats) -> None:
    call(address, (argument, result))


@jit
def _call_rows(address: int, arguments: Floats, results: Floats) -> None:
    for i in range(len(arguments)):
        call(address, (arguments[i], results[i]))


def load(source: str) -> Address:
    """The function `kernel` of this LLVM module, compiled or from the cache."""
    check_behaviour()
    processor, features = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    identity = (llvmlite.__version__, llvm.get_process_triple(), processor, features, source)
    key = hashlib.sha256("\n".join(identity).encode()).hexdigest()
    if (engine := _engines.get(key)) is None:
        if (code := read_entry("kernels", key)) is None:
            code = in_background(_compile, source) if len(source) > _SLOW_SOURCE else _compile(source)
            write_entry("kernels", key, code)
        _engines[key] = engine = _engine_of(code)
    _recent.append(engine)
    address = Address(engine.get_function_address("kernel"))
    address.engine = engine
    return address


def _engine_of(code: bytes) -> Any:
    with global_compiler_lock:  # LLVM is not thread-safe, and Numba shares it
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
    return engine


def _compile(source: str) -> bytes:
    # A context of its own, since LLVM's global one keeps every constant that it has seen.
    with global_compiler_lock, llvm.create_context() as context, llvm.parse_assembly(source, context) as module:
        return _machine().emit_object(module)


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    processor, features = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=processor, features=features, opt=2, jit=True)

"""Passing workspaces and large kernels by address.

Numba passes a tuple field by field. For a workspace of forty arrays that is hundreds of arguments in each
call, which is slow to run and far slower to compile. It also optimises a callee again inside every
caller, and inside their callers; a call by address stops that.
"""

import zlib
from typing import Any

import numpy as np
from numba import typeof, types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.core.typing import templates
from numba.extending import intrinsic, lower_getattr_generic, overload, register_model

from .jit import HELPER_OPTIONS, jit
from .pointer import pointer


class Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target.instance_class.__qualname__}, {target.types})")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        # Short, yet not the same for two workspaces of one class whose fields differ.
        return f"Reference{self.target.instance_class.__name__}{zlib.crc32(self.name.encode()):x}", ()


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@intrinsic
def by_reference(typing_context: Any, workspace: Any) -> Any:
    """In a kernel: a stand-in for `workspace` with the same fields, valid until that kernel returns."""
    return Reference(workspace)(workspace), lambda _, builder, __, values: cgutils.alloca_once_value(builder, values[0])


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        field = reference.target.types[reference.target.fields.index(name)]
        return Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, reference: Reference, address: Any, name: str) -> Any:
    index = reference.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, address, 0, index)
    return field if isinstance(reference.target.types[index], types.BaseNamedTuple) else builder.load(field)


def pinned(workspace: Any) -> np.ndarray:
    """Memory whose address serves as a reference to a named tuple of arrays, for as long as both are kept."""
    room = np.zeros(_words(workspace), np.int64)
    _pin(workspace, room)
    return room


def _words(field: Any) -> int:
    """At least the size of Numba's struct for it."""
    return sum(map(_words, field)) if isinstance(field, tuple) else 5 + 2 * np.ndim(field)


def reference_at(example: Any) -> Any:
    """A function for kernels: from the address of what `pinned` gives for a tuple like `example`, to the reference."""
    kind = Reference(typeof(example))

    @intrinsic
    def at(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.inttoptr(values[0], context.get_value_type(kind))

        return kind(types.int64), generate

    return at


@intrinsic
def _store(typing_context: Any, workspace: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[0], builder.bitcast(values[1], values[0].type.as_pointer()))

    return types.void(workspace, address), generate


@jit
def _pin(workspace: Any, room: np.ndarray) -> None:
    _store(workspace, pointer(room, 0))


def by_kind(declaration: Any) -> Any:
    """For kernels, a function whose body depends on the class of the workspace that it gets first, by reference.

    `@function.register(Class)` gives the body for a class.
    """
    bodies: dict[type, Any] = {}

    def choose(workspace: Any, *others: Any) -> Any:
        return bodies[workspace.target.instance_class]

    overload(declaration, jit_options=HELPER_OPTIONS, strict=False)(choose)
    declaration.register = lambda kind: lambda body: bodies.setdefault(kind, body)
    return declaration


def address_of(kernel: Any, *examples: Any) -> int:
    """Compile `kernel` for arguments like these, with the named tuples passed by reference."""
    signature = tuple(Reference(typeof(e)) if isinstance(e, tuple) else typeof(e) for e in examples)
    kernel.compile(signature)
    compiled = kernel.overloads[signature]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def call_at(typing_context: Any, address: Any, arguments: Any, like: Any) -> Any:
    """In a kernel: call what `address_of` compiled. `like` is a value of the type that it returns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function_type = context.call_conv.get_function_type(like, arguments.types)
        function = builder.inttoptr(values[0], function_type.as_pointer())
        unpacked = cgutils.unpack_tuple(builder, values[1])
        return context.call_conv.call_function(builder, function, like, arguments.types, unpacked)[1]

    return like(types.int64, arguments, like), generate

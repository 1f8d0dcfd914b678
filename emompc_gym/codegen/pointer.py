"""Rows of an array as bare pointers.

A view costs a dozen instructions to make, and every index into it a test for being negative.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

Pointer = Any  # indexed like a flat array, from 0 and unchecked


@intrinsic
def pointer(typing_context: Any, array: Any, offset: Any) -> Any:
    """In a kernel: the address of element `offset` of a contiguous array, or that far on from a pointer."""
    is_array = isinstance(array, types.Array)
    if not (array.layout == "C" if is_array else isinstance(array, types.CPointer)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(array)(context, builder, values[0]).data if is_array else values[0]
        return builder.gep(start, [values[1]])

    return types.CPointer(array.dtype)(array, types.int64), generate

"""Rows of an array as bare pointers, and the rows of a block of `blocks` as bits.

A view costs a dozen instructions to make, and every index into it a test for being negative.
"""

from typing import Any

from llvmlite import ir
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


@intrinsic(prefer_literal=True)
def marked(typing_context: Any, numbers: Any, lanes: Any) -> Any:
    """In a kernel: a bit for each of `lanes` numbers from a pointer on, set where it is not zero."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), lanes.literal_value)
        address = builder.bitcast(values[0], vector.as_pointer())
        bits = builder.fcmp_unordered("!=", builder.load(address, align=8), ir.Constant(vector, None))
        return builder.zext(builder.bitcast(bits, ir.IntType(vector.count)), ir.IntType(64))

    return types.int64(numbers, lanes), generate


@intrinsic
def lowest(typing_context: Any, bits: Any) -> Any:
    """In a kernel: the number of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate

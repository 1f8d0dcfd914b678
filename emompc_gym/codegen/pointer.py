"""Rows of an array as bare pointers.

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
def blend(typing_context: Any, out: Any, first: Any, second: Any, share: Any, count: Any) -> Any:
    """out[i] = first[i] + share (second[i] - first[i]), from float64 to float32, for a constant `count` at once."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        doubles, singles = (ir.VectorType(kind, count.literal_value) for kind in (ir.DoubleType(), ir.FloatType()))
        low, high = (builder.load(builder.bitcast(value, doubles.as_pointer()), align=8) for value in values[1:3])
        shares = ir.Constant(doubles, ir.Undefined)
        for lane in range(doubles.count):
            shares = builder.insert_element(shares, values[3], ir.IntType(32)(lane))
        blended = builder.fadd(low, builder.fmul(shares, builder.fsub(high, low)))
        builder.store(builder.fptrunc(blended, singles), builder.bitcast(values[0], singles.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(out, first, second, types.float64, count), generate

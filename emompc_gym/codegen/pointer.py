"""Rows of an array, or of a block as `blocks` lays it out, as bare pointers.

A view costs a dozen instructions to make, and every index into it a test for being negative.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from .jit import OPTIONS

Pointer = Any  # indexed like a flat array, from 0 and unchecked
_INLINED = {"forceinline": True, **OPTIONS}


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


class _Lane(types.Type):
    """A pointer to one row of a block, whose entries lie `stride` apart."""

    def __init__(self, stride: int) -> None:
        self.stride = stride
        super().__init__(f"Lane({stride})")


@register_model(_Lane)
class _LaneModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lane) -> None:
        super().__init__(manager, kind, ir.DoubleType().as_pointer())


@intrinsic(prefer_literal=True)
def lane(typing_context: Any, block: Any, number: Any, lanes: Any) -> Any:
    """In a kernel: row `number` of a block of a constant number of `lanes`, to be indexed like any row."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [values[1]])

    return _Lane(lanes.literal_value)(block, types.int64, lanes), generate


@intrinsic
def _entry(typing_context: Any, row: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [builder.mul(values[1], values[1].type(row.stride))])

    return types.CPointer(types.float64)(row, types.int64), generate


@overload(operator.getitem, jit_options=_INLINED)
def _get(row: Any, index: Any) -> Any:
    def get(row: Any, index: Any) -> Any:
        return _entry(row, index)[0]

    return get if isinstance(row, _Lane) else None


@overload(operator.setitem, jit_options=_INLINED)
def _set(row: Any, index: Any, value: Any) -> Any:
    def put(row: Any, index: Any, value: Any) -> Any:
        _entry(row, index)[0] = value

    return put if isinstance(row, _Lane) else None


@intrinsic(prefer_literal=True)
def marked(typing_context: Any, block: Any, entry: Any, lanes: Any) -> Any:
    """In a kernel: a bit for each row of a block, set where its `entry` is not zero."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), lanes.literal_value)
        place = builder.gep(builder.bitcast(values[0], vector.as_pointer()), [values[1]])
        bits = builder.fcmp_unordered("!=", builder.load(place, align=8), ir.Constant(vector, None))
        return builder.zext(builder.bitcast(bits, ir.IntType(vector.count)), ir.IntType(64))

    return types.int64(block, types.int64, lanes), generate


@intrinsic
def lowest(typing_context: Any, bits: Any) -> Any:
    """In a kernel: the number of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate

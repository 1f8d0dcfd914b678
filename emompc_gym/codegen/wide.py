"""Vector arithmetic without remainders, for arrays whose rows are padded to a multiple of WIDTH.

On a row of ten numbers, a compiler's own loop spends longer on its remainder and its checks than on the arithmetic.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Workspace = TypeVar("Workspace", bound=NamedTuple)

WIDTH = 8
LONG = 32  # rows of a multiple of this keep enough sums going to hide the time that each step takes
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def padded(size: int, multiple: int = WIDTH) -> int:
    return -(-size // multiple) * multiple


def aligned_copy(array: np.ndarray) -> np.ndarray:
    """Of floats, beginning on a cache line, so that no block of it straddles two."""
    room = np.empty(array.size + 2 * WIDTH, np.float32 if array.dtype == np.float32 else float)
    copy = room[-room.ctypes.data % (8 * WIDTH) // room.itemsize :][: array.size].reshape(array.shape)
    copy[...] = array
    return copy


def aligned(workspace: Workspace) -> Workspace:
    """A named tuple with an `aligned_copy` of each of its arrays of floats, and a copy of the others, at any depth."""

    def copied(field: Any) -> Any:
        if isinstance(field, np.ndarray):
            return aligned_copy(field) if field.dtype.kind == "f" else field.copy()
        return aligned(field) if hasattr(field, "_make") else field

    return workspace._make(map(copied, workspace))


def _for_blocks(
    context: Any, builder: Any, kinds: Any, arrays: Any, body: Callable[..., None], block: Any = _VECTOR
) -> None:
    """Call `body` with a pointer to a block of each array; the first sets the length."""
    parts = [context.make_array(kind)(context, builder, array) for kind, array in zip(kinds, arrays, strict=True)]
    length = builder.extract_value(parts[0].shape, 0)
    with cgutils.for_range_slice(builder, length.type(0), length, length.type(block.count)) as (first, _):
        blocks = (ir.VectorType(context.get_data_type(kind.dtype), block.count).as_pointer() for kind in kinds)
        body(
            *(builder.bitcast(builder.gep(part.data, [first]), each) for part, each in zip(parts, blocks, strict=True))
        )


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _shuffled(builder: Any, vector: Any, indices: list[int], second: Any = None) -> Any:
    return builder.shuffle_vector(
        vector, second or vector, ir.Constant(ir.VectorType(ir.IntType(32), len(indices)), indices)
    )


def _spread(builder: Any, number: Any, kind: Any = _VECTOR) -> Any:
    return _shuffled(builder, builder.insert_element(kind(None), number, ir.IntType(32)(0)), [0] * kind.count)


@intrinsic
def fused(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, rounded alike whether or not the compiler makes vectors of it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [ir.DoubleType()], kind), values)

    return types.float64(types.float64, types.float64, types.float64), generate


@intrinsic
def copy_row(typing_context: Any, source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _for_blocks(
            context, builder, signature.args, values, lambda a, b: builder.store(builder.load(a, align=8), b, align=8)
        )

    return types.void(source, target), generate


@intrinsic
def add_row(typing_context: Any, target: Any, factor: Any, source: Any) -> Any:
    """target += factor · source"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        spread = _spread(builder, values[1])

        def body(a: Any, b: Any) -> None:
            builder.store(_fused(builder, spread, builder.load(b, align=8), builder.load(a, align=8)), a, align=8)

        _for_blocks(context, builder, signature.args[::2], values[::2], body)

    return types.void(target, types.float64, source), generate


def _adding_rows(lanes: int) -> Any:
    """(target, factor, vector, matrix): target += factor · vector · matrix. `lanes` sums stay in registers.

    The matrix may be of float32, which halves what has to be fetched.
    """
    kind = ir.VectorType(ir.DoubleType(), lanes)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        shares, rows = (context.make_array(signature.args[i])(context, builder, values[i]) for i in (2, 3))
        (height, width), total = cgutils.unpack_tuple(builder, rows.shape), cgutils.alloca_once(builder, kind)

        def body(a: Any, top: Any) -> None:
            builder.store(kind(None), total)
            with cgutils.for_range(builder, height) as loop:
                share = _spread(builder, builder.load(builder.gep(shares.data, [loop.index])), kind)
                address = builder.gep(top, [builder.mul(loop.index, builder.udiv(width, width.type(lanes)))])
                row = builder.load(address, align=4)
                row = row if row.type == kind else builder.fpext(row, kind)
                builder.store(_fused(builder, share, row, builder.load(total)), total)
            result = _fused(builder, _spread(builder, values[1], kind), builder.load(total), builder.load(a, align=8))
            builder.store(result, a, align=8)

        _for_blocks(context, builder, signature.args[::3], values[::3], body, kind)

    @intrinsic
    def add(typing_context: Any, target: Any, factor: Any, vector: Any, matrix: Any) -> Any:
        return types.void(target, types.float64, vector, matrix), generate

    return add


add_rows, add_long_rows = _adding_rows(WIDTH), _adding_rows(LONG)


@intrinsic
def dot_rows(typing_context: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = cgutils.alloca_once_value(builder, _VECTOR(None))

        def body(a: Any, b: Any) -> None:
            builder.store(_fused(builder, builder.load(a, align=8), builder.load(b, align=8), builder.load(sums)), sums)

        _for_blocks(context, builder, signature.args, values, body)
        total = builder.load(sums)
        for half in (4, 2, 1):
            total = builder.fadd(total, _shuffled(builder, total, [(i + half) % WIDTH for i in range(WIDTH)]))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(first, second), generate


@intrinsic
def multiply_rows(typing_context: Any, matrix: Any, vector: Any, products: Any, columns: Any) -> Any:
    """products = matrix · vector, which is zero beyond `columns`. Four rows share the sums across lanes."""
    four = ir.VectorType(ir.DoubleType(), 4)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows, column, result = (context.make_array(signature.args[i])(context, builder, values[i]) for i in range(3))
        height, width = cgutils.unpack_tuple(builder, rows.shape)
        zero, step = width.type(0), width.type(4)

        def block(array: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [offset]), four.as_pointer())

        def paired(a: Any, b: Any, *orders: list[int]) -> Any:
            return builder.fadd(*(_shuffled(builder, a, each, b) for each in orders))

        with cgutils.for_range_slice(builder, zero, height, step) as (top, _):
            sums = [cgutils.alloca_once_value(builder, four(None)) for _ in range(4)]
            with cgutils.for_range_slice(builder, zero, values[3], step) as (left, _):
                factors = builder.load(block(column, left), align=8)
                for i, total in enumerate(sums):
                    offset = builder.add(builder.mul(builder.add(top, width.type(i)), width), left)
                    entries = builder.load(block(rows, offset), align=8)
                    builder.store(_fused(builder, entries, factors, builder.load(total)), total)
            halves = (paired(*map(builder.load, sums[i : i + 2]), [0, 4, 2, 6], [1, 5, 3, 7]) for i in (0, 2))
            builder.store(paired(*halves, [0, 1, 4, 5], [2, 3, 6, 7]), block(result, top), align=8)

    return types.void(matrix, vector, products, types.int64), generate

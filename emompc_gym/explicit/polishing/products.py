"""Products of small matrices in single precision, for kernels. A call of BLAS takes longer than one of these."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ...codegen.lanes import register_lanes

ROWS, COLUMNS = max(4, register_lanes()), 16  # of the tile whose sums stay in eight registers
_VECTOR = ir.VectorType(ir.FloatType(), COLUMNS)


@intrinsic
def add_product(typing_context: Any, target: Any, left: Any, right: Any) -> Any:
    """target += left · right, for a target of whole tiles. Only `left` may have gaps within its rows."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pairs = zip(signature.args, values, strict=True)
        arrays = [context.make_array(kind)(context, builder, each) for kind, each in pairs]
        (height, width), (depth, _) = (cgutils.unpack_tuple(builder, arrays[i].shape) for i in (0, 2))
        number, sums = height.type, [cgutils.alloca_once(builder, _VECTOR) for _ in range(ROWS)]

        def address(which: int, row: Any, column: Any, kind: Any) -> Any:
            down, across = cgutils.unpack_tuple(builder, arrays[which].strides)
            offset = builder.add(builder.mul(row, down), builder.mul(column, across))
            return builder.bitcast(cgutils.pointer_add(builder, arrays[which].data, offset), kind.as_pointer())

        def spread(value: Any) -> Any:
            first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), COLUMNS)(None))

        with (
            cgutils.for_range_slice(builder, number(0), width, number(COLUMNS)) as (column, _),
            cgutils.for_range_slice(builder, number(0), height, number(ROWS)) as (top, _),
        ):
            rows = [builder.add(top, number(i)) for i in range(ROWS)]
            for row, total in zip(rows, sums, strict=True):
                builder.store(builder.load(address(0, row, column, _VECTOR), align=4), total)
            with cgutils.for_range(builder, depth) as loop:
                factors = builder.load(address(2, loop.index, column, _VECTOR), align=4)
                for row, total in zip(rows, sums, strict=True):
                    share = spread(builder.load(address(1, row, loop.index, ir.FloatType())))
                    product = builder.fmul(share, factors, flags=["contract"])
                    builder.store(builder.fadd(product, builder.load(total), flags=["contract"]), total)
            for row, total in zip(rows, sums, strict=True):
                builder.store(builder.load(total), address(0, row, column, _VECTOR), align=4)

    if all(each.dtype == types.float32 and each.ndim == 2 for each in (target, left, right)):
        return types.void(target, left, right), generate
    return None

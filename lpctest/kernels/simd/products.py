"""The inner loop of every matrix product: four rows times a panel, with the sums held in registers.

Four vectors of 16 doubles would take all of AVX2's registers, so there each half of the panel gets its own loop.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lpctest.kernels.simd.lanes import LANES, VECTOR_BYTES, element_address, has_avx512, indices, lanes_type

ROWS = 4


def _part(builder: Any, left: Any, right: Any, sizes: Any, width: int, pieces: int) -> list[Any]:
    """Sums for `width` neighbouring lanes, which are one of so many pieces of each row of the panel."""
    row_stride, step, count = sizes
    vector, word = ir.VectorType(left.type.pointee, width), count.type
    sums = [cgutils.alloca_once_value(builder, ir.Constant(vector, None)) for _ in range(ROWS)]
    with cgutils.for_range(builder, count) as loop:
        column = builder.load(builder.gep(right, [builder.mul(loop.index, word(pieces))]), align=4)
        for row, total in enumerate(sums):
            at = builder.add(builder.mul(loop.index, step), builder.mul(row_stride, word(row)))
            one = builder.insert_element(ir.Constant(vector, None), builder.load(builder.gep(left, [at])), word(0))
            product = builder.fmul(builder.shuffle_vector(one, one, indices([0] * width)), column, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
    return [builder.load(total) for total in sums]


@intrinsic
def rows_times_panel(
    _: Any, left: Any, start: Any, row_stride: Any, step: Any, panel: Any, first: Any, count: Any
) -> Any:
    """For four rows r, Σⱼ left[start + r·row_stride + j·step] · (the lanes at panel[first + 16j]), by flat offsets.

    If `left` is float32, each vector of the panel and of the result holds 32 singles.
    """
    result = types.UniTuple(lanes_type, ROWS)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows_array, first_row, row_stride, step, panel_array, first_lane, count = args
        word, sizes = count.type, (row_stride, step, count)
        lanes, pieces = LANES * 64 // left.dtype.bitwidth, 1 if has_avx512(context) else 2
        last = builder.add(builder.mul(row_stride, word(ROWS - 1)), builder.mul(step, builder.sub(count, word(1))))
        reach = builder.mul(builder.add(last, word(1)), word(left.dtype.bitwidth // 8))
        rows = element_address(context, builder, left, rows_array, first_row, reach)
        columns = element_address(
            context, builder, panel, panel_array, first_lane, builder.mul(count, word(VECTOR_BYTES))
        )
        columns = builder.bitcast(columns, ir.VectorType(rows.type.pointee, lanes // pieces).as_pointer())
        parts = [
            _part(builder, rows, builder.gep(columns, [word(piece)]), sizes, lanes // pieces, pieces)
            for piece in range(pieces)
        ]
        joined = (
            builder.shuffle_vector(low, high, indices(range(lanes)))
            for low, high in zip(parts[0], parts[-1], strict=True)
        )
        return context.make_tuple(
            builder, result, [builder.bitcast(own, context.get_value_type(lanes_type)) for own in joined]
        )

    return result(left, types.intp, types.intp, types.intp, panel, types.intp, types.intp), lower

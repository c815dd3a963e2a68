"""Two vectors of `lanes` side by side in single precision, for products that need every register."""

from typing import Any

from llvmlite import ir

from lpctest.kernels.simd.lanes import LANES, indices, operation

_HALF = ir.VectorType(ir.FloatType(), LANES)
_SINGLES = ir.VectorType(ir.FloatType(), 2 * LANES)


def narrowed(builder: Any, first: Any, second: Any, order: Any = range(2 * LANES)) -> Any:
    """Two vectors of doubles, rounded to one of singles."""
    return builder.shuffle_vector(builder.fptrunc(first, _HALF), builder.fptrunc(second, _HALF), indices(order))


def _widened(builder: Any, singles: Any, start: int) -> Any:
    values = builder.bitcast(singles, _SINGLES)
    return builder.fpext(builder.shuffle_vector(values, values, indices(range(start, start + LANES))), singles.type)


pack = operation(lambda builder, a, b: builder.bitcast(narrowed(builder, a, b), a.type))
first_half = operation(lambda builder, singles: _widened(builder, singles, 0))
second_half = operation(lambda builder, singles: _widened(builder, singles, LANES))

"""The same vectors as in `lanes`, read as 32 integers of 32 bits."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from lpctest.kernels.simd.lanes import LANES, indices, operation

INTEGERS = 2 * LANES
_INTEGERS = ir.VectorType(ir.IntType(32), INTEGERS)


def _constant(value: int) -> ir.Constant:
    return ir.Constant(_INTEGERS, [value] * INTEGERS)


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    return operation(
        lambda builder, a, b: builder.bitcast(
            emit(builder, builder.bitcast(a, _INTEGERS), builder.bitcast(b, _INTEGERS)), a.type
        )
    )


add = _binary(lambda builder, a, b: builder.add(a, b))
times = _binary(lambda builder, a, b: builder.mul(a, b))
bit_and = _binary(lambda builder, a, b: builder.and_(a, b))
bit_or = _binary(lambda builder, a, b: builder.or_(a, b))
smaller = _binary(lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
larger = _binary(lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
equal = _binary(lambda builder, a, b: builder.sext(builder.icmp_signed("==", a, b), _INTEGERS))


@operation
def integer(builder: Any, number: Any) -> Any:
    """A whole number, in every integer."""
    half = builder.fptosi(number, ir.VectorType(ir.IntType(32), LANES))
    return builder.bitcast(builder.shuffle_vector(half, half, indices([0] * INTEGERS)), number.type)


@operation
def order_keys(builder: Any, first: Any, second: Any) -> Any:
    """Two vectors of doubles as integers in the same order, but for ties made by rounding to single precision."""
    halves = (builder.fptrunc(own, ir.VectorType(ir.FloatType(), LANES)) for own in (first, second))
    singles = builder.shuffle_vector(*halves, indices(range(INTEGERS)))
    zeros = ir.Constant(singles.type, [0.0] * INTEGERS)  # adding them turns -0.0 into 0.0
    bits = builder.bitcast(builder.fadd(singles, zeros), _INTEGERS)
    flipped = builder.xor(bits, builder.lshr(builder.ashr(bits, _constant(31)), _constant(1)))
    return builder.bitcast(flipped, first.type)

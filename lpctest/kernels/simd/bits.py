"""Operations on the bits of floats, and on vectors of integers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lpctest.arrays import Codes
from lpctest.kernels.jit import inner_kernel
from lpctest.kernels.simd.lanes import (
    LANES,
    call,
    filled,
    has_avx512,
    indices,
    lanes_type,
    load,
    operation,
    store,
    width,
)

# Operations on the bits of floats, and on the processor's estimates, in either precision.

_FRACTION_BITS = {32: 23, 64: 52}
_NEWTON_SHORTFALL = 5.8e-10  # the mean by which one step from AVX-512's estimate falls short


def _bits(builder: Any, vector: Any) -> Any:
    return builder.bitcast(vector, ir.VectorType(ir.IntType(width(vector)), LANES))


def _exponent_mask(vector: Any) -> int:
    return 2 ** (width(vector) - 1) - 2 ** _FRACTION_BITS[width(vector)]


@operation
def count_sign_change(builder: Any, counter: Any, before: Any, after: Any) -> Any:
    """Add one where the signs differ. A counter starts as zero, and holds an integer's bits."""
    changed = builder.xor(_bits(builder, before), _bits(builder, after))
    ones = builder.lshr(changed, filled(changed, width(counter) - 1))
    return builder.bitcast(builder.add(_bits(builder, counter), ones), counter.type)


@operation
def counted(builder: Any, counter: Any) -> Any:
    """A counter's number."""
    return builder.sitofp(builder.trunc(_bits(builder, counter), ir.VectorType(ir.IntType(32), LANES)), counter.type)


@operation
def normaliser(builder: Any, size: Any) -> Any:
    """The power of two that brings `size` into [2, 4)."""
    bits = _bits(builder, size)
    return builder.bitcast(builder.and_(builder.not_(bits), filled(bits, _exponent_mask(size))), size.type)


@operation
def without_sign_of(builder: Any, value: Any, other: Any) -> Any:
    """`value`, negated where `other` has its sign bit set."""
    bits = _bits(builder, value)
    sign = builder.and_(_bits(builder, other), filled(bits, 2 ** (width(value) - 1)))
    return builder.bitcast(builder.xor(bits, sign), value.type)


@operation
def rough_inverse_sqrt(builder: Any, value: Any) -> Any:
    """1/√value, up to 9% too large, and huge for zero: the bits of a value that is not negative, halved and negated."""
    bits = _bits(builder, value)
    one = (_exponent_mask(value) - 2 ** _FRACTION_BITS[width(value)]) // 2
    return builder.bitcast(builder.sub(filled(bits, 3 * one // 2), builder.lshr(bits, filled(bits, 1))), value.type)


@intrinsic
def is_double(_: Any, vector: Any) -> Any:
    """A constant, for the precision that the kernel is compiled for."""
    answer = cgutils.true_bit if vector == lanes_type else cgutils.false_bit
    return types.boolean(vector), lambda *_: answer


@intrinsic
def has_quick_inverse_sqrt(_: Any) -> Any:
    """A constant, for the processor that the kernel is compiled for."""
    return types.boolean(), lambda context, *_: cgutils.true_bit if has_avx512(context) else cgutils.false_bit


def _estimate_inverse_sqrt(builder: Any, value: Any) -> Any:
    """AVX-512's, which has 14 bits."""
    if width(value) == 32:
        return call(builder, "llvm.x86.avx512.rsqrt14.ps.512", value, value, ir.IntType(16)(-1))
    halves = [builder.shuffle_vector(value, value, indices(range(start, start + 8))) for start in (0, 8)]
    low, high = (call(builder, "llvm.x86.avx512.rsqrt14.pd.512", half, half, ir.IntType(8)(-1)) for half in halves)
    return builder.shuffle_vector(low, high, indices(range(LANES)))


@intrinsic
def inverse_sqrt(_: Any, value: Any) -> Any:
    """To 5e-9 at worst and 4e-10 typically, before rounding: an estimate, and one step of Newton's method."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        square, suffix = args[0], f"v{LANES}f{width(args[0])}"
        if not has_avx512(context):
            return builder.fdiv(filled(square, 1.0), call(builder, f"llvm.sqrt.{suffix}", square))
        estimate = _estimate_inverse_sqrt(builder, square)
        nearly_one = builder.fmul(builder.fmul(square, estimate), estimate)
        half, start = filled(square, -0.5), filled(square, 1.5 + _NEWTON_SHORTFALL)
        return builder.fmul(estimate, call(builder, f"llvm.fmuladd.{suffix}", nearly_one, half, start))

    return value(value), lower


# Vectors of integers, and sorting them lane by lane.

# The same vectors as in `lanes`, read as 32 integers of 32 bits.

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


# Sort every lane of a panel of integers at once. A sorting network has no branches, so the lanes never part ways.


@inner_kernel
def merge_exchange_network(n: int) -> Codes:
    """The offsets, in a panel, of the pairs that Batcher's merge exchange compares."""
    pairs, count, top = np.empty((32 * n, 2), np.int32), 0, 1
    while 2 * top < n:
        top *= 2
    bit = top
    while bit:
        span, wanted, distance = top, 0, bit
        while distance:
            for i in range(n - distance):
                if i & bit == wanted:
                    pairs[count, 0], pairs[count, 1] = i * INTEGERS, (i + distance) * INTEGERS
                    count += 1
            distance, span, wanted = span - bit, span // 2, bit
        bit //= 2
    return pairs[:count]


@inner_kernel
def sort_panel(panel: Codes, network: Codes) -> None:
    for pair in range(len(network)):
        first, second = network[pair, 0], network[pair, 1]
        a, b = load(panel, first), load(panel, second)
        store(panel, first, smaller(a, b))
        store(panel, second, larger(a, b))

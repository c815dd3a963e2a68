"""Operations on the bits of floats, and on the processor's estimates, in either precision."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lpctest.kernels.simd.lanes import LANES, call, filled, has_avx512, indices, lanes_type, operation, width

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

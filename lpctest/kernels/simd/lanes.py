"""A Numba type for 16 doubles that move together, and the operations on it.

LLVM's loop vectoriser cannot keep a recurrence in registers or use the processor's reciprocal square root, so
the hot loops spell their vectors out. LLVM splits each vector into whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
VECTOR_BYTES = 8 * LANES
Lanes = Any  # exists only inside compiled code

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_SIGN_BIT = 1 << 63
_EXPONENT_BITS = 0x7FF << 52


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


lanes_type = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _doubles(value: Any) -> ir.Constant:
    return ir.Constant(_DOUBLES, [float(value)] * LANES)


def _bits(value: int) -> ir.Constant:
    return ir.Constant(_BITS, [value] * LANES)


def indices(values: Any) -> ir.Constant:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(values)), list(values))


def call(builder: Any, name: str, *args: Any) -> Any:
    signature = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return call(builder, f"llvm.fmuladd.v{LANES}f64", a, b, c)


def _broadcast(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == lanes_type:
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(ir.Constant(_DOUBLES, ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, indices([0] * LANES))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *(_broadcast(context, builder, *pair) for pair in zip(args, signature.args, strict=True)))

    return lower


def operation(emit: Callable[..., Any]) -> Any:
    """Expose `emit(builder, *vectors)` to kernels. Scalar arguments are spread over the lanes."""
    typers: dict[int, Callable[..., Any]] = {
        1: lambda _, a: (lanes_type(a), _lowering(emit)),
        2: lambda _, a, b: (lanes_type(a, b), _lowering(emit)),
        3: lambda _, a, b, c: (lanes_type(a, b, c), _lowering(emit)),
        4: lambda _, a, b, c, d: (lanes_type(a, b, c, d), _lowering(emit)),
    }
    return intrinsic(typers[emit.__code__.co_argcount - 1])


def _define_operator(symbol: Any, instruction: str) -> None:
    @type_callable(symbol)
    def infer(_: Any) -> Any:
        return lambda a, b: lanes_type if lanes_type in (a, b) else None

    lower = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for operands in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(symbol, *operands)(lower)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

broadcast = operation(lambda builder, a: a)
fma = operation(_fma)
fms = operation(lambda builder, a, b, c: _fma(builder, a, b, builder.fneg(c)))
fnma = operation(lambda builder, a, b, c: _fma(builder, builder.fneg(a), b, c))
sqrt = operation(lambda builder, a: call(builder, f"llvm.sqrt.v{LANES}f64", a))
absolute = operation(lambda builder, a: call(builder, f"llvm.fabs.v{LANES}f64", a))
where_less = operation(lambda builder, a, b, yes, no: builder.select(builder.fcmp_ordered("<", a, b), yes, no))
maximum = operation(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = operation(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@operation
def push_sign(builder: Any, history: Any, value: Any) -> Any:
    """Shift the sign bit of `value` into `history`, which is a string of bits and not a number."""
    patterns = builder.bitcast(history, _BITS), builder.bitcast(value, _BITS)
    return builder.bitcast(call(builder, f"llvm.fshl.v{LANES}i64", *patterns, _bits(1)), _DOUBLES)


@operation
def sign_changes(builder: Any, history: Any) -> Any:
    """How often the sign changed in a history that began positive."""
    bits = builder.bitcast(history, _BITS)
    changes = call(builder, f"llvm.ctpop.v{LANES}i64", builder.xor(bits, builder.lshr(bits, _bits(1))))
    return builder.sitofp(builder.trunc(changes, ir.VectorType(ir.IntType(32), LANES)), _DOUBLES)


@operation
def normaliser(builder: Any, size: Any, sign: Any) -> Any:
    """The power of two that brings `size` into [2, 4), with the sign of `sign`."""
    exponent = builder.and_(builder.not_(builder.bitcast(size, _BITS)), _bits(_EXPONENT_BITS))
    sign_bit = builder.and_(builder.bitcast(sign, _BITS), _bits(_SIGN_BIT))
    return builder.bitcast(builder.or_(exponent, sign_bit), _DOUBLES)


def has_avx512(context: Any) -> bool:
    return "+avx512f" in context.codegen().magic_tuple()[2].split(",")


@operation
def rough_inverse(builder: Any, value: Any) -> Any:
    """1/value to within 13%, and huge for zero: the bits of a value that is not negative, negated."""
    return builder.bitcast(builder.sub(_bits(0x7FE0 << 48), builder.bitcast(value, _BITS)), _DOUBLES)


@intrinsic
def has_quick_inverse_sqrt(_: Any) -> Any:
    """A constant, for the processor that the kernel is compiled for."""
    return types.boolean(), lambda context, *_: cgutils.true_bit if has_avx512(context) else cgutils.false_bit


@intrinsic
def twice_inverse_sqrt(_: Any, value: Any) -> Any:
    """2/√value to 5e-9 at worst and 4e-10 typically: AVX-512's estimate, and one step of Newton's method."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not has_avx512(context):
            return builder.fdiv(_doubles(2), call(builder, f"llvm.sqrt.v{LANES}f64", args[0]))
        halves = [builder.shuffle_vector(args[0], args[0], indices(range(start, start + 8))) for start in (0, 8)]
        low, high = (call(builder, "llvm.x86.avx512.rsqrt14.pd.512", half, half, ir.IntType(8)(-1)) for half in halves)
        estimate = builder.shuffle_vector(low, high, indices(range(LANES)))
        # Newton's step always falls short; the excess over 3 centres its error.
        step = _fma(builder, builder.fneg(builder.fmul(args[0], estimate)), estimate, _doubles(3 + 1.16e-9))
        return builder.fmul(estimate, step)

    return lanes_type(lanes_type), lower


def element_address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, n_bytes: Any) -> Any:
    """Of the element at a flat offset. Under NUMBA_BOUNDSCHECK, so many bytes from there must lie inside the array."""
    fields = context.make_array(array_type)(context, builder, array)
    if config.BOUNDSCHECK:
        zero, n_bytes = offset.type(0), offset.type(n_bytes) if isinstance(n_bytes, int) else n_bytes
        room = builder.mul(builder.sub(fields.nitems, offset), fields.itemsize)
        is_outside = builder.or_(builder.icmp_signed("<", offset, zero), builder.icmp_signed(">", n_bytes, room))
        with builder.if_then(builder.and_(is_outside, builder.icmp_signed(">", n_bytes, zero)), likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("vector access is out of bounds",))
    return builder.gep(fields.data, [offset])


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    first = element_address(context, builder, signature.args[0], args[0], args[1], VECTOR_BYTES)
    return builder.bitcast(first, _DOUBLES.as_pointer())


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The lanes at a flat offset of a C-contiguous array."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return lanes_type(array, types.intp), lower


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write the lanes at a flat offset of a C-contiguous array."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes_type), lower


@intrinsic
def load_one(_: Any, array: Any, offset: Any) -> Any:
    """One element at a flat offset, in every lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = element_address(context, builder, signature.args[0], args[0], args[1], VECTOR_BYTES // LANES)
        return _broadcast(context, builder, builder.load(address), types.float64)

    return lanes_type(array, types.intp), lower


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes, in a fixed order."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, width = args[0], LANES
        while width > 1:
            width //= 2
            low, high = (builder.shuffle_vector(vector, vector, indices(range(s, s + width))) for s in (0, width))
            vector = builder.fadd(low, high)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(lanes_type), lower

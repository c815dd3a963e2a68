"""A Numba type for 16 numbers that move together, in double or single precision, and the operations on it.

LLVM's loop vectoriser cannot keep a recurrence in registers or use the processor's reciprocal square root, so
the hot loops spell their vectors out. LLVM splits each vector into whatever registers the processor has.
An operation has the precision of its vectors, and a load that of its array, so one kernel can serve both.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
Lanes = Any  # exists only inside compiled code


class _LanesType(types.Type):
    def __init__(self, number: Any) -> None:
        super().__init__(name=f"Lanes({number})")
        self.number = number

    @property
    def vector(self) -> ir.VectorType:
        return ir.VectorType(ir.FloatType() if self.number == types.float32 else ir.DoubleType(), LANES)


lanes_type = _LanesType(types.float64)
_singles_type = _LanesType(types.float32)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def _lanes_of(array: Any) -> _LanesType:
    """Integers travel as the bits of doubles."""
    return _singles_type if array.dtype == types.float32 else lanes_type


def width(vector: Any) -> int:
    """The bits in each of its numbers."""
    return 32 if vector.type.element == ir.FloatType() else 64


def filled(vector: Any, value: float) -> ir.Constant:
    """A constant of the same type."""
    return ir.Constant(vector.type, [value] * vector.type.count)


def indices(values: Any) -> ir.Constant:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(values)), list(values))


def call(builder: Any, name: str, *args: Any) -> Any:
    signature = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _standard(builder: Any, name: str, *args: Any) -> Any:
    return call(builder, f"llvm.{name}.v{LANES}f{width(args[0])}", *args)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _standard(builder, "fmuladd", a, b, c)


def _converted(context: Any, builder: Any, value: Any, given: Any, wanted: _LanesType) -> Any:
    """A number spread over the lanes, or a vector in another precision."""
    if given == wanted:
        return value
    if isinstance(given, _LanesType):
        return (builder.fpext if wanted == lanes_type else builder.fptrunc)(value, wanted.vector)
    number = context.cast(builder, value, given, wanted.number)
    first = builder.insert_element(ir.Constant(wanted.vector, ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, indices([0] * LANES))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(_converted(context, builder, *pair, signature.return_type) for pair in pairs))

    return lower


def _precision(*given: Any) -> _LanesType:
    """That of the first vector among an operation's arguments."""
    return next((own for own in given if isinstance(own, _LanesType)), lanes_type)


def operation(emit: Callable[..., Any]) -> Any:
    """Expose `emit(builder, *vectors)` to kernels. Scalar arguments are spread over the lanes."""
    typers: dict[int, Callable[..., Any]] = {
        1: lambda _, a: (_precision(a)(a), _lowering(emit)),
        2: lambda _, a, b: (_precision(a, b)(a, b), _lowering(emit)),
        3: lambda _, a, b, c: (_precision(a, b, c)(a, b, c), _lowering(emit)),
        4: lambda _, a, b, c, d: (_precision(a, b, c, d)(a, b, c, d), _lowering(emit)),
    }
    return intrinsic(typers[emit.__code__.co_argcount - 1])


def _define_operator(symbol: Any, instruction: str) -> None:
    @type_callable(symbol)
    def infer(_: Any) -> Any:
        return lambda a, b: _precision(a, b) if _LanesType in (type(a), type(b)) else None

    lower = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for operands in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(symbol, *operands)(lower)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

broadcast = operation(lambda builder, a: a)
like = operation(lambda builder, vector, number: number)  # a number or a vector, in the precision of another
fma = operation(_fma)
fms = operation(lambda builder, a, b, c: _fma(builder, a, b, builder.fneg(c)))
fnma = operation(lambda builder, a, b, c: _fma(builder, builder.fneg(a), b, c))
sqrt = operation(lambda builder, a: _standard(builder, "sqrt", a))
absolute = operation(lambda builder, a: _standard(builder, "fabs", a))
where_less = operation(lambda builder, a, b, yes, no: builder.select(builder.fcmp_ordered("<", a, b), yes, no))
maximum = operation(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = operation(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def has_avx512(context: Any) -> bool:
    """Only speed depends on the answer, which comes from a private part of Numba."""
    try:
        return "+avx512f" in context.codegen().magic_tuple()[2].split(",")
    except AttributeError:
        return False


def _element_address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, n_bytes: int) -> Any:
    """Of the element at a flat offset. Under NUMBA_BOUNDSCHECK, so many bytes from there must lie inside the array."""
    fields = context.make_array(array_type)(context, builder, array)
    if config.BOUNDSCHECK:
        room = builder.mul(builder.sub(fields.nitems, offset), fields.itemsize)
        is_before = builder.icmp_signed("<", offset, offset.type(0))
        is_past = builder.icmp_signed("<", room, room.type(n_bytes))
        with builder.if_then(builder.or_(is_before, is_past), likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("vector access is out of bounds",))
    return builder.gep(fields.data, [offset])


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    lanes = _lanes_of(signature.args[0])
    first = _element_address(context, builder, signature.args[0], args[0], args[1], LANES * lanes.number.bitwidth // 8)
    return builder.bitcast(first, lanes.vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The lanes at a flat offset of a C-contiguous array."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _lanes_of(array)(array, types.intp), lower


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write the lanes at a flat offset of a C-contiguous array, in its precision."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = _converted(context, builder, args[2], value, _lanes_of(array))
        builder.store(lanes, _address(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), lower


@intrinsic
def load_one(_: Any, array: Any, offset: Any) -> Any:
    """One element at a flat offset, in every lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _element_address(context, builder, array, args[0], args[1], array.dtype.bitwidth // 8)
        return _converted(context, builder, builder.load(address), array.dtype, _lanes_of(array))

    return _lanes_of(array)(array, types.intp), lower


@intrinsic
def in_precision_of(_: Any, array: Any, value: Any) -> Any:
    """A number or a vector, as if it had been loaded from this array."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _converted(context, builder, args[1], value, signature.return_type)

    return _lanes_of(array)(array, value), lower


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes, in a fixed order."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, count = args[0], LANES
        while count > 1:
            count //= 2
            low, high = (builder.shuffle_vector(vector, vector, indices(range(s, s + count))) for s in (0, count))
            vector = builder.fadd(low, high)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return value.number(value), lower

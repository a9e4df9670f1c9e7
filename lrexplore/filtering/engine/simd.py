"""A numba type for eight single-precision numbers that are computed on together.

numba cannot prove that the strands of an in-place FFT never overlap, so it does not vectorise
them. These few operations say so directly. LLVM lowers them to whatever the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from lrexplore.compiling import helper

# Callers leave out an intrinsic's first argument, which type checkers cannot know.
intrinsic: Callable[[Any], Any] = extending.intrinsic

NO_ALLOCATION: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
"""Options for a function that allocates nothing, and so need not count references to arrays."""
inner_loop = helper(**NO_ALLOCATION)
inlined = helper(forceinline=True, **NO_ALLOCATION)
"""LLVM does the inlining, for numba's own compiles the function anew at every call."""

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x8")


vector = _Vector()


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, values: list[Any]) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _is_flat(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read eight numbers from a flat index into a contiguous float32 array, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature.args[0], *args), align=4)

    return (vector(array, types.intp), generate) if _is_flat(array) else None


@intrinsic
def load_complex(_: Any, array: Any, index: Any) -> Any:
    """Read eight pairs of numbers as `load` would, and return their first and second members."""
    pair = types.UniTuple(vector, 2)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature.args[0], *args)
        halves = [builder.load(builder.gep(address, [ir.IntType(32)(n)]), align=4) for n in (0, 1)]
        kind = ir.VectorType(ir.IntType(32), LANES)
        orders = [ir.Constant(kind, list(range(first, 2 * LANES, 2))) for first in (0, 1)]
        parts = [builder.shuffle_vector(*halves, order) for order in orders]
        return context.make_tuple(builder, pair, parts)

    return (pair(array, types.intp), generate) if _is_flat(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write eight numbers at a flat index into a contiguous float32 array, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature.args[0], *args[:2]), align=4)

    return (types.void(array, types.intp, vector), generate) if _is_flat(array) else None


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """Read one number from a flat index into a contiguous float32 array, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature.args[0], *args)
        return builder.load(builder.bitcast(address, ir.FloatType().as_pointer()))

    return (types.float32(array, types.intp), generate) if _is_flat(array) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring the cache line at a flat index of a float32 array close to the processor."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature.args[0], *args)
        word = ir.IntType(32)
        values = [builder.bitcast(address, cgutils.voidptr_t), word(0), word(3), word(1)]
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), values)

    return (types.void(array, types.intp), generate) if _is_flat(array) else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Repeat one number in all eight lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        empty = ir.Constant(_VECTOR, ir.Undefined)
        first = builder.insert_element(empty, args[0], ir.IntType(32)(0))
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [0] * LANES)
        return builder.shuffle_vector(first, empty, zeros)

    return vector(types.float32), generate


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """Return the place of the lowest set bit of a whole number."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.intp(types.intp), generate


@intrinsic
def nonzero_bytes(_: Any, array: Any, index: Any) -> Any:
    """Return a number whose bit i says whether ``array[index + i]`` is set, for 64 bytes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(ir.IntType(8), 64)
        address = builder.bitcast(
            _address(context, builder, signature.args[0], *args), kind.as_pointer()
        )
        flags = builder.icmp_unsigned("!=", builder.load(address, align=1), ir.Constant(kind, None))
        return builder.bitcast(flags, ir.IntType(64))

    return (types.int64(array, types.intp), generate) if array.dtype == types.uint8 else None


@intrinsic
def neighbours(_: Any, value: Any) -> Any:
    """Return two vectors: what lies to the left of each lane and to its right, wrapping round."""
    pair = types.UniTuple(vector, 2)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(ir.IntType(32), LANES)
        orders = [ir.Constant(kind, [(i + by) % LANES for i in range(LANES)]) for by in (-1, 1)]
        turned = [builder.shuffle_vector(args[0], args[0], order) for order in orders]
        return context.make_tuple(builder, pair, turned)

    return pair(vector), generate


@intrinsic
def above(_: Any, first: Any, second: Any) -> Any:
    """Return a number whose bit i says whether lane i of ``first`` exceeds that of ``second``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(LANES))

    return types.uint8(vector, vector), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    """Return the sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        summed, width = args[0], LANES
        while width := width // 2:
            kind = ir.VectorType(ir.IntType(32), width)
            halves = (ir.Constant(kind, list(range(at, at + width))) for at in (0, width))
            summed = builder.fadd(*(builder.shuffle_vector(summed, summed, one) for one in halves))
        return builder.extract_element(summed, ir.IntType(32)(0))

    return types.float32(vector), generate


@intrinsic
def root(_: Any, value: Any) -> Any:
    """Return the square root of each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, f"llvm.sqrt.v{LANES}f32", _VECTOR, list(args))

    return vector(vector), generate


@intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    """Return the larger of two values in each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return vector(vector, vector), generate


@intrinsic
def with_bits(_: Any, value: Any) -> Any:
    """Return the numbers whose bits spell the whole numbers in ``value``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = builder.fptosi(args[0], ir.VectorType(ir.IntType(32), LANES))
        return builder.bitcast(whole, _VECTOR)

    return vector(vector), generate


def _define(kind: Any, symbol: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def operation(_: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=["contract"])

        return kind(kind, kind), generate

    @overload(symbol)
    def dispatch(first: Any, second: Any) -> Any:
        def apply(first: Any, second: Any) -> Any:
            return operation(first, second)

        return apply if first == kind and second == kind else None


def define_arithmetic(kind: Any) -> None:
    """Let a type of vector be added, subtracted, multiplied and divided, number by number."""
    _define(kind, operator.add, "fadd")
    _define(kind, operator.sub, "fsub")
    _define(kind, operator.mul, "fmul")
    _define(kind, operator.truediv, "fdiv")


define_arithmetic(vector)

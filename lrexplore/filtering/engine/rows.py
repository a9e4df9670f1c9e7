"""A numba type for a whole row of a pack: eight real parts, then the eight imaginary parts.

A row fills one register of AVX-512, two of AVX2 and four of NEON. LLVM splits the operations as
the processor needs, so each number goes through the same steps on all of them. Rows can be added
and subtracted, and multiplied number by number.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from lrexplore.filtering.engine.simd import LANES, define_arithmetic, inlined, intrinsic, vector

ROW = 2 * LANES
_WORD = ir.IntType(32)
_ROW = ir.VectorType(ir.FloatType(), ROW)
_REAL, _IMAGINARY = range(LANES), range(LANES, ROW)


class _Row(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x16")


_row = _Row()
define_arithmetic(_row)


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _ROW)


def _taken(builder: Any, row: Any, places: Sequence[int]) -> Any:
    order = ir.Constant(ir.VectorType(_WORD, len(places)), list(places))
    return builder.shuffle_vector(row, row, order)


def _row_address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _ROW.as_pointer())


@intrinsic
def load_row(_: Any, array: Any, index: Any) -> Any:
    """Read sixteen numbers from a flat index into a contiguous float32 array, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_address(context, builder, signature.args[0], *args), align=4)

    return _row(array, types.intp), generate


@intrinsic
def store_row(_: Any, array: Any, index: Any, row: Any) -> Any:
    """Write sixteen numbers at a flat index into a contiguous float32 array, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _row_address(context, builder, signature.args[0], *args[:2])
        builder.store(args[2], address, align=4)

    return types.void(array, types.intp, _row), generate


@intrinsic
def filled_row(_: Any, number: Any) -> Any:
    """Repeat one number sixteen times."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_ROW, ir.Undefined), args[0], _WORD(0))
        return _taken(builder, first, [0] * ROW)

    return _row(types.float32), generate


@intrinsic
def times_i(_: Any, row: Any) -> Any:
    """Multiply the eight complex numbers by i."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = ir.VectorType(_WORD, ROW)
        swapped = builder.bitcast(_taken(builder, args[0], [*_IMAGINARY, *_REAL]), words)
        sign_bits = ir.Constant(words, [-(2**31)] * LANES + [0] * LANES)
        return builder.bitcast(builder.xor(swapped, sign_bits), _ROW)

    return _row(_row), generate


@intrinsic
def halves(_: Any, row: Any) -> Any:
    """Return the first and the last eight numbers of a row."""
    pair = types.UniTuple(vector, 2)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [_taken(builder, args[0], half) for half in (_REAL, _IMAGINARY)]
        return context.make_tuple(builder, pair, parts)

    return pair(_row), generate


@inlined
def add_scaled(sums: Any, weight: float, array: Any, index: int) -> Any:
    """Return ``sums`` plus ``weight`` times the sixteen numbers at a flat index."""
    return sums + filled_row(weight) * load_row(array, index)

"""Arithmetic on a whole row of a pack: eight real parts, then the eight imaginary parts.

A row fills one register of AVX-512, two of AVX2 and four of NEON. LLVM splits the operations as
the processor needs, so each number goes through the same steps on all of them. The butterflies of
the FFT are written out here as instructions, since numba takes many seconds to compile as many.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from lrexplore.filtering.engine.simd import LANES, intrinsic, vector

ROW = 2 * LANES
_FLOAT, _WORD = ir.FloatType(), ir.IntType(32)
_ROW = ir.VectorType(_FLOAT, ROW)
_REAL, _IMAGINARY = range(LANES), range(LANES, ROW)


class _RowType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x16")


_row = _RowType()


@register_model(_RowType)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _ROW)


@dataclass(frozen=True)
class _Value:
    """Sixteen numbers in the code being built. Each operator adds an instruction to it."""

    builder: Any
    value: Any

    def _apply(self, instruction: str, other: "_Value") -> "_Value":
        emit = getattr(self.builder, instruction)
        return _Value(self.builder, emit(self.value, other.value, flags=["contract"]))

    def __add__(self, other: "_Value") -> "_Value":
        return self._apply("fadd", other)

    def __sub__(self, other: "_Value") -> "_Value":
        return self._apply("fsub", other)

    def __mul__(self, other: "_Value") -> "_Value":
        return self._apply("fmul", other)

    def take(self, places: Sequence[int]) -> Any:
        order = ir.Constant(ir.VectorType(_WORD, len(places)), list(places))
        return self.builder.shuffle_vector(self.value, self.value, order)

    def swapped(self) -> "_Value":
        """Return it with the real and imaginary parts exchanged."""
        return _Value(self.builder, self.take([*_IMAGINARY, *_REAL]))

    def first_half_negated(self) -> "_Value":
        whole = ir.VectorType(_WORD, ROW)
        signs = ir.Constant(whole, [-(2**31)] * LANES + [0] * LANES)
        bits = self.builder.xor(self.builder.bitcast(self.value, whole), signs)
        return _Value(self.builder, self.builder.bitcast(bits, _ROW))

    def times(self, real: "_Value", imaginary: "_Value") -> "_Value":
        """Return the product with one complex number, whose parts each fill a row."""
        return self * real + self.swapped() * imaginary.first_half_negated()


def _filled(builder: Any, number: Any) -> _Value:
    first = builder.insert_element(ir.Constant(_ROW, ir.Undefined), number, _WORD(0))
    return _Value(builder, _Value(builder, first).take([0] * ROW))


class _Memory:
    """The floats of a contiguous array from a flat index on, unchecked."""

    def __init__(self, context: Any, builder: Any, kind: Any, array: Any, index: Any) -> None:
        self.builder = builder
        self.start = builder.gep(context.make_array(kind)(context, builder, array).data, [index])

    def _row_at(self, offset: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(self.start, [offset]), _ROW.as_pointer())

    def row(self, offset: Any) -> _Value:
        return _Value(self.builder, self.builder.load(self._row_at(offset), align=4))

    def put(self, offset: Any, row: _Value) -> None:
        self.builder.store(row.value, self._row_at(offset), align=4)

    def complex_number(self, offset: Any) -> tuple[_Value, _Value]:
        """Return the two floats at ``offset``, each repeated along a row."""
        builder = self.builder
        first = builder.gep(self.start, [offset])
        real, imaginary = (builder.load(builder.gep(first, [_WORD(part)])) for part in (0, 1))
        return _filled(builder, real), _filled(builder, imaginary)


def _butterfly(a: _Value, b: _Value, c: _Value, d: _Value) -> list[_Value]:
    """Return the inverse transform of four values that come in bit-reversed order."""
    even, odd, difference, across = a + b, c + d, a - b, (c - d).swapped()
    signs = _Value(a.builder, ir.Constant(_ROW, [-1.0] * LANES + [1.0] * LANES))
    # Exchanging the parts and negating the first multiplies by i.
    return [even + odd, difference + across * signs, even - odd, difference - across * signs]


def _joined(rows: list[_Value], table: _Memory, offset: Any) -> list[_Value]:
    """Return the butterfly of four rows, with the three twiddle factors at ``offset``."""
    once, twice, thrice = (
        table.complex_number(table.builder.add(offset, offset.type(2 * m))) for m in range(3)
    )
    return _butterfly(rows[0], rows[1].times(*twice), rows[2].times(*once), rows[3].times(*thrice))


def _joined_in_fours(rows: list[_Value], table: _Memory, j: Any, quarter: Any) -> list[_Value]:
    """Join samples ``j`` of transforms of ``quarter`` samples, once for 4 rows and twice for 16."""
    builder, number = table.builder, j.type
    span = 1
    while span < len(rows):
        for first in range(0, len(rows), 4 * span):
            for k in range(span):
                sample = builder.add(builder.mul(quarter, number(span + k)), j)
                own = slice(first + k, first + 4 * span, span)
                rows[own] = _joined(rows[own], table, builder.mul(sample, number(6)))
        span *= 4
    return rows


def _lanes_above(row: _Value, limit: Any) -> Any:
    """Return a byte whose bit i says whether lane i's squared magnitude exceeds the ``limit``."""
    builder, squares = row.builder, row * row
    power = builder.fadd(squares.take(_REAL), squares.take(_IMAGINARY))
    return builder.bitcast(builder.fcmp_ordered(">", power, limit), ir.IntType(LANES))


def start_transforms(count: int) -> Any:
    """Return the operation that begins an inverse FFT with transforms of 8 or 16 samples."""

    @intrinsic
    def operation(_: Any, spectrum: Any, filters: Any, out: Any, table: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            number = args[4].type
            starts = (builder.mul(args[4], number(size)) for size in (2, ROW, ROW, 0))
            bins, given, result, twiddles = (
                _Memory(context, builder, *one)
                for one in zip(signature.args, args, starts, strict=False)
            )
            rows = [
                given.row(number(k * ROW)).times(*bins.complex_number(number(2 * k)))
                for k in range(count)
            ]
            span = count // 4
            for first in range(0, count, span):
                own = rows[first : first + span]
                pair = [own[0] + own[1], own[0] - own[1]]
                rows[first : first + span] = pair if span == 2 else _butterfly(*own)
            rows[::span] = _butterfly(*rows[::span])
            for k in range(1, span):
                rows[k::span] = _joined(rows[k::span], twiddles, number(6 * (span + k)))
            for k, row in enumerate(rows):
                result.put(number(k * ROW), row)

        return types.void(spectrum, filters, out, table, types.intp), generate

    return operation


def join_transforms(count: int, screened: bool) -> Any:
    """Return the operation that joins sample j of 4 or 16 neighbouring transforms, in place.

    If ``screened``, each result's byte in ``loud`` gets the lanes whose power exceeds ``limit``.
    """

    @intrinsic
    def operation(
        _: Any, out: Any, table: Any, loud: Any, limit: Any, start: Any, j: Any, quarter: Any
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            limit, start, j, quarter = args[3:]
            number, sample = j.type, builder.add(start, j)
            starts = builder.mul(sample, number(ROW)), number(0), sample
            pack, twiddles, flags = (
                _Memory(context, builder, *one)
                for one in zip(signature.args, args, starts, strict=False)
            )
            steps = [builder.mul(quarter, number(k)) for k in range(count)]
            offsets = [builder.mul(step, number(ROW)) for step in steps]
            rows = _joined_in_fours([pack.row(one) for one in offsets], twiddles, j, quarter)
            for step, offset, row in zip(steps, offsets, rows, strict=True):
                pack.put(offset, row)
                if screened:
                    builder.store(_lanes_above(row, limit), builder.gep(flags.start, [step]))

        return types.void(out, table, loud, vector, *[types.intp] * 3), generate

    return operation


@intrinsic
def zero_row(_: Any) -> Any:
    """Return a row of zeros."""
    return _row(), lambda *_: ir.Constant(_ROW, [0.0] * ROW)


@intrinsic
def add_scaled(_: Any, sums: Any, weight: Any, array: Any, index: Any) -> Any:
    """Return ``sums`` plus ``weight`` times the sixteen numbers at a flat index, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        row = _Memory(context, builder, signature.args[2], *args[2:]).row(_WORD(0))
        return (_Value(builder, args[0]) + _filled(builder, args[1]) * row).value

    return _row(_row, types.float32, array, types.intp), generate


@intrinsic
def add_rows(_: Any, first: Any, second: Any) -> Any:
    """Return the sum of two rows."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return (_Value(builder, args[0]) + _Value(builder, args[1])).value

    return _row(_row, _row), generate


@intrinsic
def halves(_: Any, row: Any) -> Any:
    """Return the first and the last eight numbers of a row."""
    pair = types.UniTuple(vector, 2)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = _Value(builder, args[0])
        return context.make_tuple(builder, pair, [whole.take(_REAL), whole.take(_IMAGINARY)])

    return pair(_row), generate

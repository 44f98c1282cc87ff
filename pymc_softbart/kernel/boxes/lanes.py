"""Sums and additions over the rows that a mask of bits selects, 16 rows to an instruction.

LLVM does not find these loops by itself, so they are written in its portable vector language. A
mask has a multiple of 64 words. Words without a row are skipped, and their rows are never read.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

_LANES, _PARTS = 16, 4  # a word of 64 rows is four vectors
_WORD = ir.IntType(64)


class _Loop:
    """Writes the code of one call. The last argument sets the type of a vector."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self._arrays = {
            position: context.make_array(kind)(context, builder, arguments[position])
            for position, kind in enumerate(signature.args)
            if isinstance(kind, numba.types.Array)
        }
        element = context.get_value_type(signature.args[-1].dtype)
        self.vector = ir.VectorType(element, 8 if element == _WORD else _LANES)
        self.zero = self.vector([0] * self.vector.count)
        self._shuffle = ir.VectorType(ir.IntType(32), self.vector.count)

    def variable(self, value: Any) -> Any:
        with self.builder.goto_entry_block():
            place = self.builder.alloca(value.type)
        self.builder.store(value, place)
        return place

    def place(self, position: int, index: Any, kind: Any = None) -> Any:
        """The address of the index-th vector, or other `kind` of thing, in an argument."""
        start = self.builder.bitcast(
            self._arrays[position].data, (kind or self.vector).as_pointer()
        )
        return self.builder.gep(start, [index])

    def load(self, position: int, index: Any, kind: Any = None) -> Any:
        return self.builder.load(self.place(position, index, kind), align=2)

    @contextmanager
    def _while(self, place: Any, operator: str, bound: Any) -> Iterator[Any]:
        builder = self.builder
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        value = builder.load(place)
        builder.cbranch(builder.icmp_unsigned(operator, value, bound), body, after)
        builder.position_at_end(body)
        yield value
        builder.branch(test)
        builder.position_at_end(after)

    @contextmanager
    def each_vector(self, position: int, size: int = 8) -> Iterator[Any]:
        """Count through an argument, `size` elements at a time."""
        counter = self.variable(_WORD(0))
        count = self.builder.udiv(self._arrays[position].nitems, _WORD(size))
        with self._while(counter, "<", count) as index:
            yield index
            self.builder.store(self.builder.add(index, _WORD(1)), counter)

    def across(self, vector: Any, add: Callable[[Any, Any], Any]) -> Any:
        """The sum of a vector's lanes."""
        lanes = half = self.vector.count
        while half := half // 2:
            turned = self._shuffle([(lane + half) % lanes for lane in range(lanes)])
            vector = add(vector, self.builder.shuffle_vector(vector, vector, turned))
        return self.builder.extract_element(vector, _WORD(0))

    def each_filled(self, visit: Callable[[int, Any, Any], None]) -> None:
        """Write ``visit(part, index, lanes)`` for each vector in the first argument's words."""
        builder, words = self.builder, ir.VectorType(_WORD, 64)
        with self.each_vector(0, 64) as number:
            filled = builder.icmp_unsigned("!=", self.load(0, number, words), words(None))
            waiting = self.variable(builder.bitcast(filled, _WORD))
            with self._while(waiting, "!=", _WORD(0)) as bits:
                word = builder.or_(
                    builder.shl(number, _WORD(6)), builder.cttz(bits, ir.IntType(1)(1))
                )
                for part in range(_PARTS):
                    index = builder.add(builder.mul(word, _WORD(_PARTS)), _WORD(part))
                    lanes = self.load(0, index, ir.IntType(_LANES))
                    visit(part, index, builder.bitcast(lanes, ir.VectorType(ir.IntType(1), _LANES)))
                builder.store(builder.and_(bits, builder.sub(bits, _WORD(1))), waiting)

    def sum(self, term: Callable[[Any, Any], Any]) -> Any:
        """Sum what ``term(index, lanes)`` gives, over the rows that the first argument selects."""
        builder, totals = self.builder, [self.variable(self.zero) for _ in range(_PARTS)]

        def visit(part: int, index: Any, lanes: Any) -> None:
            total = totals[part]
            builder.store(self.add(builder.load(total), term(index, lanes), lanes), total)

        self.each_filled(visit)
        a, b, c, d = map(builder.load, totals)
        vector = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
        return builder.fpext(self.across(vector, builder.fadd), ir.DoubleType())

    def add(self, old: Any, change: Any, lanes: Any) -> Any:
        """Adds 0 in other lanes: a masked store is over ten times as slow on some CPUs."""
        add = self.builder.add if isinstance(self.vector.element, ir.IntType) else self.builder.fadd
        return add(old, self.builder.select(lanes, change, self.zero))

    def add_to(self, position: int, index: Any, change: Any, lanes: Any) -> Any:
        new = self.add(self.load(position, index), change, lanes)
        self.builder.store(new, self.place(position, index), align=2)
        return new

    def spread(self, number: Any) -> Any:
        number = self.builder.fptrunc(number, self.vector.element)
        first = self.builder.insert_element(self.zero, number, _WORD(0))
        return self.builder.shuffle_vector(first, first, self._shuffle(None))


@intrinsic
def masked_sum(_context: Any, mask: Any, values: Any) -> Any:
    """``values[mask].sum()``"""

    def generate(*call: Any) -> Any:
        loop = _Loop(*call)
        return loop.sum(lambda index, _lanes: loop.load(1, index))

    return numba.float64(mask, values), generate


@intrinsic
def masked_add(_context: Any, mask: Any, _number: Any, out: Any) -> Any:
    """``out[mask] += number``, in the type of `out`."""

    def generate(*call: Any) -> Any:
        loop = _Loop(*call)
        number = loop.spread(call[-1][1])
        loop.each_filled(lambda _part, index, lanes: loop.add_to(2, index, number, lanes))
        return call[0].get_dummy_value()

    return numba.none(mask, out.dtype, out), generate


@intrinsic
def masked_add_and_sum(_context: Any, mask: Any, _number: Any, out: Any) -> Any:
    """``out[mask] += number``; returns ``out[mask].sum()``."""

    def generate(*call: Any) -> Any:
        loop = _Loop(*call)
        number = loop.spread(call[-1][1])
        return loop.sum(lambda index, lanes: loop.add_to(2, index, number, lanes))

    return numba.float64(mask, numba.float64, out), generate


@intrinsic
def masked_add_scaled(_context: Any, mask: Any, _factor: Any, values: Any, out: Any) -> Any:
    """``out[mask] += factor * values[mask]``; returns ``out[mask].sum()``."""

    def generate(*call: Any) -> Any:
        loop = _Loop(*call)
        factor = loop.spread(call[-1][1])
        return loop.sum(
            lambda at, lanes: loop.add_to(3, at, loop.builder.fmul(factor, loop.load(2, at)), lanes)
        )

    return numba.float64(mask, numba.float64, values, out), generate


@intrinsic
def keep_passing(
    _c: Any, rows: Any, surely: Any, maybe: Any, low: Any, _flip: Any, out: Any
) -> Any:
    """``out = rows & ((surely | maybe & low) ^ flip)``, for a multiple of 8 words."""

    def generate(*call: Any) -> Any:
        loop = _Loop(*call)
        builder, flip = loop.builder, loop.spread(call[-1][4])
        with loop.each_vector(1) as index:
            kept, a, b, c = (loop.load(position, index) for position in range(4))
            passing = builder.xor(builder.or_(a, builder.and_(b, c)), flip)
            builder.store(builder.and_(kept, passing), loop.place(5, index), align=2)
        return call[0].get_dummy_value()

    return numba.none(rows, surely, maybe, low, numba.uint64, out), generate


@intrinsic
def count_rows(_context: Any, mask: Any) -> Any:
    """The number of bits that are set in a multiple of 8 words."""

    def generate(*call: Any) -> Any:
        loop = _Loop(*call)
        builder, total = loop.builder, loop.variable(loop.zero)
        kind = ir.FunctionType(loop.vector, [loop.vector])
        count = builder.module.declare_intrinsic("llvm.ctpop.v8i64", (), kind)
        with loop.each_vector(0) as index:
            counts = builder.call(count, [loop.load(0, index)])
            builder.store(builder.add(builder.load(total), counts), total)
        return loop.across(builder.load(total), builder.add)

    return numba.int64(mask), generate

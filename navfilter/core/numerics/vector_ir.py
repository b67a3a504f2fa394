"""Writes the operations of `simd` as LLVM vector instructions."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils


class VectorCode:
    """Emits one operation at the builder's place. The arguments are those of the function of that name in `simd`."""

    def __init__(self, width: int, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self._width, self._vector = width, ir.VectorType(ir.DoubleType(), width)
        self._context, self._builder, self._types, self._values = context, builder, signature.args, values

    def set_scaled(self) -> None:
        self._scale(accumulate=False)

    def add_scaled(self) -> None:
        self._scale(accumulate=True)

    def clear(self) -> None:
        builder, target = self._builder, self._row(0)
        with self._each_vector() as loop:
            builder.store(self._vector(None), builder.gep(target, [loop.index]), align=8)

    def dot(self) -> Any:
        builder, rows = self._builder, [self._row(0), self._row(1)]
        sums = cgutils.alloca_once_value(builder, self._vector(None))
        with self._each_vector() as loop:
            product = builder.fmul(*(builder.load(builder.gep(row, [loop.index]), align=8) for row in rows))
            builder.store(builder.fadd(builder.load(sums), product), sums)
        terms = [builder.extract_element(builder.load(sums), ir.IntType(32)(i)) for i in range(self._width)]
        while len(terms) > 1:
            terms = [builder.fadd(a, b) for a, b in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]

    def _scale(self, accumulate: bool) -> None:
        builder, target, source = self._builder, self._row(0), self._row(2)
        factors = self._vector(ir.Undefined)
        for i in range(self._width):
            factors = builder.insert_element(factors, self._values[1], ir.IntType(32)(i))
        with self._each_vector() as loop:
            place = builder.gep(target, [loop.index])
            result = builder.fmul(factors, builder.load(builder.gep(source, [loop.index]), align=8), flags=["contract"])
            if accumulate:
                result = builder.fadd(result, builder.load(place, align=8), flags=["contract"])
            builder.store(result, place, align=8)

    def _row(self, argument: int) -> Any:
        array = self._context.make_array(self._types[argument])(self._context, self._builder, self._values[argument])
        return self._builder.bitcast(array.data, self._vector.as_pointer())

    def _each_vector(self) -> Any:
        length = self._values[-1]
        return cgutils.for_range(self._builder, self._builder.udiv(length, length.type(self._width)))

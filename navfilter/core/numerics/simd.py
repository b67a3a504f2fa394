"""Vector operations for compiled code, eight doubles at a time, on contiguous rows whose length is a multiple of 8.

LLVM leaves loops as short as a state vector scalar. Spelling out the vectors makes the filter several times faster.
That rests on the internals of numba and llvmlite, so it is tried before the first compile that needs it. If it fails,
the plain loops below are compiled in its place.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, cast

import numba
import numpy as np
from numba import types

from navfilter.core.numerics.arrays import Floats
from navfilter.core.numerics.compiled import Function, part

SIMD_WIDTH = 8

_NUMBERS = {float: types.float64, int: types.intp, None: types.void}
_LOOPS: list[Callable[..., Any]] = []  # in the order of this file


def _intrinsic(loop: Callable[..., Any], use_vectors: Callable[[], bool]) -> Any:
    """`loop` as code that is written straight into its caller. Its annotations give the signature."""
    from numba.extending import intrinsic

    *parameters, result = loop.__annotations__.values()

    def as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        from navfilter.core.numerics.vector_ir import VectorCode

        return getattr(VectorCode(SIMD_WIDTH, context, builder, signature, values), loop.__name__)()

    def as_loop(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.compile_internal(builder, loop, signature, values)

    def typed(_: Any, *given: Any) -> Any:
        arguments = (_NUMBERS.get(wanted, kind) for wanted, kind in zip(parameters, given, strict=True))
        return _NUMBERS[result](*arguments), as_vectors if use_vectors() else as_loop

    # numba reads the arguments from the signature, and would pack *given into one tuple.
    shape = inspect.signature(loop)
    context = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    cast(Any, typed).__signature__ = shape.replace(parameters=[context, *shape.parameters.values()])
    typed.__name__ = loop.__name__
    return intrinsic(typed)


@cache
def _vectors_work() -> bool:
    with suppress(Exception):  # numba and llvmlite refuse with errors of many types
        scale, add, zero, product = (_intrinsic(loop, lambda: True) for loop in _LOOPS)

        def trial(target: Floats, source: Floats) -> float:
            scale(target, 2.0, source, len(source))
            add(target, 3.0, source, len(source))
            zero(target, SIMD_WIDTH)
            return product(target, source, len(source))

        source = np.arange(2.0 * SIMD_WIDTH)
        return bool(numba.njit(trial)(np.ones_like(source), source) == 5 * np.sum(source[SIMD_WIDTH:] ** 2))
    return False


def _vectorised(loop: Function) -> Function:
    _LOOPS.append(loop)
    plain = part(loop)
    if plain is not loop:  # as it is under NUMBA_DISABLE_JIT
        with suppress(Exception):
            return cast(Function, _intrinsic(loop, _vectors_work))
    return plain


@_vectorised
def set_scaled(target: Floats, factor: float, source: Floats, length: int) -> None:
    for i in range(length):
        target[i] = factor * source[i]


@_vectorised
def add_scaled(target: Floats, factor: float, source: Floats, length: int) -> None:
    for i in range(length):
        target[i] += factor * source[i]


@_vectorised
def clear(target: Floats, length: int) -> None:
    for i in range(length):
        target[i] = 0.0


@_vectorised
def dot(first: Floats, second: Floats, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += first[i] * second[i]
    return total

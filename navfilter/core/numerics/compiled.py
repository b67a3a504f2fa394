"""The decorators for hot loops, which numba compiles on first use.

numba's private options make the code quicker to compile and to run, and change no result. They are tried on a small
function before the first real compile, and left out if that fails. A start from the cache tries nothing.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast, overload
from weakref import WeakKeyDictionary

import numba
import numpy as np
from numba.core import event

from navfilter.core.numerics.arrays import Floats
from navfilter.core.numerics.cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNEL: dict[str, Any] = {"no_cfunc_wrapper": True}
_KERNEL_WITHOUT_ALLOCATION: dict[str, Any] = _KERNEL | {"_nrt": False}  # no reference counts
_PART: dict[str, Any] = _KERNEL_WITHOUT_ALLOCATION | {"no_cpython_wrapper": True}

_private_options: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, allocates: bool = True, **options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, allocates: bool = True, **options: Any) -> Any:
    """Compiled code that Python may call, cached on disk. Use it bare, or with options of `numba.njit`.

    With `allocates=False` it may make no array, and is faster for not counting references to those it is given.
    """

    def decorate(function: Function) -> Function:
        compiled = _compile_lazily(function, _KERNEL if allocates else _KERNEL_WITHOUT_ALLOCATION, **options)
        keep_on_disk(compiled)
        return compiled

    return decorate if function is None else decorate(function)


def part(function: Function) -> Function:
    """A piece of a kernel: only compiled code may call it, and it allocates nothing. That halves its compile time."""
    return _compile_lazily(function, _PART)


def inlined(function: Function) -> Function:
    """A part that numba copies into each caller, so that it adds no level of calls."""
    return _compile_lazily(function, _PART, inline="always")


def _compile_lazily(function: Function, private: dict[str, Any], **options: Any) -> Function:
    compiled = numba.njit(**{"error_model": "numpy", **options})(function)
    _private_options[compiled] = private
    return cast(Function, compiled)


@cache
def _private_options_work() -> bool:
    def first(row: Floats) -> float:
        return row[0]

    with suppress(Exception):  # numba refuses with errors of many types
        callee = numba.njit(**_PART)(first)
        return bool(numba.njit(**_KERNEL_WITHOUT_ALLOCATION)(lambda rows: callee(rows[1, 1:]))(np.eye(2)) == 1)
    return False


class _AddPrivateOptions(event.Listener):
    def on_start(self, started: Any) -> None:
        with suppress(AttributeError, KeyError):  # not one of ours, or a numba that keeps its options elsewhere
            dispatcher = started.data["dispatcher"]
            private = _private_options.pop(dispatcher)
            if _private_options_work():
                dispatcher.targetoptions.update(private)

    def on_end(self, _: Any) -> None:
        """Nothing to undo."""


event.register("numba:compile", _AddPrivateOptions())

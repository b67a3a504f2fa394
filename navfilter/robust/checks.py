"""Turn a caller's arguments into what the kernels take, or say what is wrong with them."""

import math
import operator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Floats


def finite_array(values: ArrayLike, name: str) -> Floats:
    """A writable, C-ordered float copy: any other kind of array would compile every kernel again."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "fiubO":
            raise TypeError(array.dtype)
        array = array.astype(np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name}: must be a rectangular array of real numbers") from error
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise InputError(f"{name}: has masked entries; remove or fill them")
    # The dot product is the quickest test, but large finite values fail it too.
    if not math.isfinite(np.vdot(array, array)) and not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        cause = "NaN" if np.isnan(array[tuple(place)]) else "infinite"
        raise InputError(f"{name}{place or ''} is {cause}; every entry must be finite")
    return array


def matrix(values: ArrayLike, name: str = "A") -> Floats:
    array = finite_array(values, name)
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"{name}: must be a matrix with at least one row and column, but has shape {array.shape}")
    return array


def vector(values: ArrayLike, name: str, length: int) -> Floats:
    array = finite_array(values, name)
    if array.shape != (length,):
        raise InputError(f"{name}: must have shape ({length},) to match A, but has shape {array.shape}")
    return array


def positive(value: Any, name: str) -> float:
    with suppress(TypeError, ValueError):
        if 0 < value < math.inf:
            return float(value)
    raise InputError(f"{name}: must be a positive finite number, not {value!r}")


def count(value: Any, name: str, least: int = 0) -> int:
    with suppress(TypeError):
        if operator.index(value) >= least:
            return operator.index(value)
    raise InputError(f"{name}: must be a whole number, {least} or more, not {value!r}")


def group_size(value: Any, rows: int) -> int:
    size = count(value, "group_size", 1)
    if rows % size:
        raise InputError(f"group_size: {size} does not divide the {rows} rows of A")
    return size

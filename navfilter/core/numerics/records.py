"""Arrays of records without NumPy's overhead, which is paid field by field and would dwarf the work of one step."""

from functools import cache
from typing import Any

import numpy as np

from navfilter.core.numerics.arrays import Record, Records

SPARE_ROWS = 32


@cache
def _bytes(size: int) -> np.dtype[Any]:
    return np.dtype((np.void, size))


def raw(rows: Records) -> Records:
    """A view whose records are copied whole."""
    return rows.view(_bytes(rows.itemsize))


def blank(count: int, dtype: np.dtype[Any]) -> Records:
    """`np.zeros`."""
    return np.ndarray(count, dtype, np.zeros(count * dtype.itemsize, np.uint8))


def joined(*parts: Records) -> Records:
    """`np.concatenate` for records of one type, without its slow field-by-field promotion."""
    return np.concatenate([raw(part) for part in parts]).view(parts[0].dtype)


def boxed(record: Record) -> Records:
    """An array of one. A kernel takes that at once, where a lone record has all its fields described at each call."""
    return np.array([record])


class Tape:
    """Rows that are added at the end and dropped at the start. A view of them stays valid, as no row is reused."""

    def __init__(self, rows: Records) -> None:
        self._buffer, self._first, self._end = rows, 0, len(rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return Tape, (self.rows,)

    def __deepcopy__(self, _: Any) -> "Tape":
        return self.copy()

    @property
    def rows(self) -> Records:
        return self._buffer[self._first : self._end]

    def grow(self, count: int) -> Records:
        """Add rows of zeros, and return them."""
        if self._end + count > len(self._buffer):
            kept = self.rows
            shape = len(kept) + count + SPARE_ROWS, *kept.shape[1:]
            self._buffer, self._first, self._end = np.zeros(shape, raw(kept).dtype).view(kept.dtype), 0, len(kept)
            raw(self._buffer)[: len(kept)] = raw(kept)
        self._end += count
        return self._buffer[self._end - count : self._end]

    def shrink(self, count: int) -> None:
        """Give back the last rows of `grow`, unwritten."""
        self._end -= count

    def extend(self, rows: Records) -> None:
        if len(rows):
            raw(self.grow(len(rows)))[:] = raw(rows)

    def drop(self, count: int) -> Records:
        """Returns the rows dropped."""
        self._first += count
        return self._buffer[self._first - count : self._first]

    def copy(self) -> "Tape":
        return Tape(raw(self.rows).copy().view(self._buffer.dtype))

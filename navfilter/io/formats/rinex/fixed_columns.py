"""Fixed columns and dates, the stuff of every RINEX record."""

import math
from datetime import date
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from navfilter.core.dates import DAY
from navfilter.core.numerics.arrays import Floats, Integers
from navfilter.core.numerics.compiled import kernel
from navfilter.io.tabular.date_text import full_year

SPACE, ZERO, NINE, POINT, MINUS = b" 09.-"
VALUE_WIDTH = 14  # an observation is F14.3, then a digit each for loss of lock and signal strength


class Lines:
    """A block of text, to be read by line and column. Past its end a line is blank."""

    def __init__(self, text: bytes, first_number: int) -> None:
        self.text, self.first_number = text, first_number
        self.bytes = np.frombuffer(text + b"\n", np.uint8)
        self.ends = np.flatnonzero(self.bytes[: len(text) + (not text.endswith(b"\n"))] == ord("\n"))
        self.starts = np.concatenate([[0], self.ends[:-1] + 1])

    def __len__(self) -> int:
        return len(self.ends)

    def between(self, first: int, stop: int) -> bytes:
        return self.text[self.starts[first] : self.ends[stop - 1]] if stop > first else b""

    def characters(self, lines: Integers | slice, column: Integers | int) -> NDArray[np.uint8]:
        places = self.starts[lines] + column
        return np.where(places < self.ends[lines], self.bytes.take(places, mode="clip"), np.uint8(SPACE))

    def digits(self, lines: Integers | slice, column: Integers | int) -> NDArray[np.uint8]:
        """A blank is 0, and any other character more than 9."""
        characters = self.characters(lines, column)
        return np.where(characters == SPACE, np.uint8(0), characters - np.uint8(ZERO))

    def values(self, lines: Integers, column: int) -> Floats:
        """Observations: NaN for a blank or zero, which both mean none, and infinity for what cannot be read."""
        values = np.empty(len(lines))
        _read_values(self.bytes, self.starts, self.ends, lines, column, values)
        return values


@kernel(allocates=False)
def _read_values(
    text: NDArray[np.uint8], starts: Integers, ends: Integers, lines: Integers, column: int, values: Floats
) -> None:
    for row in range(len(lines)):
        place, end = starts[lines[row]] + column, ends[lines[row]]
        stop = place + VALUE_WIDTH
        sound = stop <= end  # numbers stand to the right, so a shorter one was cut
        if not sound:
            stop = end
        while place < stop and text[place] == SPACE:
            place += 1
        if place >= stop:
            values[row] = np.nan
            continue
        sign = 1.0
        if text[place] == MINUS:
            sign = -1.0
            place += 1
        whole, divisor = 0, 0  # the divisor is 0 before the point
        while place < stop:
            if ZERO <= text[place] <= NINE:
                whole = 10 * whole + (text[place] - ZERO)
                divisor *= 10
            elif text[place] == POINT and divisor == 0:
                divisor = 1
            else:
                sound = False
            place += 1
        if sound and whole == 0:
            values[row] = np.nan
        else:
            values[row] = sign * whole / divisor if sound and divisor > 1 else np.inf


def calendar_seconds(text: bytes) -> float:
    """Seconds since 1980-01-06 from 'year month day hour minute second', or NaN."""
    try:
        year, month, day, hour, minute, second = text.split()
        hours, minutes, seconds = int(hour), int(minute), float(second)
        if 0 <= hours <= 24 and 0 <= minutes <= 60 and 0 <= seconds < 61:
            return _midnight(year, month, day) + 3600 * hours + 60 * minutes + seconds
    except (ValueError, OverflowError):
        pass
    return math.nan


@lru_cache(maxsize=64)
def _midnight(year: bytes, month: bytes, day: bytes) -> float:
    when = date(int(year) if len(year) > 2 else full_year(int(year)), int(month), int(day))
    return (when - date(1980, 1, 6)).days * DAY if 1980 <= when.year < 2100 else math.nan

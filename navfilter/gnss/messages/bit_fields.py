"""What the decoders share: bit fields, truncated times, and the step from fields to a record."""

from collections.abc import Iterable
from math import pi
from typing import Any, NamedTuple

import numpy as np

from navfilter.core.dates import WEEK
from navfilter.core.numerics.arrays import Records

Fields = dict[str, Any]

IN_SEMICIRCLES = ("m0", "delta_n", "omega0", "omega_dot", "omega", "i0", "idot")


class ParityError(ValueError):
    """A message fails its own check."""


class Bits(NamedTuple):
    """A string of bits, the first one the most significant."""

    value: int
    length: int

    def cut(self, start: int, length: int) -> "Bits":
        return Bits(self.value >> (self.length - start - length) & ((1 << length) - 1), length)


def join(pieces: Iterable[tuple[int, int]]) -> Bits:
    """The lowest `length` bits of each value, end to end."""
    joined = total = 0
    for value, length in pieces:
        joined, total = joined << length | value & ((1 << length) - 1), total + length
    return Bits(joined, total)


class Layout:
    """Consecutive fields, each written NAME:KIND+WIDTH[:EXPONENT], or as a bare width for bits to pass over.

    The kinds are u for unsigned, s for two's complement and m for sign and magnitude. The unit is 2**EXPONENT.
    """

    def __init__(self, text: str) -> None:
        self._fields = []
        start = 0
        for entry in text.split():
            if entry.isdigit():
                start += int(entry)
                continue
            name, form, *exponent = entry.split(":")
            self._fields.append((name, form[0], start, int(form[1:]), 2.0 ** int(exponent[0]) if exponent else 1))
            start += int(form[1:])

    def read(self, bits: Bits) -> Fields:
        fields = {}
        for name, kind, start, width, unit in self._fields:
            value, sign = bits.cut(start, width).value, 1 << (width - 1)
            if kind != "u" and value & sign:
                value = value - 2 * sign if kind == "s" else sign - value
            fields[name] = value * unit
        return fields


def check_polynomial(word: int, generator: int) -> None:
    """A word of a cyclic code, with its check bits last, leaves no remainder when divided by the generator."""
    while (excess := word.bit_length() - generator.bit_length()) >= 0:
        word ^= generator << excess
    if word:
        raise ParityError


def nearest(value: float, period: float, near: float) -> float:
    """The time closest to `near` that equals `value` but for whole periods."""
    return value + period * round((near - value) / period)


def ura_metres(index: int) -> float:
    """The nominal user range accuracy of GPS, QZSS and BeiDou. Index 15, no prediction, gives RINEX's 8,192 m."""
    return 2.0 ** (1 + index / 2 if index <= 6 else index - 2)


def kepler_fields(fields: Fields, sent: float, behind_gps: float = 0.0) -> Fields:
    """Turn semicircles to radians, and times of week to GPS time. `sent` is in the constellation's own time."""
    times = {name: nearest(fields[name], WEEK, sent) + behind_gps for name in ("toc", "toe")}
    times["sent"] = sent + behind_gps
    return {"fnav": False, "unhealthy_bands": 0} | fields | times | {name: fields[name] * pi for name in IN_SEMICIRCLES}


def as_records(rows: Iterable[Fields], kind: np.dtype[Any]) -> Records:
    return np.array([tuple(row[name] for name in kind.names or ()) for row in rows], kind)

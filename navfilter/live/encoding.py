"""A row of the track as a JSON line, a CSV line or NMEA sentences."""

import json
import math
from collections.abc import Iterable
from typing import Any

from navfilter.io.writers.nmea import sentences
from navfilter.io.writers.solution import solution_of
from navfilter.io.writers.table import FIXED_DECIMALS

Row = dict[str, Any]


def rounded(row: Row) -> Row:
    """With about the digits of a track file, and None for what is not finite, which JSON cannot hold."""
    short = dict(row)
    for name, value in row.items():
        if isinstance(value, float):
            form = f".{FIXED_DECIMALS.get(name, 3)}f" if name in FIXED_DECIMALS or abs(value) >= 1e4 else ".7g"
            short[name] = float(format(value, form)) + 0.0 if math.isfinite(value) else None
    if short["heading"] == 360:
        short["heading"] = 0.0
    return short


def json_line(row: Row) -> bytes:
    return json.dumps(row, separators=(",", ":")).encode() + b"\n"


def csv_line(row: Row, columns: Iterable[str]) -> bytes:
    return ",".join("" if (value := row.get(name)) is None else str(value) for name in columns).encode() + b"\n"


def nmea_sentences(row: Row) -> bytes:
    return sentences(solution_of(row)).encode()

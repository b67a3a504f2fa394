"""DataFlash messages, in binary or as text. FMT messages name the columns of all the others."""

import math
import struct
from array import array
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from navfilter.core.errors import import_extra
from navfilter.io.log import Log, listed
from navfilter.io.source import Source
from navfilter.io.tabular.numerals import to_numbers

_SYNC = b"\xa3\x95"
_FMT_TYPE, _FMT = 0x80, struct.Struct("<BB4s16s64s")
_HEADER = 3  # bytes: the sync and the type


class _Gathered:
    """The numbers of the wanted messages. Each row starts with its place in the file."""

    def __init__(self) -> None:
        self.kinds: Counter[str] = Counter()
        self._rows: dict[tuple[str, tuple[str, ...]], array[float]] = {}

    def rows(self, name: str, columns: Sequence[str]) -> "array[float]":
        return self._rows.setdefault((name, tuple(columns)), array("d"))

    def tables(self, log: Log) -> dict[str, pd.DataFrame]:
        log.holds = f"the messages {listed(self.kinds)}" if self.kinds else "no messages"
        parts: dict[str, list[pd.DataFrame]] = {}
        for (name, columns), values in self._rows.items():
            if values:
                rows = np.reshape(values, (-1, len(columns) + 1))
                table = pd.DataFrame(rows[:, 1:], pd.Index(rows[:, 0].astype(int), name="place"), columns)
                parts.setdefault(name, []).append(table.loc[:, ~table.columns.duplicated()])
        return {name: pd.concat(tables).sort_index() for name, tables in parts.items()}


def from_text(source: Source, wanted: Collection[str], log: Log) -> dict[str, pd.DataFrame]:
    gathered, columns = _Gathered(), {}
    for number, line in source.lines():
        name, *cells = (cell.strip() for cell in line.rstrip(", ").split(","))
        gathered.kinds[name[:4]] += 1
        if name == "FMT" and len(cells) > 4:
            columns[cells[2]] = cells[4:]
        elif name in wanted and name not in columns:
            log.skip_damaged(number, f"no FMT line describes {name}")
        elif name in wanted and len(cells) != len(columns[name]):
            log.skip_damaged(number, f"{name} has {len(cells)} of {len(columns[name])} values")
        elif name in wanted:
            gathered.rows(name, columns[name]).extend([number, *to_numbers(cells)])
    return gathered.tables(log)


def from_binary(source: Source, wanted: Collection[str], log: Log) -> dict[str, pd.DataFrame]:
    """pymavlink gives the layouts. Its own reader gives up at the first damaged message, and prints as it goes."""
    dataflash = import_extra("pymavlink.DFReader", "ardupilot", f"{log.name}: reading an ArduPilot .bin log")
    log.place = "byte"
    data, gathered = source.mapped(), _Gathered()
    kinds = {_FMT_TYPE: ("FMT", _HEADER + _FMT.size)}
    layouts: dict[int, tuple[struct.Struct, list[float], array[float]] | None] = {}
    with data:
        place = data.find(_SYNC)
        while 0 <= place <= len(data) - _HEADER:
            kind = data[place + 2]
            name, length = kinds.get(kind, ("", 0))
            end = following = place + length
            if not length or data[end : end + 2] != _SYNC:
                following = data.find(_SYNC, place + 2)
                if not length or end > len(data) or 0 <= following < end:
                    log.skip_damaged(place, f"{name} is cut short" if length else "a message of no known type")
                    place = following
                    continue
                if following > end:
                    log.skip_damaged(end, "bytes that are no message")
            gathered.kinds[name] += 1
            if kind == _FMT_TYPE:
                described, size, *texts = _FMT.unpack_from(data, place + _HEADER)
                label, codes, columns = (text.partition(b"\0")[0].decode("ascii", "replace") for text in texts)
                if described != _FMT_TYPE and size >= _HEADER:
                    kinds[described] = label, size
                    layout = _layout(dataflash, size, codes, columns) if label in wanted else None
                    layouts[described] = layout and (*layout, gathered.rows(label, columns.split(",")))
                    if label in wanted and not layout:
                        log.skip_damaged(place, f"the FMT message of {label} does not add up")
            elif known := layouts[kind]:
                packing, divisors, rows = known
                rows.append(place)
                values = zip(packing.unpack_from(data, place + _HEADER), divisors, strict=True)
                rows.extend([math.nan if math.isnan(divisor) else value / divisor for value, divisor in values])
            place = following
    return gathered.tables(log)


def _layout(dataflash: Any, size: int, codes: str, columns: str) -> tuple[struct.Struct, list[float]] | None:
    """How to unpack a message, and what to divide each value by: NaN for text."""
    if not set(codes) <= dataflash.FORMAT_TO_STRUCT.keys() or len(codes) != len(columns.split(",")):
        return None
    fields = [dataflash.FORMAT_TO_STRUCT[code] for code in codes]
    packing = struct.Struct("<" + "".join(packed for packed, _, _ in fields))
    divisors = [math.nan if kind is str else round(1 / (scale or 1)) for _, scale, kind in fields]
    return (packing, divisors) if _HEADER + packing.size == size else None

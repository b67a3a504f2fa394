"""ArduPilot's DataFlash logs, `.bin` and `.log`.

`GPS` with status 2 or more, of the first receiver that has fixes, with `HAcc` from `GPA`; the first `IMU`; and the
wheel encoders, `WENC`.
"""

import math
import struct
from array import array
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from navfilter.core.dates import GPS_EPOCH, WEEK, gps_to_utc
from navfilter.core.errors import import_extra
from navfilter.core.tables import Quality
from navfilter.io.cleaning.alignment import to_fix_clock
from navfilter.io.log import NO_FIX, NO_TIME, Log, listed
from navfilter.io.source import Source
from navfilter.io.tabular.column_names import SIGMA_PER_ACCURACY
from navfilter.io.tabular.numerals import to_numbers

_WANTED = frozenset(("GPS", "GPA", "GPS2", "GPA2", "IMU", "WENC"))
_FIX = {
    "Lat": "lat",
    "Lng": "lon",
    "Alt": "height",
    "HDop": "hdop",
    "NSats": "satellites",
    "Spd": "speed",
    "GCrs": "course",
}
_QUALITIES = {2: Quality.PLAIN, 3: Quality.PLAIN, 4: Quality.DIFFERENTIAL, 5: Quality.RTK_FLOAT, 6: Quality.RTK_FIXED}
# ArduPilot's axes are forward, right, down; ours are forward, left, up.
_IMU = {
    letter + axis: (sensor + axis.upper(), sign)
    for letter, sensor in (("a", "Acc"), ("g", "Gyr"))
    for axis, sign in zip("xyz", (1, -1, -1), strict=True)
}
_SYNC = b"\xa3\x95"
_FMT_TYPE, _FMT = 0x80, struct.Struct("<BB4s16s64s")
_HEADER = 3  # bytes: the sync and the type


def read(source: Source, log: Log) -> None:
    parse = from_binary if b"\xa3\x95\x80" in source.start else from_text
    messages = parse(source, _WANTED, log)
    motion = {}
    if "IMU" in messages:
        imu = _instances(messages["IMU"])[0]
        columns = {name: sign * _column(imu, field) for name, (field, sign) in _IMU.items()}
        motion["imu"] = pd.DataFrame({"time": _uptime(imu, "TimeMS")} | columns)
    if "WENC" in messages:
        motion["odometry"] = _wheels(messages["WENC"])
    fixes = _fixes(messages, log)
    if fixes is not None:
        log.tables["gps"] = fixes
        timed = fixes[np.isfinite(fixes["time"] - fixes["arrived"])]
        arrived, offsets = timed["arrived"].to_numpy(), (timed["time"] - timed["arrived"]).to_numpy()
        for table in motion.values() if len(timed) else ():
            ticks = table["time"].to_numpy()
            table["time"] = to_fix_clock(ticks, np.searchsorted(arrived, ticks) - 1, offsets).round(6)
    log.tables |= motion


def _column(table: pd.DataFrame, *names: str) -> pd.Series:
    """The first that the table has, since names change between versions."""
    return next((table[name] for name in names if name in table), pd.Series(np.nan, table.index))


def _uptime(table: pd.DataFrame, older_name: str) -> pd.Series:
    return table["TimeUS"] / 1e6 if "TimeUS" in table else _column(table, older_name) / 1e3


def _instances(table: pd.DataFrame) -> list[pd.DataFrame]:
    """From version 4.1, sensors of one kind share a message."""
    return [rows for _, rows in table.groupby(_column(table, "I").fillna(0))]


def _fixes(messages: dict[str, pd.DataFrame], log: Log) -> pd.DataFrame | None:
    """Of the first receiver that has any."""
    receivers = [(name, rows) for name in ("GPS", "GPS2") if name in messages for rows in _instances(messages[name])]
    working = [(name, rows) for name, rows in receivers if (_column(rows, "Status") >= 2).any()]
    if not receivers:
        return None
    if len(working) > 1:
        log.notes.append(f"has fixes of {len(working)} receivers, of which the first is read")
    name, gps = (working or receivers)[0]
    has_fix = _column(gps, "Status") >= 2
    log.skipped[NO_FIX] += int((~has_fix).sum())
    gps = gps[has_fix]
    week, arrived = _column(gps, "GWk", "Week"), _uptime(gps, "T")
    second = _column(gps, "GMS", "GPSTimeMS", "TimeMS", "Time") / 1e3
    fixes = pd.DataFrame({ours: _column(gps, theirs) for theirs, ours in _FIX.items()}).assign(
        arrived=arrived,
        quality=_column(gps, "Status").map(_QUALITIES),
        sigma=_accuracy(gps, messages.get(name.replace("GPS", "GPA"))) * SIGMA_PER_ACCURACY,
    )
    if (dated := week > 0).any():
        log.skipped[NO_TIME] += int((~dated).sum())
        return fixes.assign(time=gps_to_utc((GPS_EPOCH + week * WEEK + second).to_numpy()))[dated]
    if len(gps):
        log.notes.append("its fixes have no GPS week, so their times have no date")
    return fixes.assign(time=arrived.fillna(second))


def _accuracy(gps: pd.DataFrame, accuracies: pd.DataFrame | None) -> pd.Series:
    """A GPA message has the stamp and the instance of its GPS message."""
    if accuracies is None or gps.empty:
        return pd.Series(np.nan, gps.index)
    own = accuracies[_column(accuracies, "I").fillna(0) == _column(gps, "I").fillna(0).iloc[0]]
    return _column(gps, "TimeUS").map(_column(own, "HAcc").groupby(_column(own, "TimeUS")).first())


def _wheels(encoders: pd.DataFrame) -> pd.DataFrame:
    """Speed from the metres that one or two wheels have rolled. An encoder that is not fitted has quality 0."""
    time = _uptime(encoders, "TimeMS")
    steps = [_column(encoders, f"Dist{n}").diff().where(_column(encoders, f"Qual{n}") > 0) for n in (0, 1)]
    return pd.DataFrame({"time": time, "speed": pd.concat(steps, axis=1).mean(axis=1) / time.diff()}).dropna()


class _Gathered:
    """The wanted messages' numbers, in the columns that FMT messages name. A row starts with its place in the file."""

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

"""u-blox UBX: navigation solutions, raw GNSS and sensor-fusion measurements, with any NMEA between the frames.

Fixes are NAV-PVT or NAV-PVAT with `gnssFixOK` and a valid date and time; failing that HNR-PVT, then NMEA. Beside binary
fixes, NMEA adds only HDOP and C/N0. ESF-MEAS gives gyro, accelerometer and speed, timed by their place among the fixes.
Wheel ticks have no stated length, and are not used.
"""

import mmap
import struct
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import accumulate
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from navfilter.core.dates import DAY, GPS_EPOCH
from navfilter.core.tables import Quality
from navfilter.io.cleaning.alignment import join_streams, to_fix_clock
from navfilter.io.formats import nmea
from navfilter.io.formats.ubx.rawx import RawxReader
from navfilter.io.formats.ubx.subframes import SubframeReader
from navfilter.io.log import DAMAGED, NO_FIX, NO_TIME, Log, listed
from navfilter.io.source import Source
from navfilter.io.tabular.column_names import DEGREE, SIGMA_PER_ACCURACY

_NAMES = {b"\x01\x07": "NAV-PVT", b"\x01\x17": "NAV-PVAT", b"\x28\x00": "HNR-PVT", b"\x10\x02": "ESF-MEAS"}
_NAMES |= {b"\x02\x15": "RXM-RAWX", b"\x02\x13": "RXM-SFRBX", b"\x01\x61": "NAV-EOE"}
_CLASSES = {1: "NAV", 2: "RXM", 4: "INF", 5: "ACK", 6: "CFG", 10: "MON", 13: "TIM", 16: "ESF", 39: "SEC", 40: "HNR"}
# In order of preference: each layout, and the names of the values that it unpacks.
_DATE = "year month day hour minute second"
SOLUTIONS = {
    "NAV-PVT": (
        struct.Struct("<4xH5BB4xiBBxBii4xiI16xii"),
        f"{_DATE} valid nano kind flags satellites lon lat height accuracy speed course",
    ),
    "NAV-PVAT": (
        struct.Struct("<5xBH5B7xiBBxBii4xiI16xi16xi"),
        f"valid {_DATE} nano kind flags satellites lon lat height accuracy speed course",
    ),
    "HNR-PVT": (
        struct.Struct("<4xH5BBiBB2xii4xii4xi4xI"),
        f"{_DATE} valid nano kind flags lon lat height speed course accuracy",
    ),
}
_SCALES = {
    "lat": 1e-7,
    "lon": 1e-7,
    "height": 1e-3,
    "accuracy": 1e-3 * SIGMA_PER_ACCURACY,
    "satellites": 1,
    "speed": 1e-3,
    "course": 1e-5,
    "quality": 1,
}
SOLUTION_COLUMNS = ("time", *("sigma" if name == "accuracy" else name for name in _SCALES))
# ESF-MEAS data types of each sensor, and its scale.
SENSORS = {
    "gyro": ({14: "gx", 13: "gy", 5: "gz"}, DEGREE / 2**12),
    "accelerometer": ({16: "ax", 17: "ay", 18: "az"}, 1 / 2**10),
    "speed": ({11: "speed"}, 1e-3),
}
ESF_TIMING = "ESF-MEAS is timed by its place among the fixes, which may be some tens of milliseconds off"
_WHEEL_TICKS = (6, 7, 8, 9, 10)
LONGEST_PAYLOAD = 8192 + 16  # bytes, RXM-RAWX at its fullest
SAME_EPOCH = 0.011  # s; NMEA rounds time to hundredths


def frames(data: bytes | mmap.mmap) -> Iterator[tuple[int, bytes, bytes | None]]:
    """The offset, class and id, and payload of each frame. A damaged frame's payload is None."""
    start = data.find(b"\xb5b", 0)
    while start >= 0:
        length = int.from_bytes(data[start + 4 : start + 6], "little")
        end = start + 6 + length
        body = data[start + 2 : end] if length <= LONGEST_PAYLOAD else b""
        intact = (
            len(body) == length + 4
            and end + 2 <= len(data)
            and data[end] == sum(body) & 255
            and data[end + 1] == sum(accumulate(body)) & 255
        )
        yield start, data[start + 2 : start + 4], body[4:] if intact else None
        start = data.find(b"\xb5b", end + 2 if intact else start + 2)


def name_of(kind: bytes) -> str:
    return _NAMES.get(kind) or f"{_CLASSES.get(kind[0], 'UBX')}-0x{kind[1]:02X}"


def count_damage(offset: int, kind: bytes, log: Log) -> None:
    if kind[:1] and kind[0] in _CLASSES:  # otherwise two bytes that happen to look like a start
        log.skip_damaged(offset, "a UBX frame is cut short or has a wrong checksum")


def read(source: Source, log: Log) -> None:
    with source.mapped() as data:
        read_frames(frames(data), source, log)


def read_frames(found: Iterable[tuple[int, bytes, bytes | None]], source: Source, log: Log) -> None:
    log.place = "byte"
    kinds: Counter[str] = Counter()
    solutions = {name: array("d") for name in SOLUTIONS}
    arrivals, measurements = array("d"), array("q")  # (offset, time) and (offset, time tag, word), flattened
    rawx, subframes, wants_raw = RawxReader(log), SubframeReader(log), log.wants_raw
    for offset, kind, payload in found:
        if payload is None:
            count_damage(offset, kind, log)
            continue
        name = name_of(kind)
        kinds[name] += 1
        if name == "ESF-MEAS":
            measurements.extend(value for row in read_measurements(payload) for value in (offset, *row))
        elif name == "RXM-RAWX" and wants_raw:
            rawx.add(offset, payload)
        elif name == "RXM-SFRBX" and wants_raw:
            subframes.add(offset, payload)
        elif name in SOLUTIONS and (row := read_solution(name, offset, payload, log)):
            solutions[name].extend(row)
            arrivals.extend((offset, row[0]))
    columns = SOLUTION_COLUMNS
    tables = [pd.DataFrame(np.reshape(rows, (-1, len(columns))), columns=columns) for rows in solutions.values()]
    pvt, pvat, high_rate = tables
    fixes = pd.concat([pvt, pvat[~pvat["time"].isin(pvt["time"])]]).sort_values("time", kind="stable")
    if fixes.empty and not high_rate.empty:
        log.notes.append("has no NAV-PVT or NAV-PVAT, so the fixes are HNR-PVT's, which the receiver extrapolates")
        fixes = high_rate
    log.tables["gps"] = _with_nmea(fixes, source, log)
    log.holds = f"the UBX messages {listed(kinds)}"
    if sentences := log.tables["gps"].empty and nmea.count_sentences(source):
        log.holds += f" and the NMEA sentences {listed(sentences)}"
    rawx.flush()
    log.navigation = subframes.decode(_date(log))
    if measurements and log.role != "truth":
        _add_motion(np.reshape(measurements, (-1, 3)), np.reshape(arrivals, (-1, 2)), log)


def _date(log: Log) -> float | None:
    """Roughly the GPS time at which the log ends."""
    if log.observations:
        return float(log.observations[-1]["time"][-1])
    latest = log.tables["gps"]["time"].max()
    return float(latest) - GPS_EPOCH if latest > GPS_EPOCH else None


def read_solution(name: str, offset: int, payload: bytes, log: Log) -> list[float] | None:
    layout, names = SOLUTIONS[name]
    try:
        values = dict(zip(names.split(), layout.unpack_from(payload), strict=True))
        invalid_position = name == "NAV-PVT" and len(payload) > 78 and payload[78] & 1
        if not (values["flags"] & 1 and 1 <= values["kind"] <= 4) or invalid_position:
            log.skipped[NO_FIX] += 1
        elif values["valid"] & 3 != 3:
            log.skipped[NO_TIME] += 1
        else:
            minute = datetime(
                values["year"], values["month"], values["day"], values["hour"], values["minute"], 0, 0, UTC
            )
            time = round(minute.timestamp() + values["second"] + values["nano"] / 1e9, 3)
            values["quality"] = _quality(values["kind"], values["flags"])
            return [time, *(values.get(key, nan) * scale for key, scale in _SCALES.items())]
    except (struct.error, ValueError):
        log.skip_damaged(offset, f"{name} is too short or has an impossible date")
    return None


def _quality(fix_type: int, flags: int) -> Quality:
    if fix_type == 1:
        return Quality.DEAD_RECKONED
    by_code = Quality.DIFFERENTIAL if flags & 2 else Quality.PLAIN  # diffSoln
    return {1: Quality.RTK_FLOAT, 2: Quality.RTK_FIXED}.get(flags >> 6, by_code)  # carrSoln


def read_measurements(payload: bytes) -> list[tuple[int, int]]:
    """The time tag (ms) and data word of each measurement."""
    if len(payload) < 12:
        return []
    tag, flags = struct.unpack_from("<IH", payload)
    count = (len(payload) - 8) // 4 - bool(flags & 8)  # a calibrated tag may follow the words
    return [(tag, word) for word in struct.unpack_from(f"<{count}I", payload, 8)]


def split_word(word: Any) -> tuple[Any, Any]:
    """The data type and signed value of a measurement, or of each in an array."""
    return word >> 24 & 0x3F, (word & 0x7FFFFF) - (word & 0x800000)


def _with_nmea(fixes: pd.DataFrame, source: Source, log: Log) -> pd.DataFrame:
    """NMEA adds HDOP and C/N0 to the binary fixes. It gives the positions only if there are none of those."""
    text_log = Log(log.name, log.role, log.options)
    sentences = nmea.read_fixes(source, text_log)
    log.skipped[DAMAGED] += text_log.skipped[DAMAGED]
    if fixes.empty:
        log.notes += text_log.notes
        log.skipped |= text_log.skipped  # not a sum: both kinds of message tell of the same epochs
    if fixes.empty or sentences.empty:
        return sentences if fixes.empty else fixes
    if sentences["time"].iloc[0] < GPS_EPOCH:  # no date of their own
        sentences["time"] += round((fixes["time"].iloc[0] - sentences["time"].iloc[0]) / DAY) * DAY
    sky = sentences[["time", "hdop", "cn0"]].assign(twin=sentences["time"]).sort_values("time")
    fixes = fixes.sort_values("time", kind="stable")
    fixes = pd.merge_asof(fixes, sky, on="time", direction="nearest", tolerance=SAME_EPOCH)
    log.skipped["NMEA epoch without a UBX solution"] += int((~sky["twin"].isin(fixes["twin"])).sum())
    return fixes


def _add_motion(measurements: np.ndarray, arrivals: np.ndarray, log: Log) -> None:
    offsets, tags, words = measurements.T
    kinds, values = split_word(words)
    sensors = {}
    for sensor, (names, scale) in SENSORS.items():
        own = np.isin(kinds, list(names))
        rows = pd.DataFrame(
            {"offset": offsets[own], "tag": tags[own], "kind": kinds[own], "value": values[own] * scale}
        )
        table = rows.pivot_table("value", ["offset", "tag"], "kind", "first").rename(columns=names)
        if table.shape[1] == len(names):
            table = table.ffill().dropna().reset_index().rename_axis(columns=None)
            sensors[sensor] = table[list(names.values())].assign(time=_sensor_times(table, arrivals))
    if "gyro" in sensors and "accelerometer" in sensors:
        log.tables["imu"] = join_streams(sensors["gyro"], sensors["accelerometer"])
    if "speed" in sensors:
        log.tables["odometry"] = sensors["speed"]
    elif np.isin(kinds, _WHEEL_TICKS).any():
        log.notes.append("its wheel ticks are not used, because the log does not give their length")
    if sensors:
        log.notes.append(ESF_TIMING)


def _sensor_times(table: pd.DataFrame, arrivals: np.ndarray) -> np.ndarray:
    ticks = np.unwrap(table["tag"].to_numpy(dtype=float), period=2**32) / 1e3
    before = np.searchsorted(table["offset"], arrivals[:, 0]) - 1  # the last measurement ahead of each fix
    unseen = np.diff(before, prepend=-1) > 0
    if not unseen.any():
        return ticks
    latest_fix = np.searchsorted(arrivals[unseen, 0], table["offset"]) - 1
    return to_fix_clock(ticks, latest_fix, arrivals[unseen, 1] - ticks[before[unseen]])

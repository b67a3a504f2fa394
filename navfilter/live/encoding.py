"""A row of the track as a JSON line, a CSV line or NMEA sentences."""

import json
import math
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import reduce
from operator import xor
from typing import Any

from navfilter.core.dates import DAY, is_dated
from navfilter.core.tables import Quality
from navfilter.estimation.imm.track import RADIUS95
from navfilter.io.tabular.column_names import KNOT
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


def is_dead_reckoned(row: Row) -> bool:
    return row["fix"] == "none" and not row.get("satellites")


def json_line(row: Row) -> bytes:
    return json.dumps(row, separators=(",", ":")).encode() + b"\n"


def csv_line(row: Row, columns: Iterable[str]) -> bytes:
    return ",".join("" if (value := row.get(name)) is None else str(value) for name in columns).encode() + b"\n"


def nmea_sentences(row: Row, satellites: float = math.nan, hdop: float = math.nan) -> bytes:
    """GGA, RMC and GST. `satellites` and `hdop` are the receiver's: programs that show a position expect them."""
    milliseconds = round(row["time"] * 1000)
    minutes, within_minute = divmod(milliseconds % round(DAY * 1000), 60_000)
    clock = f"{minutes // 60:02}{minutes % 60:02}{within_minute / 1000:06.3f}"
    date = f"{datetime.fromtimestamp(milliseconds // 1000, UTC):%d%m%y}" if is_dated(row["time"]) else ""
    position = f"{_angle(row['lat'], 2, 'NS')},{_angle(row['lon'], 3, 'EW')}"
    quality, mode = Quality.PLAIN, "A"
    if is_dead_reckoned(row):
        quality, mode, satellites, hdop = Quality.DEAD_RECKONED, "E", 0, math.nan
    elif row.get("satellites"):
        satellites = row["satellites"] - row["rejected_satellites"]
    solution = f"{quality:d},{_field(min(satellites, 99), '02.0f')},{_field(min(hdop, 99.9), '.1f')}"
    motion = ","
    if row["speed"] is not None and row["heading"] is not None:
        course = round(row["heading"] + 180 * (row["speed"] < 0), 1) % 360  # of travel, not the way it faces
        motion = f"{abs(row['speed']) / KNOT:.2f},{course:.1f}"
    sigma = _field(row["radius95"] and row["radius95"] / RADIUS95, ".2f")
    return (
        _sentence(f"GPGGA,{clock},{position},{solution},{_field(row.get('height'), '.2f')},M,,M,,")
        + _sentence(f"GPRMC,{clock},A,{position},{motion},{date},,,{mode}")
        + _sentence(f"GPGST,{clock},,{sigma},{sigma},0.0,{sigma},{sigma},")
    )


def _field(value: float | None, form: str) -> str:
    return "" if value is None or math.isnan(value) else format(value, form)


def _angle(degrees: float, width: int, sides: str) -> str:
    whole, micro_minutes = divmod(round(abs(degrees) * 60e6), 60_000_000)
    return f"{whole:0{width}}{micro_minutes / 1e6:09.6f},{sides[degrees < 0]}"


def _sentence(body: str) -> bytes:
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()

"""Torque's track logs. A row has the latest fix, stamped to the second, and OBD values stamped by the phone.

OBD speed is moved to the fixes' clock. `Horizontal Dilution of Precision` is taken as an accuracy in metres. A name
that several zones share, such as CST, is settled by the longitude or `--timezone`. The header may come again, in up to
20 layouts.
"""

import math
import re
from bisect import bisect_right
from functools import lru_cache

import numpy as np
import pandas as pd

from navfilter.core import dates
from navfilter.core.numerics.arrays import Booleans, Floats
from navfilter.io.cleaning.alignment import to_fix_clock
from navfilter.io.formats.cars import Channels, find_channels, needed, read_channels, store_fixes, store_motion
from navfilter.io.formats.csv import plan_fields
from navfilter.io.log import Log
from navfilter.io.source import Edited, Source
from navfilter.io.tabular import date_text
from navfilter.io.tabular.delimited import DelimitedFile
from navfilter.io.tabular.time_column import TimePlan

_CHANNELS: Channels = {
    "time": ("gpstime devicetime", ""),
    "lat": ("latitude gpslatitude", ""),
    "lon": ("longitude gpslongitude", ""),
    "height": ("altitude gpsaltitude", ""),
    "speed": ("gpsspeed", ""),
    "course": ("bearing gpsbearing", ""),
    "accuracy": ("gpsaccuracy horizontaldilutionofprecision", ""),  # the latter is Android's accuracy in metres too
    "satellites": ("gpssatellites", ""),
    "wheel_speed": (".*obd(kmh|mph)", ""),  # the word for speed is translated
}
_HEADER = re.compile(r"\bDevice Time\b", re.I)
_JAVA_DATE = re.compile(r"\w{3} (\w{3} \d\d?) ([\d:]{8}) (\S+) (\d{4})")
# Hours ahead of UTC, for the names that Java gives to zones.
_ZONES = {
    -10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "CST MDT", -5: "EST CDT COT PET", -4: "EDT AST CLT",
    -3.5: "NST", -3: "ADT BRT ART CLST", -2.5: "NDT", -2: "BRST", 0: "WET", 1: "CET MEZ BST IST WEST WAT",
    2: "CEST MESZ EET SAST CAT IST", 3: "EEST MSK EAT AST IDT TRT", 4: "GST", 5: "PKT", 5.5: "IST", 7: "WIB ICT",
    8: "CST PST PHT HKT SGT MYT AWST WITA", 9: "JST KST", 9.5: "ACST", 10: "AEST", 10.5: "ACDT", 11: "AEDT",
    12: "NZST", 13: "NZDT",
}  # fmt: skip
_MOST_LAYOUTS = 20
_LARGEST_CLOCK_ERROR = 900  # s; a fix that is further from the phone's clock is an old one


def read(source: Source, log: Log) -> None:
    """The header comes again whenever logging restarts, and may then have other columns."""
    headers = {number: line for number, line in source.lines() if _HEADER.search(line)}
    layouts = list(dict.fromkeys(headers.values()))
    if not 0 < len(layouts) <= _MOST_LAYOUTS:
        raise log.error(f"has {len(layouts):,} different Torque headers, where 1 to {_MOST_LAYOUTS} can be read")
    rows = pd.concat([_rows(_under(layout, headers, source), log) for layout in layouts]).sort_index()
    has_gps_time = "phone" in rows
    rows["time"] = (wall := rows["time"].to_numpy()) - _zone_offsets(rows, log)
    has_moved = (rows.reindex(columns=["lat", "lon"]).diff() != 0).any(axis=1)
    is_new = rows["time"].ne(rows["time"].shift()) if has_gps_time else has_moved
    store_fixes(rows[is_new], log)
    if has_gps_time and (is_new := is_new & np.isfinite(rows["time"])).any():
        rows["time"] = _phone_times(rows, wall, is_new.to_numpy())
    store_motion(rows, log)


def _under(layout: str, headers: dict[int, str], source: Source) -> Source:
    starts = list(headers)
    first = next(number for number in starts if headers[number] == layout)

    def edit(number: int, line: str) -> str:
        is_ours = number >= first and headers[starts[bisect_right(starts, number) - 1]] == layout
        return line if is_ours and (number == first or number not in headers) else ""

    return Edited(source, edit)


def _rows(source: Source, log: Log) -> pd.DataFrame:
    """`time` is as the clock on the wall shows it, in `zone`. `phone` is the time of day of the row itself."""
    table = DelimitedFile(source, log)
    found = find_channels(table, _CHANNELS, log)
    if "time" not in found:
        raise log.error("has a Torque header that cannot be split into columns")
    time = found["time"].index
    plan = plan_fields(table, found, needed(log), log, TimePlan({time: str.strip}, lambda read: read[time]))
    rows = read_channels(table, plan, {"phone": ("devicetime", _time_of_day)})
    stamps = [_wall_time(text) for text in rows["time"]]
    return rows.assign(time=np.array([seconds for seconds, _ in stamps]), zone=[zone for _, zone in stamps])


@lru_cache(maxsize=16)
def _wall_time(text: str) -> tuple[float, str]:
    if date := _JAVA_DATE.fullmatch(text):
        return date_text.stamp_seconds(f"{date[1]} {date[4]} {date[2]}"), date[3]
    return date_text.stamp_seconds(text), ""


def _time_of_day(text: str) -> float:
    """The date before it has the month in the phone's language."""
    return date_text.clock_seconds("".join(text.split()[-1:]))


def _zone_offsets(rows: pd.DataFrame, log: Log) -> Floats:
    """Of the zones that share a name, the one nearest to the drive's longitude is meant."""
    wall, offsets = rows["time"].to_numpy(), np.zeros(len(rows))
    solar = rows["lon"][rows["lon"] != 0].median() / 15 if "lon" in rows else 0.0
    for zone in rows["zone"][np.isfinite(wall)].unique():
        within = (rows["zone"] == zone).to_numpy()
        named = [hours for hours, names in _ZONES.items() if zone in names.split()]
        if zone and math.isfinite(stated := -date_text.clock_seconds(f"0:00 {zone}")):
            offsets[within] = stated
        elif named and not (len(named) > 1 and log.options.timezone):
            offsets[within] = 3600 * min(named, key=lambda hours: abs(hours - solar))
        else:
            offsets[within] = np.nan_to_num(wall[within] - date_text.local_to_utc(wall[within], log))
    return offsets


def _phone_times(rows: pd.DataFrame, wall: Floats, is_new: Booleans) -> Floats:
    """When each row was written, on the clock of the fixes."""
    latest = np.maximum(np.cumsum(is_new) - 1, 0)
    fix_time, fix_wall = rows["time"].to_numpy()[is_new], wall[is_new]
    age = (rows["phone"].to_numpy() - fix_wall[latest] + dates.DAY / 2) % dates.DAY - dates.DAY / 2
    offsets = np.where(abs(age[is_new]) < _LARGEST_CLOCK_ERROR, -age[is_new], np.nan)
    ticks = fix_time[latest] + age
    aligned = to_fix_clock(ticks, latest, offsets)
    return np.where(np.isnan(aligned), ticks, aligned).round(3)

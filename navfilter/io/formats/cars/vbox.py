"""Racelogic's VBO, which RaceBox, RaceChrono and other lap timers write too.

Positions are minutes of arc, west positive. The date is the header's, day first unless `--date-order` says otherwise,
and moves a day where a midnight lies between the header's time and the first row. Wheel speed is in the unit that fits
the fixes.
"""

import math
import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from navfilter.core.dates import DAY
from navfilter.core.tables import Quality
from navfilter.io.cleaning.unstated_units import force_scale, speed_unit
from navfilter.io.formats.cars import FORCE, Channels, find_channels, needed, read_channels, store_fixes, store_motion
from navfilter.io.formats.csv import plan_fields
from navfilter.io.log import Log
from navfilter.io.source import Edited, Source
from navfilter.io.tabular.column_names import SPEED, squash
from navfilter.io.tabular.date_text import stamp_seconds
from navfilter.io.tabular.delimited import DelimitedFile

_CHANNELS: Channels = {
    "time": ("time", "hhmmss"),
    "lat": ("lat latitude", ""),
    "lon": ("long lng lon longitude", ""),
    "height": ("height", ""),
    "speed": ("velocity(kmh|knots|mph)?", ""),
    "course": ("heading", ""),
    "satellites": ("sats satellites", ""),
    "accuracy": ("accuracy", ""),
    "hdop": ("hdop coordinateprecision", ""),
    "wheel_speed": ("(wheel|vehicle)speed speed(obd|canbus)", ""),
    "ax": ("xaccel xaccacc longacc", ""),
    "ay": ("yaccel yaccacc latacc", ""),
    "az": ("zaccel zaccacc vertacc", ""),
    "gx": ("rollrate xrotationgyroscope xrateofrotationgyro", "deg/s"),
    "gy": ("pitchrate yrotationgyroscope yrateofrotationgyro", "deg/s"),
    "gz": ("yawrate zrotationgyroscope zrateofrotationgyro", "deg/s"),
}
_SOLUTIONS = {
    1: Quality.PLAIN,
    2: Quality.DIFFERENTIAL,
    3: Quality.RTK_FLOAT,
    4: Quality.RTK_FIXED,
    5: Quality.MANUAL,  # a base station's fixed position
    6: Quality.DEAD_RECKONED,
}
_BRAKE_FLAG, _DIFFERENTIAL_FLAG = 64, 128  # added to the number of satellites
_LONGEST_HEADER = 10_000  # lines


def read(source: Source, log: Log) -> None:
    sections, data_line = _sections(source, log)
    names = " ".join(sections["columnnames"]).split() or [squash(line) for line in sections["header"]]
    names += ["unnamed"] * (len(" ".join(sections["data"]).split()) - len(names))
    rows = Edited(source, lambda n, line: "\t".join(names if n == data_line else line.split() * (n > data_line)))
    table = DelimitedFile(rows, log)
    found = find_channels(table, _CHANNELS, log)
    if "speed" in found and not found["speed"].unit:
        stated = (squash(line).removeprefix("velocity") for line in sections["header"] if line[:3].lower() == "vel")
        found["speed"] = replace(found["speed"], unit=next((unit for unit in stated if unit in SPEED), "kmh"))
    plan = plan_fields(table, found, tuple(dict.fromkeys(("lat", "lon", *needed(log)))), log)
    values = read_channels(table, plan, {"solution": ("solutiontype", None)})
    for field, minutes in (("lat", 60), ("lon", -60)):  # of arc, and west is positive
        values[field] /= 1 if found[field].unit else minutes
    values["time"] = (values["time"] + _midnight(sections, values, log)).round(6)
    if set(FORCE) <= set(values) and not found["ax"].unit:
        values[FORCE] *= force_scale(values[FORCE])
    if "wheel_speed" in values and not found["wheel_speed"].unit:
        unit, scale = speed_unit(values.assign(speed=values["wheel_speed"]))
        values["wheel_speed"] *= scale
        log.notes.append(f"'{found['wheel_speed'].header}' is read as {unit}; --columns odometry.speed=:UNIT sets it")
    store_fixes(_with_quality(values), log)
    store_motion(values, log)


def _sections(source: Source, log: Log) -> tuple[dict[str, list[str]], int]:
    """The lines of each section, as far as the first row of data, and the line of [data]."""
    sections: dict[str, list[str]] = defaultdict(list)
    name, start = "", 0
    for number, line in source.lines():
        if heading := re.fullmatch(r"\[([\w ]+)\]", line):
            name, start = squash(heading[1]), number
        else:
            sections[name].append(line)
        if sections["data"] or number > _LONGEST_HEADER:
            break
    if not sections["data"]:
        raise log.error("is a VBO file with no rows in a [data] section")
    return sections, start


def _midnight(sections: dict[str, list[str]], values: pd.DataFrame, log: Log) -> float:
    """Rows have UTC's time of day, but the file's date may come from a clock in local time."""
    text = "\n".join(sections["comments"] + sections[""])
    stated = re.search(r"(?im)^(?:UTC Date Started ?:|File created on) *(\d{8}|[\d/.-]{6,10})[ @at-]*([\d:]*)", text)
    orders = [log.options.date_order] if log.options.date_order else ["dmy", "mdy"]
    days = [stamp_seconds(stated[1], order) for order in orders] if stated else []
    midnight = next(filter(math.isfinite, days), None)
    if not stated or midnight is None:
        log.notes.append("has no date that can be read, so time is seconds since midnight")
        return 0.0
    known = values[np.isfinite(values["time"]) & np.isfinite(values["lon"]) & (values["lon"] != 0)]
    if known.empty or not stated[2]:
        return midnight
    ahead = stamp_seconds(f"1970-01-01 {stated[2]}") - known["time"].iloc[0]
    solar = known["lon"].iloc[0] / 360 * DAY
    for shift in (-DAY, DAY):
        if abs(ahead - shift) < 3600 or abs(ahead - shift - solar) < 3 * 3600:
            return midnight + shift
    return midnight


def _with_quality(values: pd.DataFrame) -> pd.DataFrame:
    if "satellites" in values:
        flagged = values["satellites"]
        count = flagged.where(np.isinf(flagged), flagged % _BRAKE_FLAG)
        values = values.assign(satellites=count, void=(count == 0) & (count > 0).any())  # some apps always write 0
        if "quality" not in values:
            values["quality"] = np.where(flagged >= _DIFFERENTIAL_FLAG, Quality.DIFFERENTIAL, Quality.PLAIN)
    if "solution" in values and (values["solution"] > 0).any():
        values = values.assign(quality=values["solution"].map(_SOLUTIONS), void=values["solution"] == 0)
    return values

"""Folders with a CSV file a sensor: phyphox and Sensor Logger exports.

`Location.csv` has the fixes. The IMU is `Gyroscope.csv` with the total acceleration, or with linear acceleration plus
gravity. phyphox's `meta/time.csv` gives Unix time, across pauses too. Sensor Logger's `Metadata.csv` corrects the signs
of iOS.
"""

import re

import numpy as np
import pandas as pd

from navfilter.io.cleaning.alignment import join_streams
from navfilter.io.formats import csv as tabular
from navfilter.io.log import Log
from navfilter.io.source import Source
from navfilter.io.tabular.column_names import Column, split_header, squash
from navfilter.io.tabular.delimited import DelimitedFile, common_separator, split_line
from navfilter.io.tabular.matching import match_columns
from navfilter.io.tabular.numerals import to_number

LOCATION = ("location", "locationgps", "gps", "rawdata")
GYRO = ("gyroscope", "gyroscoperotationrate", "gyroscopeuncalibrated")
_LINEAR = ("linearacceleration", "linearaccelerometer", "accelerationwithoutg")


def read(folder: Source, log: Log) -> None:
    files = {squash(path.stem): folder.member(path) for path in sorted(folder.path.glob("*.[cC][sS][vV]"))}
    log.holds = "the files " + ", ".join(file.path.name for file in list(files.values())[:20])
    if "odometry" in files or "imu" in files:
        raise log.error(f"is not a phone export; name each file by itself. It holds {log.holds}")
    if log.main_table == "gps" and (location := _first(files, LOCATION)):
        part = Log(location.name, log.role, log.options, log.given_apart)
        tabular.read(location, part)
        log.tables, log.unmatched_rules = part.tables, part.unmatched_rules
        _absorb(part, location, log)
    if log.wants("imu") and (gyro := _first(files, GYRO)):
        force = _specific_force(files, log)
        if force is None:
            log.notes.append("the gyroscope is left unused, because no file holds acceleration with gravity")
        else:
            log.tables["imu"] = join_streams(_vectors(gyro, "g", log), force)
    if (events := folder.path / "meta" / "time.csv").is_file():
        _to_unix_time(folder.member(events), log)


def _first(files: dict[str, Source], names: tuple[str, ...]) -> Source | None:
    return next((files[name] for name in names if name in files and files[name].head.strip()), None)


def _absorb(part: Log, file: Source, log: Log) -> None:
    log.notes += [f"{file.path.name}: {note}" for note in part.notes]
    log.skipped += part.skipped
    if part.first_damage:
        log.blame(part.first_damage[0], f"{part.first_damage[1]} ({file.path.name})")


def _vectors(file: Source, letter: str, log: Log) -> pd.DataFrame:
    """A file of time and three axes, named 'x', 'X (rad/s)' or 'Acceleration x (m/s^2)'."""
    part = Log(file.name, log.role, log.options, log.given_apart)
    table = DelimitedFile(file, part)
    found = match_columns(table.headers, tabular.TIME_FIELDS, part)
    for index, header in enumerate(table.headers):
        if axis := re.match(r"(?:.*\W)?([xyz])\s*(?:\(.*\))?$", header.lower()):
            found.setdefault(letter + axis[1], Column(index, header, split_header(header)[1]))
    vectors = tabular.read_fields(table, found, tuple(letter + axis for axis in "xyz"), part)
    _absorb(part, file, log)
    return vectors[["time", *(letter + axis for axis in "xyz")]]


def _specific_force(files: dict[str, Source], log: Log) -> pd.DataFrame | None:
    """Acceleration with gravity. phyphox's Accelerometer.csv has it; Sensor Logger's has not."""
    accelerometer = _first(files, ("accelerometer", "accelerationwithg"))
    is_sensor_logger = accelerometer is not None and b"seconds_elapsed" in accelerometer.head[:200]
    if total := _first(files, ("totalacceleration",)) or (None if is_sensor_logger else accelerometer):
        return _vectors(total, "a", log)
    linear, gravity = accelerometer or _first(files, _LINEAR), _first(files, ("gravity",))
    if not (linear and gravity):
        return None
    both = join_streams(_vectors(linear, "a", log), _vectors(gravity, "a", log).set_axis(["time", *"xyz"], axis=1))
    sign = -1 if is_sensor_logger and _has_apple_signs(files, log) else 1
    return both[["time"]].assign(**{f"a{axis}": sign * (both[f"a{axis}"] + both[axis]) for axis in "xyz"})


def _side_file(file: Source) -> list[list[str]]:
    lines = [line for _, line in file.lines()]
    separator = common_separator(lines)
    return [split_line(line.lower(), separator) for line in lines]


def _has_apple_signs(files: dict[str, Source], log: Log) -> bool:
    """On iOS, Sensor Logger negates acceleration unless told to standardise it."""
    rows = _side_file(files["metadata"]) if "metadata" in files else []
    details = dict(zip(rows[0], rows[1], strict=False)) if len(rows) > 1 else {}
    if "platform" not in details:
        log.notes.append("no Metadata.csv names the platform, so acceleration is taken to have Android's signs")
    return details.get("platform") == "ios" and details.get("standardisation") != "true"


def _to_unix_time(events: Source, log: Log) -> None:
    """phyphox's experiment time stands still in pauses; each START event ties it to the clock again."""
    rows = [row[1:3] for row in _side_file(events) if len(row) > 2 and row[0] == "start"]
    own, unix = np.reshape([to_number(cell.replace(",", ".")) for row in rows for cell in row], (-1, 2)).T
    if not rows or not np.isfinite(own + unix).all():
        log.notes.append("meta/time.csv cannot be read, so time counts from the start of the experiment")
        return
    for name, table in log.tables.items():
        stretch = np.maximum(np.searchsorted(own, table["time"], side="right") - 1, 0)
        log.tables[name] = table.assign(time=(table["time"] + (unix - own)[stretch]).round(6))

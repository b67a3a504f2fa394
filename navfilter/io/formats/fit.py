"""Garmin's FIT, as watches and bicycle computers write it, through fitdecode.

`record` messages give fixes, and calibrated `accelerometer_data` with `gyroscope_data` an IMU.
"""

from collections import Counter
from collections.abc import Iterator
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from navfilter.core.errors import import_extra
from navfilter.io.cleaning.alignment import join_streams
from navfilter.io.cleaning.unstated_units import force_scale
from navfilter.io.log import Log, listed
from navfilter.io.source import Source
from navfilter.io.tabular.column_names import COORDINATE, DEGREE, SIGMA_PER_ACCURACY

_EPOCH = 631065600  # Unix time of 1989-12-31
_FIRST_DATE = 0x10000000  # smaller stamps are seconds since the device started
_RECORD = {
    "time": ("timestamp",),
    "lat": ("position_lat",),
    "lon": ("position_long",),
    "height": ("enhanced_altitude", "altitude"),
    "speed": ("enhanced_speed", "speed"),
    "sigma": ("gps_accuracy",),
}
_SENSORS = {"accelerometer_data": "calibrated_accel_", "gyroscope_data": "calibrated_gyro_"}


def read(source: Source, log: Log) -> None:
    records = []
    samples: dict[str, list[tuple[float, ...]]] = {name: [] for name in _SENSORS}
    kinds: Counter[str] = Counter()
    for name, fields in _messages(source, log):
        kinds[name] += 1
        if name == "record":
            records.append([_number(*map(fields.get, names)) for names in _RECORD.values()])
        elif name in _SENSORS:
            samples[name] += _samples(fields, _SENSORS[name])
    log.holds = f"the messages {listed(kinds)}" if kinds else "no messages"
    fixes = pd.DataFrame(records, columns=list(_RECORD), dtype=float)
    fixes[["lat", "lon"]] *= COORDINATE["semicircles"]
    if (fixes["time"] < _FIRST_DATE).all() and len(fixes):
        log.notes.append("its records have no date, so time is seconds since the device started")
    log.tables["gps"] = fixes.assign(time=_unix(fixes["time"]), sigma=fixes["sigma"] * SIGMA_PER_ACCURACY)
    if all(samples.values()):
        force = pd.DataFrame(samples["accelerometer_data"], columns=["time", "ax", "ay", "az"])
        rate = pd.DataFrame(samples["gyroscope_data"], columns=["time", "gx", "gy", "gz"])
        force.iloc[:, 1:] *= force_scale(force.iloc[:, 1:])  # the profile says g, and watches write mg
        rate.iloc[:, 1:] *= DEGREE
        imu = join_streams(rate, force)
        log.tables["imu"] = imu.assign(time=_unix(imu["time"]))
    elif kinds.keys() & _SENSORS.keys() and log.wants("imu"):
        log.notes.append("its motion data is unused: an IMU needs calibrated samples of both accelerometer and gyro")


def _messages(source: Source, log: Log) -> Iterator[tuple[str, dict[str, Any]]]:
    fitdecode = import_extra("fitdecode", "fit", f"{log.name}: reading a FIT file")
    data = source.whole(binary=True)
    if not any(data[4:8]):  # a device that lost power has not filled in the length
        data = data[:4] + len(data).to_bytes(4, "little") + data[8:]
    reader = fitdecode.FitReader(
        data, processor=None, check_crc=fitdecode.CrcCheck.READONLY, error_handling=fitdecode.ErrorHandling.IGNORE
    )
    count = 0
    try:
        for frame in reader:
            if isinstance(frame, fitdecode.FitDataMessage):
                count += 1
                # An app may give its own fields any name, so those are left out.
                standard = (field for field in frame.fields if not (field.field_def and field.field_def.is_dev))
                yield frame.name, {field.name: field.value for field in standard if field.value is not None}
            elif isinstance(frame, fitdecode.FitCRC) and not frame.matched:
                log.notes.append("its checksum is wrong, so some values may be damaged")
    except Exception:  # on damaged data, fitdecode raises more than its own errors
        log.notes.append(f"is cut short or damaged after message {count:,}, and is read up to there")
        log.skipped["damaged ending"] += 1


def _number(*values: Any) -> float:
    return next((value for value in values if isinstance(value, int | float)), nan)


def _samples(fields: dict[str, Any], prefix: str) -> list[tuple[float, ...]]:
    start = _number(fields.get("timestamp")) + _number(fields.get("timestamp_ms"), 0) / 1e3
    arrays = (fields.get(name, ()) for name in ("sample_time_offset", *(prefix + axis for axis in "xyz")))
    rows = zip(*(array if isinstance(array, tuple) else (array,) for array in arrays), strict=False)
    return [(start + _number(offset) / 1e3, *map(_number, axes)) for offset, *axes in rows if offset is not None]


def _unix(stamps: pd.Series) -> pd.Series:
    return (stamps + np.where(stamps >= _FIRST_DATE, _EPOCH, 0)).round(3)

"""PX4 ULog flight logs, through pyulog.

Fixes need a fix type of 2 or more. Of several receivers, the first that has a fix for at least half as long as any
other is read; `--topic sensor_gps/1` chooses. `sensor_combined` is the IMU.
"""

import io
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import pandas as pd

from navfilter.core.errors import import_extra
from navfilter.core.tables import Quality
from navfilter.io.cleaning.alignment import to_fix_clock
from navfilter.io.log import NO_FIX, NO_TIME, Log
from navfilter.io.source import Source
from navfilter.io.tabular.column_names import DEGREE, SIGMA_PER_ACCURACY

# Best first: the autopilot's choice of receiver, and then each one's own reports.
_GPS_TOPICS = ("vehicle_gps_position", "vehicle_gnss", "sensor_gps", "sensor_gnss")
# Our columns, with the field and its units per ours in each generation of PX4.
_FIELDS: dict[str, dict[str, float]] = {
    "lat": {"lat": 1e7, "latitude_deg": 1, "latitude": 1},
    "lon": {"lon": 1e7, "longitude_deg": 1, "longitude": 1},
    "height": {"alt": 1e3, "altitude_msl_m": 1, "altitude_msl": 1},
    "sigma": {"eph": 1 / SIGMA_PER_ACCURACY},
    "hdop": {"hdop": 1},
    "satellites": {"satellites_used": 1},
    "speed": {"vel_m_s": 1, "ground_speed": 1},
    "course": {"cog_rad": DEGREE, "course": DEGREE},
}
_IMU_TOPIC = "sensor_combined"
_TOPICS = [*_GPS_TOPICS, _IMU_TOPIC]
_QUALITIES = {  # by fix_type
    2: Quality.PLAIN,
    3: Quality.PLAIN,
    4: Quality.DIFFERENTIAL,
    5: Quality.RTK_FLOAT,
    6: Quality.RTK_FIXED,
    8: Quality.DEAD_RECKONED,  # "extrapolated"
}


def read(source: Source, log: Log) -> None:
    pyulog = import_extra("pyulog", "ulog", f"{log.name}: reading a ULog")
    try:
        with redirect_stdout(io.StringIO()), source.path.open("rb") as file:  # pyulog prints its complaints
            flight = pyulog.ULog(file, _TOPICS)
        if flight.file_corruption:
            log.notes.append("is damaged in places, and the messages there are skipped")
        _fill({(topic.name, topic.multi_id): topic.data for topic in flight.data_list}, log)
    except Exception as error:  # pyulog has no error class of its own
        raise log.error(f"is a ULog that is cut short or damaged ({type(error).__name__}: {error})") from error


def _fill(topics: dict[tuple[str, int], dict[str, Any]], log: Log) -> None:
    names = ", ".join(dict.fromkeys(name for name, _ in topics))
    log.holds = f"the topics {names}" if topics else f"none of {', '.join(_TOPICS)}"
    imu = None
    if (_IMU_TOPIC, 0) in topics:
        try:
            imu = _imu(pd.DataFrame(topics[_IMU_TOPIC, 0], dtype=float))
        except KeyError as error:
            log.notes.append(f"{_IMU_TOPIC} is left out: it has no field {error}")
    if (gps := _choose_receiver(topics, log)) is not None:
        has_fix = gps["fix_type"] >= 2
        log.skipped[NO_FIX] += int((~has_fix).sum())
        gps = gps[has_fix]
        dated = gps["time_utc_usec"] > 0
        if dated.any():
            log.skipped[NO_TIME] += int((~dated).sum())
            gps = gps[dated]
        elif len(gps):
            log.notes.append("its fixes have no UTC time, so time is seconds since the autopilot started")
        arrived = gps["timestamp"].to_numpy() / 1e6
        time = gps["time_utc_usec"].to_numpy() / 1e6 if dated.any() else arrived
        log.tables["gps"] = _fixes(gps).assign(time=time)
        if imu is not None and len(gps):
            ticks = imu["time"].to_numpy()
            imu["time"] = to_fix_clock(ticks, np.searchsorted(arrived, ticks) - 1, time - arrived).round(6)
    if imu is not None:
        log.tables["imu"] = imu


def _choose_receiver(topics: dict[tuple[str, int], dict[str, Any]], log: Log) -> pd.DataFrame | None:
    """The first that has a fix for at least half as long as any other."""
    receivers = {}
    for name, instance in sorted(topics.keys() - {(_IMU_TOPIC, 0)}, key=lambda key: (_TOPICS.index(key[0]), key[1])):
        fields = {field.removeprefix("receiver."): cells for field, cells in topics[name, instance].items()}
        label = f"{name}/{instance}" if instance else name
        if {"timestamp", "fix_type"} <= fields.keys() and fields.keys() & _FIELDS["lat"].keys():
            receivers[label] = pd.DataFrame({"time_utc_usec": 0} | fields, dtype=float)
        elif name != _IMU_TOPIC:
            log.notes.append(f"{label} is left out: it has no position or fix type")
    asked = {label: gps for label, gps in receivers.items() if label in log.options.topics}
    if log.options.topics and not asked:
        log.notes.append(f"has no receiver named by --topic, only {', '.join(receivers) or 'none'}")
    if not receivers:
        return None
    seconds = {label: (gps["timestamp"][gps["fix_type"] >= 2] // 1e6).nunique() for label, gps in receivers.items()}
    chosen = next(iter(asked), None) or next(label for label in seconds if 2 * seconds[label] >= max(seconds.values()))
    if not asked and ("/" in "".join(receivers) or chosen != next(iter(receivers))):
        others = " or ".join(label for label in receivers if label != chosen)
        log.notes += [f"gps is read from {chosen}, not {others}; --topic chooses"] * bool(others)
    return receivers[chosen]


def _fixes(gps: pd.DataFrame) -> pd.DataFrame:
    fixes = pd.DataFrame({"quality": gps["fix_type"].map(_QUALITIES)})
    for column, fields in _FIELDS.items():
        fixes[column] = next((gps[field] / per for field, per in fields.items() if field in gps), np.nan)
    if "vel_ned_valid" in gps:
        fixes.loc[gps["vel_ned_valid"] == 0, ["speed", "course"]] = np.nan
    return fixes


def _imu(sensors: pd.DataFrame) -> pd.DataFrame:
    """PX4's axes are forward, right, down; ours are forward, left, up."""
    columns = {
        letter + axis: sign * sensors[f"{field}[{index}]"]
        for letter, field in (("a", "accelerometer_m_s2"), ("g", "gyro_rad"))
        for index, (axis, sign) in enumerate(zip("xyz", (1, -1, -1), strict=True))
    }
    return pd.DataFrame({"time": sensors["timestamp"] / 1e6} | columns)

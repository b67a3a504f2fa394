"""gpsd's JSON reports, as gpsd_json(5) describes them.

TPV in mode 2 or 3 gives a fix, GST its `sigma`, and SKY the HDOP, satellites and `cn0` of the next 10 s. Reports with
one time make one fix, and the later values win. `eph` is an accuracy, and is left out where it is only HDOP times a
constant. Of several receivers, the first with a fix is read until it has been silent for 10 s. IMU and ATT reports with
a time give m/s² and °/s.
"""

from array import array
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import hypot, isclose, isfinite, isnan, nan, remainder, sqrt
from typing import Any

import numpy as np
import pandas as pd

from navfilter.core.tables import IMU_COLUMNS, Quality
from navfilter.io.log import NO_FIX, NO_TIME, Log, listed
from navfilter.io.source import Source
from navfilter.io.tabular.column_names import DEGREE, SIGMA_PER_ACCURACY
from navfilter.io.tabular.date_text import stamp_seconds
from navfilter.io.tabular.json_lines import objects

SIGNATURE = rb'\{ ?"class": ?"(?:TPV|SKY|ATT|IMU)"'
COLUMNS = ("time", "lat", "lon", "speed", "course", "sigma", "hdop", "satellites", "height", "quality", "cn0")
# By TPV's `status`, which is left out for a plain fix. 6 is GNSS with dead reckoning, and 7 a surveyed position.
_QUALITIES = {
    2: Quality.DIFFERENTIAL,
    3: Quality.RTK_FIXED,
    4: Quality.RTK_FLOAT,
    5: Quality.DEAD_RECKONED,
    7: Quality.MANUAL,
    8: Quality.SIMULATED,
}
_IMU_SCALES = {f"{sensor}_{axis}": scale for sensor, scale in (("acc", 1), ("gyro", DEGREE)) for axis in "xyz"}
_EPH_PER_HDOP, _DIFFERENTIAL_EPH_PER_HDOP = 19.0, 4.75  # m, gpsd's guess where the receiver states no error
_STALE = 10.0  # s after which a sky view is forgotten, and a silent receiver gives way to another


@dataclass(slots=True)
class Epoch:
    """What the reports with one time stamp say. gpsd sends a TPV again whenever it knows more."""

    time: float
    values: dict[str, float] = field(default_factory=dict)
    reports: list[str] = field(default_factory=list)

    def row(self) -> list[float]:
        values = self.values | {"time": self.time, "sigma": self.values.get("gst", self.values.get("sigma", nan))}
        return [values.get(name, nan) for name in COLUMNS]


def read(source: Source, log: Log) -> None:
    fixes, imu = array("d"), array("d")

    def keep(epoch: Epoch) -> None:
        if "lat" in epoch.values:
            fixes.extend(epoch.row())

    reports = Reports(log, keep, imu.extend)
    for first, block in source.blocks():
        reports.take(block, first)
    keep(reports.epoch)
    for name, values, columns in (("gps", fixes, COLUMNS), ("imu", imu, IMU_COLUMNS)):
        log.tables[name] = pd.DataFrame(np.reshape(values, (-1, len(columns))), columns=columns)
    log.holds = f"the gpsd reports {listed(reports.classes)}"


def _number(report: dict[str, Any], *keys: str) -> float:
    """Of the first key that has one."""
    for key in keys:
        if isinstance(value := report.get(key), int | float) and abs(value) < 1e300:
            return float(value)
    return nan


def _time(report: dict[str, Any]) -> float:
    stamp = report.get("time")
    seconds = stamp_seconds(stamp[:40], "ymd") if isinstance(stamp, str) else _number(report, "time")
    return round(seconds, 6) if isfinite(seconds) else nan


class Reports:
    def __init__(self, log: Log, on_close: Callable[[Epoch], None], on_imu: Callable[[Sequence[float]], None]) -> None:
        self.epoch = Epoch(nan)
        self.classes: Counter[str] = Counter()
        self._log, self._on_close, self._on_imu = log, on_close, on_imu
        self._device, self._last_fix = None, nan
        self._sky: dict[str, tuple[float, float]] = {}  # each value, and the time of the fix before it

    def take(self, block: bytes, first_line: int) -> None:
        handlers = {"TPV": self._tpv, "SKY": self._sky_view, "GST": self._gst, "ATT": self._imu, "IMU": self._imu}
        for _, report in objects(block, first_line, self._log):
            kind = str(report.get("class"))
            self.classes[kind if kind in handlers else "other"] += 1
            if kind in handlers:
                handlers[kind](report)

    def _is_from_another(self, report: dict[str, Any]) -> bool:
        return not isnan(self._last_fix) and report.get("device") != self._device

    def _add(self, kind: str, time: float, values: dict[str, float]) -> None:
        if time != self.epoch.time:
            self._on_close(self.epoch)
            self.epoch = Epoch(time)
        if len(self.epoch.reports) < 16:  # a receiver's clock may stand still
            self.epoch.reports.append(f"{kind} {len(self.epoch.reports)}")
        self.epoch.values |= {name: value for name, value in values.items() if not isnan(value)}

    def _tpv(self, report: dict[str, Any]) -> None:
        time, lat, lon = _time(report), _number(report, "lat"), _number(report, "lon")
        if not _number(report, "mode") >= 2 or isnan(lat + lon):
            self._log.skipped[NO_FIX] += 1
        elif isnan(time):
            self._log.skipped[NO_TIME] += 1
        elif self._is_from_another(report) and abs(time - self._last_fix) < _STALE:
            self._log.skipped["report with another receiver's fix"] += 1
        else:
            self._device, self._last_fix = report.get("device"), time
            self._sky = {name: (value, time if isnan(at) else at) for name, (value, at) in self._sky.items()}
            values = {name: value for name, (value, at) in self._sky.items() if abs(time - at) < _STALE}
            quality = _QUALITIES.get(_number(report, "status"), Quality.PLAIN)  # type: ignore[call-overload]
            values |= {
                "lat": lat,
                "lon": lon,
                "height": _number(report, "altMSL", "alt", "altHAE"),
                "speed": _number(report, "speed"),
                "course": _number(report, "track"),
                "sigma": _stated_error(_number(report, "eph"), values.get("hdop", nan), quality) * SIGMA_PER_ACCURACY,
                "quality": quality,
            }
            self._add("TPV", time, values)

    def _gst(self, report: dict[str, Any]) -> None:
        sigma, time = hypot(_number(report, "lat"), _number(report, "lon")) / sqrt(2), _time(report)
        is_late = 0 < self.epoch.time - time < _STALE
        if not (isnan(sigma + time) or is_late or self._is_from_another(report)):
            self._add("GST", time, {"gst": sigma})

    def _sky_view(self, report: dict[str, Any]) -> None:
        if self._is_from_another(report):
            return
        values = {"hdop": _number(report, "hdop"), "satellites": _number(report, "uSat")}
        if isinstance(listing := report.get("satellites"), list):
            satellites = [satellite for satellite in listing if isinstance(satellite, dict)]
            if isnan(values["satellites"]):
                values["satellites"] = sum(satellite.get("used") is True for satellite in satellites)
            if levels := [level for satellite in satellites if (level := _number(satellite, "ss")) > 0]:
                values["cn0"] = sum(levels) / len(levels)
        self._sky |= {name: (value, nan) for name, value in values.items() if not isnan(value)}

    def _imu(self, report: dict[str, Any]) -> None:
        row = [_time(report), *(_number(report, key) * scale for key, scale in _IMU_SCALES.items())]
        if not self._log.wants("imu") or all(map(isnan, row[1:])):
            return
        if any(map(isnan, row)):
            self._log.skipped["IMU report without a time and all six axes"] += 1
        else:
            self._on_imu(row)


def _stated_error(eph: float, hdop: float, quality: Quality) -> float:
    """NaN for an `eph` that is only HDOP, which receivers give to hundredths, times gpsd's constant."""
    factors = (_EPH_PER_HDOP,) if quality == Quality.PLAIN else (_EPH_PER_HDOP, _DIFFERENTIAL_EPH_PER_HDOP)
    is_guess = any(
        abs(remainder(eph, each / 100)) < 6e-4 or isclose(eph, hdop * each, rel_tol=0.01) for each in factors
    )
    return nan if is_guess else eph

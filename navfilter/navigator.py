"""The filter for live use."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from operator import itemgetter
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from navfilter.core.config import Method, make_config
from navfilter.core.errors import InputError
from navfilter.core.tables import IMU_COLUMNS, ODOMETRY_COLUMNS, PSEUDORANGE_COLUMNS
from navfilter.engine.loading.selected_ranges import RangeSelection
from navfilter.engine.stream.feed import Feed, typed
from navfilter.engine.track_columns import COLUMNS
from navfilter.estimation.frontend.timeline import FIX_FIELDS
from navfilter.gnss.selection import Selector

LARGEST = 1e12  # of any number in a sample


@dataclass(frozen=True)
class Estimate:
    """A row of [the track](track.md), less `heading_observable`, `gps_delay` and `satellites`. An empty cell is
    None."""

    time: float
    lat: float
    lon: float
    east: float
    north: float
    heading: float
    speed: float
    radius95: float
    fix: str
    breakdown: int | None
    tolerated_fixes: int | None
    flagged_fixes: int
    gyro_bias: float | None
    speed_scale: float | None
    rejected_satellites: int
    satellite_breakdown: int | None
    protection: float | None
    tolerated_satellites: int | None = None
    breakdown_exact: int | None = None
    height: float | None = None
    vertical_protection: float | None = None
    solution: str = "receiver"


_estimated = itemgetter(*(COLUMNS.index(field.name) for field in fields(Estimate)))


class Navigator:
    """Takes samples as they arrive, in constant memory, and gives the same numbers as `replay`. It is not thread-safe.

    Times are seconds, and samples may be [a little late](live.md#clocks). Of two with the same time, the first counts.
    If the sensors contradict each other beyond what the filter can compute, it starts again and warns.
    The keywords are as for `replay`, except that a live track cannot be smoothed.
    """

    def __init__(
        self,
        method: Method | None = None,
        *,
        mask: float | None = None,
        systems: str | None = None,
        exclude: str | Sequence[str] | None = None,
        config: str | PathLike[str] | None = None,
        **settings: Any,
    ) -> None:
        self._selection, self._has_gnss = RangeSelection(Selector(mask, systems, exclude)), False
        self._feed = Feed(make_config(config, method=method, **settings), keep_rows=False)

    def add_odometry(self, time: float, speed: float, yaw_rate: float | None = None) -> None:
        """m/s, negative in reverse, and rad/s counter-clockwise. With an IMU the yaw rate may be left out."""
        self._feed.add_odometry(_numbers("odometry", ODOMETRY_COLUMNS, (time, speed, yaw_rate), required=2))

    def add_imu(self, time: float, ax: float, ay: float, az: float, gx: float, gy: float, gz: float) -> None:
        """Specific force in m/s², gravity included, and angular rate in rad/s, in the sensor's right-handed axes."""
        self._feed.add_imu(_numbers("imu", IMU_COLUMNS, (time, ax, ay, az, gx, gy, gz), required=7))

    def add_fix(
        self,
        time: float,
        lat: float,
        lon: float,
        sigma: float | None = None,
        *,
        speed: float | None = None,
        course: float | None = None,
        hdop: float | None = None,
        satellites: float | None = None,
        height: float | None = None,
        quality: float | None = None,
    ) -> None:
        """Degrees, and whatever else the receiver says: `sigma` in m per axis, `course` in degrees from north.

        `height` is in metres, and `quality` is the number in NMEA's GGA sentence.
        """
        values = time, lat, lon, speed, course, sigma, hdop, satellites, height, quality
        row = _numbers("fix", FIX_FIELDS, values, required=3)
        if abs(row[1]) > 90 or abs(row[2]) > 360 or row[1] == row[2] == 0:
            raise InputError(f"fix at {row[0]:.3f} s: {row[1]:g}, {row[2]:g} is not a position")
        self._feed.add_fix(row)
        self._has_gnss = True

    def add_heading(self, time: float, degrees: float, sigma: float) -> None:
        """The way that the vehicle points, clockwise from true north, and its standard deviation in degrees.

        It may come from a dual antenna, a compass or a known start. `msod` and `lss` do not use it.
        """
        time, degrees, sigma = _numbers("heading", ("time", "degrees", "sigma"), (time, degrees, sigma), required=3)
        if sigma <= 0:
            raise InputError(f"heading at {time:.3f} s: sigma must be above 0, not {sigma:g}")
        self._feed.add_aiding("heading", time, degrees, 0.0, sigma)

    def add_pseudoranges(self, epoch: pd.DataFrame) -> None:
        """All satellites of one time, with [the columns of the CSV](formats.md#corrected-ranges). No fix is needed."""
        if missing := [name for name in PSEUDORANGE_COLUMNS if name not in epoch]:
            raise InputError(f"pseudoranges: no column {', '.join(missing)}")
        if epoch["time"].nunique() != 1:
            raise InputError("pseudoranges: give the rows of exactly one time")
        places = epoch[["time", "sat_x", "sat_y", "sat_z"]].to_numpy(float)
        values = epoch.reindex(columns=["pseudorange", "rate", "sat_vx", "sat_vy", "sat_vz"]).to_numpy(float)
        measured = np.isfinite(values[:, 0]) | (np.isfinite(values[:, 1]) & ~np.isnan(values[:, 2:]).any(axis=1))
        if not np.isfinite(places).all() or not measured.all():
            raise InputError(f"pseudoranges at {places[0, 0]:.3f} s: a value is not finite")
        self._feed.add_pseudoranges(self._selection.split(epoch)[0])
        self._has_gnss = True

    def estimate(self, time: float | None = None) -> Estimate | None:
        """The state at `time`, by default that of the newest sample, from the samples up to it. None before a fix.

        `time` may lie up to two seconds in the past. Asking changes nothing in later estimates. One at the newest fix
        costs least: one between fixes steps a copy of the filter, and a sample older than the last estimate sends it
        back to a checkpoint. The first estimate on a new installation compiles.
        """
        row = self._feed.row_at(None if time is None else _numbers("estimate", ("time",), (time,), required=1)[0])
        return None if row is None else Estimate(*_estimated(typed(row)))

    @property
    def warnings(self) -> list[str]:
        """What has been found wrong with the samples so far, a line each."""
        selector = self._selection.selector
        misfits = filter(None, [selector.fault(), *selector.warnings()]) if self._has_gnss else ()
        return [*self._feed.warnings, *(f"pseudoranges: {line}" for line in misfits)]


def _numbers(sample: str, names: tuple[str, ...], values: tuple[Any, ...], required: int) -> list[float]:
    """The first `required` values may not be missing."""
    row: list[float] = []
    for value in values:
        try:
            number = math.nan if value is None else float(value)
        except (TypeError, ValueError):
            raise InputError(f"{sample}: {names[len(row)]} must be a number, not {value!r}") from None
        if not -LARGEST <= number <= LARGEST and (len(row) < required or not math.isnan(number)):
            raise InputError(f"{sample}: {names[len(row)]} must be finite, not {value!r}")
        row.append(number)
    return row

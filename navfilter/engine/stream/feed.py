"""Live samples in, rows of the track out. `Navigator` and `navfilter live` are built on it."""

import cmath
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from navfilter.core.config import Config
from navfilter.core.errors import InputError
from navfilter.core.geodesy import LocalFrame
from navfilter.core.numerics.copying import clone
from navfilter.engine.sensor_warnings import sensor_warnings
from navfilter.engine.stream.checkpoints import GNSS, Rewinder, Row
from navfilter.engine.stream.synchronisation import FAR, LATENESS, Clocks, Held
from navfilter.engine.track_columns import COLUMNS, COUNTS, FIX_LABELS, SATELLITE_COUNTS, SOLUTIONS
from navfilter.estimation.frontend.range_table import RangeTable
from navfilter.estimation.frontend.timeline import FIX_FIELDS, TICK, TICK_SLACK
from navfilter.estimation.models import measurements  # noqa: F401 (its models take the channels)
from navfilter.estimation.models.steps import AIDING_NAMES

LEAST_SPEED = 2.0  # m/s; slower, the fixes cannot tell a pause from a clock that was set forward
_HEIGHT = FIX_FIELDS.index("height")
_NUMBERS = re.compile(r"\d[\d,.]*")


class Feed:
    """Keeps a constant amount of memory, as long as its rows are taken.

    `arrival` is `time.monotonic()` at receipt, or None where that means nothing, as for a file.
    """

    def __init__(self, config: Config, keep_rows: bool = True) -> None:
        if config.smooth:
            raise InputError("smooth: needs the whole log, so it is for replay and not for live use")
        self._delay, self._protection = config.gps_delay or 0.0, config.protection
        self._rewinder, self._range_table = Rewinder(config, keep_rows), RangeTable("pseudoranges")
        slack = abs(self._delay) + self._rewinder.pipeline.timeline.same_epoch + 1e-3
        self._clocks = Clocks(slack, self._accept, self._drove_on)
        self._seen: set[str] = set()
        self._unusable: Counter[str] = Counter()
        self._has_height = False
        self._epoch = -math.inf  # the newest of the fixes and ranges
        self._epoch_lag = 0.0  # s by which the motion data was ahead of it
        self._offsets = [(-math.inf, 0.0)]  # of the receiver's clock, and from when each holds
        self._told: set[str] = set()
        self._told_at = -math.inf
        self._untold = 0  # samples since then

    def add_fix(self, row: Sequence[float], arrival: float | None = None) -> None:
        """Values of FIX_FIELDS, NaN where unknown."""
        sample = [*row, *[math.nan] * (len(FIX_FIELDS) - len(row))]
        sample[-1] = float(sample[-1] > 0)
        if not (abs(sample[1]) <= 90 and math.isfinite(sample[2])):
            self._unusable["fixes"] += 1
            return
        self._has_height = self._has_height or not math.isnan(sample[_HEIGHT])
        self._add("fixes", sample[0] - self._delay, sample, arrival)

    def add_odometry(self, rows: ArrayLike, arrival: float | None = None) -> None:
        """One row or many, of time, speed and yaw rate."""
        for row in _listed(rows):
            self._add("odometry", row[0], row, arrival)

    def add_imu(self, rows: ArrayLike, arrival: float | None = None) -> None:
        """One row or many, of time, specific force and angular rate."""
        for row in _listed(rows):
            if math.isnan(sum(row)):
                self._unusable["imu"] += 1
            else:
                self._add("imu", row[0], row, arrival)

    def add_aiding(self, name: str, time: float, first: float, second: float, sigma: float) -> None:
        """A sample for the measurement model that took the channel `name`."""
        self._add(name, time, [time, AIDING_NAMES.index(name), first, second, sigma], None)

    def add_pseudoranges(self, table: pd.DataFrame, arrival: float | None = None) -> None:
        """One whole epoch or many."""
        if len(table):
            ranges = self._range_table.records(table)
            for epoch in np.split(ranges, np.flatnonzero(np.diff(ranges["time"])) + 1):
                self._add("pseudoranges", float(epoch["time"][0]) - self._delay, epoch, arrival)

    def rows(self, until: float | None = None) -> list[dict[str, Any]]:
        """The track's rows up to `until` that have not been returned, with `replay`'s columns and None for empty.

        By default that is the newest epoch, or in an outage the ticks that motion data has passed. Infinity ends a log.
        """
        clocks = self._clocks
        if until is None:
            until, passed = self._epoch, clocks.newest - self._epoch_lag
            if passed > until + TICK + TICK_SLACK > -math.inf:
                until += TICK * math.floor((passed - until - TICK_SLACK) / TICK) + TICK_SLACK + 1e-6
                until = min(until, passed)
        else:
            if until == math.inf:
                clocks.end_pause()
            until = min(until + clocks.offset, clocks.newest + TICK_SLACK + 1e-6)
        return [self._named(row) for row in self._rewinder.rows(until)]

    def row_at(self, time: float | None = None) -> Row | None:
        """The values of COLUMNS at `time`, by default that of the newest sample. It changes no later row."""
        clocks, rewinder = self._clocks, self._rewinder
        steady = clocks.newest if time is None else time + clocks.offset
        if steady <= clocks.settled and time is not None:
            raise InputError(f"estimate: {time:.3f} s is more than {LATENESS:g} s before the newest sample")
        if (time is None or steady > clocks.newest + FAR) and (held := clocks.after_pause()):
            rewinder = clone(rewinder)
            for sensor, offset, one in held:
                rewinder.add(sensor, *self._shifted(sensor, offset, one.sample))
            steady = held[-1][1] + held[-1][2].stamp if time is None else steady
        row = rewinder.row_at(steady)
        return row and [row[0] - clocks.offset, *row[1:]]

    @property
    def warnings(self) -> list[str]:
        """What has been found wrong with the samples so far, a line each."""
        rewinder = self._rewinder
        rewinder.catch_up()
        found = [*self._clocks.warnings(), *self._range_table.warnings()]
        found += [f"{sensor}: left out {count} samples that lack a value" for sensor, count in self._unusable.items()]
        if rewinder.restarts:
            found.append(
                f"the sensors contradicted each other beyond what the filter can compute {rewinder.restarts} times, "
                f"first at time {rewinder.first_divergence - self._clocks.offset:.3f} s; it started again"
            )
        return [
            *found,
            *sensor_warnings(rewinder.pipeline, {name: name for name in self._seen}, self._range_table.systems),
        ]

    def new_warnings(self) -> list[str]:
        """Those that differ from all returned before in more than their numbers. It looks about once a second."""
        if self._clocks.settled == self._told_at and self._untold < 100:
            return []
        self._told_at, self._untold = self._clocks.settled, 0
        kinds = {_NUMBERS.sub("", warning): warning for warning in self.warnings}
        new = [warning for kind, warning in kinds.items() if kind not in self._told]
        self._told.update(kinds)
        return new

    def _add(self, sensor: str, stamp: float, sample: Any, arrival: float | None) -> None:
        clocks, settled = self._clocks, self._clocks.settled
        self._untold += 1
        clocks.add(sensor, stamp, sample, arrival)
        if clocks.settled != settled:
            self._rewinder.settle(clocks.settled - self._rewinder.pipeline.timeline.same_epoch)

    def _accept(self, sensor: str, offset: float, sample: Any) -> None:
        time, sample = self._shifted(sensor, offset, sample) if offset or sensor in GNSS else (sample[0], sample)
        self._seen.add(sensor)
        self._rewinder.add(sensor, time, sample)
        if sensor in GNSS and time > self._epoch:
            self._epoch, self._epoch_lag = time, max(self._clocks.newest - time, 0.0)
            if self._clocks.offset != self._offsets[-1][1]:
                self._offsets = [*self._offsets[-15:], (time, self._clocks.offset)]

    def _shifted(self, sensor: str, offset: float, sample: Any) -> tuple[float, Any]:
        """A sample's steady time, and the sample with its stamp moved by `offset`."""
        if sensor == "pseudoranges":
            sample = sample.copy()
            sample["time"] += offset
            return float(sample["time"][0]) - self._delay, sample
        if offset:
            sample = [sample[0] + offset, *sample[1:]]
        return sample[0] - self._delay * (sensor == "fixes"), sample

    def _drove_on(self, fixes: list[Held], offset: float) -> bool:
        values = self._rewinder.last_row(self._clocks.newest)
        if values is None or (row := dict(zip(COLUMNS, values, strict=True)))["speed"] < LEAST_SPEED:
            return False
        stamps, lat, lon = np.array([(fix.stamp, *fix.sample[1:3]) for fix in fixes]).T
        driven = row["speed"] * (stamps + offset - row["time"])
        errors = LocalFrame(row["lat"], row["lon"]).to_plane(lat, lon)
        errors -= driven * cmath.exp(1j * math.radians(90 - row["heading"]))
        return bool(np.median(abs(errors) - driven / 2) < 3 * row["radius95"])

    def _named(self, values: Row) -> dict[str, Any]:
        row: dict[str, Any] = dict(zip(COLUMNS, typed(values), strict=True))
        row["time"] -= next((offset for since, offset in self._offsets[::-1] if values[0] >= since - 1e-6), 0.0)
        if "pseudoranges" not in self._seen:
            for name in SATELLITE_COUNTS if self._has_height else (*SATELLITE_COUNTS, "height"):
                del row[name]
        if not self._protection:
            del row["protection"]
        if not (self._protection and "pseudoranges" in self._seen):
            del row["vertical_protection"]
        return row


_TYPES = [int if name in COUNTS + SATELLITE_COUNTS else float for name in COLUMNS]
_FIX, _SOLUTION = COLUMNS.index("fix"), COLUMNS.index("solution")


def typed(values: Row) -> list[Any]:
    """A row with whole counts, words for `fix` and `solution`, and None for what is empty."""
    row: list[Any] = [kind(value) if value == value else None for kind, value in zip(_TYPES, values, strict=True)]
    row[_FIX], row[_SOLUTION] = FIX_LABELS[int(values[_FIX])], SOLUTIONS[int(values[_SOLUTION])]
    return row


def _listed(rows: Any) -> list[list[float]]:
    if type(rows) is list and rows and type(rows[0]) is float:
        return [rows.copy()]
    listed: list[list[float]] = np.array(rows, float, ndmin=2).tolist() if len(rows) else []
    return listed

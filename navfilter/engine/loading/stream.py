"""Raw measurements, corrected an epoch at a time with the ephemerides that have come so far."""

from collections.abc import Iterator, Sequence
from math import nan

import numpy as np
import pandas as pd

from navfilter.core.geodesy import enu_axes, to_ecef
from navfilter.core.numerics.arrays import Floats, Records
from navfilter.engine.loading.base_stream import BaseStream
from navfilter.engine.loading.raw_gnss import UNKNOWN_DELAY, range_table, satellites_left_out, unix_time
from navfilter.engine.loading.selected_ranges import RangeSelection
from navfilter.gnss.corrections import COLUMNS, Corrector, LeftOut
from navfilter.gnss.dilution import horizontal_dilution
from navfilter.gnss.ephemerides import Ephemerides
from navfilter.gnss.records import Navigation
from navfilter.gnss.rtk.solver import ERROR_COLUMNS
from navfilter.gnss.single_point import line_of_sight, solve_epochs
from navfilter.io.formats.ubx.subframes import IDENTITY
from navfilter.io.log import Log
from navfilter.io.streams.batches import MEASURED_FIELDS
from navfilter.io.streams.raw import RawEpoch

_MOST_EPHEMERIDES = 1000  # of each kind, the latest to arrive: some hours' worth
_POSITION = ["sat_x", "sat_y", "sat_z"]
_TIMEOUT = 60.0  # s, in which every satellite sends its ephemeris


class RangeStream:
    def __init__(self, log: Log, given: Sequence[Navigation], base: BaseStream | None = None) -> None:
        self._log, self._given, self._heard = log, given, Navigation()
        self.selector = log.options.selector()
        self._corrector = Corrector(Ephemerides([self._heard, *given]), self.selector)
        self._selection = RangeSelection(self.selector)
        self._first_time, self._has_solved = nan, False
        self._told, self._base = LeftOut(), base
        if base:
            base.serve(self, log)
        self._waiting_since: dict[int, float] = {}  # of the satellites that lack an ephemeris

    def navigation(self) -> Sequence[Navigation]:
        return [self._heard, *self._given]

    def date(self) -> float | None:
        return None

    def add_ranges(self, ranges: pd.DataFrame) -> Iterator[RawEpoch]:
        kept = self._selection.split(ranges)[0]
        if kept.empty:
            return
        fixes = {fix[0]: fix[None] for fix in solve_epochs(kept).reindex(columns=MEASURED_FIELDS).to_numpy(float)}
        for time, epoch in kept.groupby("time"):
            yield _epoch(time, epoch, epoch[_POSITION].to_numpy(float).T, fixes.get(time), {})

    def add_epoch(self, block: Records) -> RawEpoch | None:
        self._corrector.expect(block)
        if self._base:
            self._base.prepare(block, self._corrector)
        if len(self._corrector.ephemerides.toe):
            columns, solved, _ = self._corrector.correct(block)
            self._report_left_out(float(block["time"][0]))
            if len(columns["time"]):
                self._has_solved = True
                solved = self._base.improve(solved, self._corrector) if self._base else solved
                time = float(unix_time(solved["time"])[0])
                fix = np.array([[time, *(solved.get(name, [nan])[0] for name in MEASURED_FIELDS[1:])]])
                ranges = range_table({name: values.astype(COLUMNS[name]) for name, values in columns.items()})
                satellites = np.array([columns[name] for name in _POSITION])
                details = {name: float(solved[name][0]) for name in ("age", *ERROR_COLUMNS) if name in solved}
                return _epoch(time, ranges, satellites, fix, details)
        time = float(unix_time(block["time"][:1])[0])
        self._first_time = min(time, self._first_time)
        self._log.skipped_raw["raw epoch without a position"] += 1
        if not self._has_solved and time > self._first_time + _TIMEOUT and not self.selector.fault():
            self._log.notes.append(
                "its raw GNSS data gives no position yet; turn on ephemerides (RXM-SFRBX), or give --nav"
            )
        return RawEpoch(time)

    def _report_left_out(self, time: float) -> None:
        """Name each satellite once. One that has just risen is first given the time to send its ephemeris."""
        now, told, self._corrector.left_out = self._corrector.left_out, self._told, LeftOut()
        self._log.skipped_raw[UNKNOWN_DELAY] += now.unknown_delays
        self._waiting_since = {number: self._waiting_since.get(number, time) for number in now.no_ephemeris}
        overdue = {number for number, since in self._waiting_since.items() if time > since + _TIMEOUT}
        new = LeftOut(
            overdue - told.no_ephemeris, now.unhealthy - told.unhealthy, now.unhealthy_signal - told.unhealthy_signal
        )
        if note := satellites_left_out(new):
            self._log.note_raw(note)
            told.no_ephemeris |= new.no_ephemeris
            told.unhealthy |= new.unhealthy
            told.unhealthy_signal |= new.unhealthy_signal

    def hear(self, new: Navigation) -> None:
        old = self._heard
        klobuchar = old.klobuchar if new.klobuchar is None else new.klobuchar
        self._heard = Navigation(_joined(old.kepler, new.kepler), _joined(old.glonass, new.glonass), klobuchar)
        if self._heard.kepler is not old.kepler or self._heard.glonass is not old.glonass:
            self._corrector.ephemerides = Ephemerides([self._heard, *self._given])
        elif klobuchar is not None:
            self._corrector.ephemerides.klobuchar = klobuchar


def _epoch(
    time: float, ranges: pd.DataFrame, satellites: Floats, fix: Floats | None, details: dict[str, float]
) -> RawEpoch:
    if fix is None or not np.isfinite(fix[0, 1]):
        return RawEpoch(time, ranges)
    lat, lon, height = (fix[:, MEASURED_FIELDS.index(name)] for name in ("lat", "lon", "height"))
    sight = enu_axes(lat[0], lon[0]) @ line_of_sight(satellites, to_ecef(lat, lon, height).T)[0]
    hdop = float(horizontal_dilution(sight, np.zeros(len(ranges), np.int64), 1)[0])
    return RawEpoch(time, ranges, fix, details | {"time": time, "hdop": hdop})


def _joined(old: Records, new: Records) -> Records:
    """`old` itself if there is nothing new. Satellites repeat an ephemeris twice a minute."""
    keys = [name for name in IDENTITY if name in (old.dtype.names or ())]
    unseen = [not np.all([old[key] == record[key] for key in keys], axis=0).any() for record in new]
    return np.concatenate([old, new[unseen]])[-_MOST_EPHEMERIDES:] if any(unseen) else old

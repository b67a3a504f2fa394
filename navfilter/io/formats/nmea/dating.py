"""From NMEA epochs to fixes: give each its day, and the VTG that belongs to it.

One date anywhere dates the whole log; with none, time counts from the first midnight. Dates are kept as written, even
after a missed week rollover, unless they jump in mid-log.
VTG has no time. One between two epochs goes to the later if the receiver has been seen to send it ahead of the
position. The steps between the fixes overrule that once they fit the other reading twice as well.
"""

from collections import deque
from dataclasses import dataclass, field
from math import isfinite, isnan, nan
from time import time as now

import numpy as np

from navfilter.core.dates import DAY, WEEK, WEEK_ROLLOVER, days_passed, iso_text, rollover_note
from navfilter.core.numerics.arrays import Floats
from navfilter.io.log import NO_FIX, Log

COLUMNS = ("time", "lat", "lon", "speed", "course", "sigma", "hdop", "satellites", "height", "quality", "cn0")
_FIRST_WEEK_ROLLOVER = 935280000  # 1999-08-22


@dataclass(slots=True)
class Epoch:
    """What the sentences with one time stamp say."""

    seconds: float  # since midnight
    midnight: float = nan  # Unix time
    lat: float = nan
    lon: float = nan
    height: float = nan
    sigma: float = nan
    quality: float = nan  # GGA's
    mode: float = nan  # the same from a mode letter; older receivers write D there for RTK too
    hdop: float = nan
    gsa_hdop: float = nan
    satellites: float = nan
    cn0_sum: float = 0.0
    cn0_count: float = 0.0
    speed: float = nan
    course: float = nan
    # From the VTG sentences between this epoch and its neighbours.
    speed_before: float = nan
    course_before: float = nan
    speed_after: float = nan
    course_after: float = nan
    vtg_leads: bool = False  # going by the order of sentences
    addresses: list[bytes] = field(default_factory=list)
    untimed: set[bytes] = field(default_factory=set)  # the kinds of sentence without a time that came after it began

    @property
    def best_hdop(self) -> float:
        return self.gsa_hdop if isnan(self.hdop) else self.hdop

    def suggest_date(self, clock: float) -> None:
        """Take the day from a Unix time that is near this epoch, unless it has one."""
        if isnan(self.midnight) and not isnan(clock):
            midnight = round((clock - self.seconds) / DAY) * DAY
            if abs(midnight + self.seconds - clock) < 3600:
                self.midnight = midnight

    def set_solution(self, satellites: float, hdop: float, height: float) -> None:
        if isnan(self.satellites) or satellites > self.satellites:  # GGA stops counting at 12; GNS does not
            self.satellites = satellites
        if isnan(self.hdop):
            self.hdop = hdop
        if isnan(self.height):
            self.height = height


class FixMaker:
    """Takes the epochs in order, and uses no later one."""

    def __init__(self, log: Log) -> None:
        self.day_zero = nan  # Unix time of the midnight before the first fix
        self._log = log
        self._first_day_zero, self._days, self._seconds = nan, 0, nan
        self._undated = 0  # the latest rows made before there was a date, less those that `date` has seen
        self._recent: deque[tuple[float, Epoch]] = deque(maxlen=2)
        self._if_leading = self._if_trailing = 0.0  # m/s, the summed misfit of each reading of VTG
        self._is_first, self._has_rolled_over = True, False

    def row(self, epoch: Epoch) -> tuple[float, ...]:
        """The values of COLUMNS, or none without a fix. Pass the rows through `date`."""
        if isnan(epoch.lat):
            self._log.skipped[NO_FIX] += 1
            return ()
        self._days += days_passed(epoch.seconds - self._seconds)
        self._seconds = epoch.seconds
        self.take_date(epoch)
        time = epoch.seconds + self._days * DAY
        speed, course = epoch.speed, epoch.course
        if isnan(speed):
            self._weigh_vtg()
            leads = self.vtg_leads(epoch)
            speed = epoch.speed_before if leads else epoch.speed_after
            course = epoch.course_before if leads else epoch.course_after
        self._recent.append((time, epoch))
        if isnan(self.day_zero):
            self._undated += 1
        else:
            time += self.day_zero
        quality = epoch.mode if isnan(epoch.quality) else epoch.quality
        cn0 = epoch.cn0_sum / epoch.cn0_count if epoch.cn0_count else nan
        stated = epoch.sigma, epoch.best_hdop, epoch.satellites, epoch.height, quality, cn0
        return time, epoch.lat, epoch.lon, speed, course, *stated

    def take_date(self, epoch: Epoch) -> None:
        """From the epoch of the latest row."""
        if not isnan(epoch.midnight):
            day_zero = epoch.midnight - self._days * DAY
            if abs(day_zero + WEEK_ROLLOVER - self.day_zero) < WEEK and self.day_zero < now() + DAY:
                if not self._has_rolled_over:
                    self._log.notes.append(rollover_note(epoch.midnight, self.day_zero))
                day_zero, self._has_rolled_over = day_zero + WEEK_ROLLOVER, True
            self.day_zero = day_zero
            if isnan(self._first_day_zero):
                self._first_day_zero = self.day_zero

    def date(self, rows: Floats) -> Floats:
        """Finish all the rows made since the last call. Those from before the first date are given it."""
        time, note = rows[:, 0], ""
        if isnan(self.day_zero):
            time -= DAY * min(time.min(initial=0) // DAY, 0)
            note = "has no date (no usable RMC or ZDA), so time is seconds since midnight UTC"
        else:
            time[: self._undated] += self._first_day_zero
            if len(time) and time[0] < _FIRST_WEEK_ROLLOVER:
                note = f"is dated {iso_text(time[0])[:10]}, as written; the receiver may have missed a week rollover"
        if len(time):
            self._log.notes += [note] * bool(note and self._is_first)
            self._is_first = False
        self._undated = 0
        time[:] = time.round(3)
        return rows

    def vtg_leads(self, epoch: Epoch) -> bool:
        """Whether a VTG between epochs belongs to the later one.

        The order of sentences misleads if the log starts in mid-cycle. It is overruled once the steps between the
        fixes so far fit the other reading far better.
        """
        margin = 1.0  # m/s, summed
        if 2 * self._if_leading + margin < self._if_trailing:
            return True
        return epoch.vtg_leads and not 2 * self._if_trailing + margin < self._if_leading

    def _weigh_vtg(self) -> None:
        """By the two fixes before, so that no epoch depends on a sentence that follows it."""
        if len(self._recent) < 2:
            return
        (start, first), (end, second) = self._recent
        leading, trailing = (first.speed_before + second.speed_before) / 2, (first.speed_after + second.speed_after) / 2
        if isfinite(leading + trailing + first.lat + first.lon + second.lat + second.lon) and start != end:
            from navfilter.core.geodesy import distance

            seen = float(distance(*np.array([[first.lat], [first.lon], [second.lat], [second.lon]]))[0]) / (end - start)
            if isfinite(seen):
                self._if_leading += abs(leading - seen)
                self._if_trailing += abs(trailing - seen)

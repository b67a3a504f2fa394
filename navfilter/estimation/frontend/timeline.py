"""Merges sensors that run at their own rates into one sequence of steps."""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from navfilter.core.config import Config
from navfilter.core.dates import nearest_stamp
from navfilter.core.numerics.arrays import Floats, Records
from navfilter.core.numerics.compiled import kernel
from navfilter.core.numerics.records import blank, joined
from navfilter.estimation.frontend.imu.levelled import Imu
from navfilter.estimation.frontend.plausibility import Limits
from navfilter.estimation.frontend.resampling import Signal, latest, reading_at
from navfilter.estimation.models.steps import RANGE, STEP
from navfilter.estimation.models.tuning import Tuning

FIX_FIELDS = ("time", "lat", "lon", "speed", "course", "sigma", "hdop", "satellites", "height", "quality", "derived")
TICK = 1.0  # s between the steps of an outage
TICK_SLACK = 0.2  # s; a fix this soon after a tick replaces it, so jitter adds no rows
FORGET_EVERY = 5.0  # s
OLDEST_AIDING = 60.0  # s for which a sample waits for a step


class Timeline:
    """A step at every fix and pseudorange epoch, and every second between them while motion data goes on.

    Each sensor's samples must come in order. How they are split between calls makes no difference to the steps.
    """

    def __init__(self, config: Config, tuning: Tuning, imu_first_pass: Imu | None = None) -> None:
        self.delay, self._tuning = config.gps_delay or 0.0, tuning.timeline
        self.imu = Imu(tuning, config.imu_mounting, imu_first_pass)
        self._speed, self._yaw_rate = Signal(1, tuning), Signal(1, tuning)
        self._fixes = np.empty((0, len(FIX_FIELDS)))
        self._ranges = np.empty(0, RANGE)
        self._aiding: list[list[float]] = []
        self._steers_by_fixes = config.method == "adaptive"  # so that wheel speed is of use without a gyro
        self.limits, self.same_epoch = Limits(), tuning.timeline.same_epoch
        self._ranges_taken = 0
        self.early_ranges = 0  # those before there was a position to start from
        self.spikes = 0  # steps whose wheel speed is impossible
        self.last_time = math.nan
        self._next_tick, self._forgotten = math.inf, -math.inf

    def add_fixes(self, rows: Floats) -> None:
        """Rows of FIX_FIELDS, NaN where unknown."""
        known = len(self._fixes)
        self._fixes = np.ascontiguousarray(np.concatenate([self._fixes, rows]))
        if self.delay:
            self._fixes[known:, 0] -= self.delay

    def add_odometry(self, rows: Floats) -> None:
        """Rows of time, speed and yaw rate; either may be NaN."""
        rows = self.limits.samples("odometry", rows)
        self._speed.extend_from(rows, 1)
        self._yaw_rate.extend_from(rows, 2)

    def add_imu(self, rows: Floats) -> None:
        self.imu.extend(self.limits.unfrozen(self.limits.samples("imu", rows)))

    def add_aiding(self, rows: Floats) -> None:
        """Rows of time, channel, two values and a sigma; see `steps.AIDING`."""
        self._aiding = sorted(self._aiding + rows.tolist())

    def add_ranges(self, ranges: Records) -> None:
        ranges = self.limits.ranges(ranges)
        self._ranges = joined(self._ranges, ranges)
        self._ranges["time"][len(self._ranges) - len(ranges) :] -= self.delay

    def take(self, until: float, closing: bool = False) -> tuple[Records, Records]:
        """The steps that the data up to `until` settles, with what was measured filled in, and their pseudoranges.

        Fixes and ranges must have been added up to `same_epoch` later.
        With `closing`, the last step is at `until` itself.
        """
        fix_times, ranges = self._fixes[:, 0], self._ranges
        count = fix_times.searchsorted(until, "right")
        epochs = fix_times[:count]
        if len(ranges):
            self._pair_epochs()
            ranges = self._take_ranges(epochs, until)
            epochs = np.union1d(epochs, ranges["time"])
        fixes, self._fixes = self._fixes[:count], self._fixes[count:]
        times = self._with_ticks(epochs, until)
        if closing and until - (times[-1] if times else self.last_time) > 1e-6:
            times.append(until)

        steps = blank(len(times), STEP)
        if times:
            starting = math.isnan(self.last_time)
            ends = np.array([times[0] if starting else self.last_time, *times])
            _open_steps(steps, ends, starting, fixes, ranges, self._ranges_taken, self._yaw_rate.samples)
            self.imu.fill(steps, ends)
            hardest = self._tuning.hardest_acceleration
            self.spikes += _read_wheels(steps, ends, self._speed.samples, hardest, self._steers_by_fixes)
            while self._aiding and self._aiding[0][0] <= times[-1]:
                time, channel, *values = self._aiding.pop(0)
                k = bisect_left(times, time)
                steps["aiding"][k, int(channel)] = 1, times[k] - time, *values
            self._ranges_taken += len(ranges)
            self.last_time = times[-1]
        if (oldest := until if math.isnan(self.last_time) else self.last_time) > self._forgotten + FORGET_EVERY:
            self._forgotten = oldest
            self._aiding = [row for row in self._aiding if row[0] > until - OLDEST_AIDING]
            for signal in (self._speed, self._yaw_rate, self.imu):
                signal.forget(oldest)
        return steps, ranges

    def start_from_ranges(self, locate: Callable[[Records], Floats]) -> None:
        """Where ranges come before any fix, begin with the first time, latitude and longitude that `locate` finds."""
        first_fix = self._fixes[0, 0] if len(self._fixes) else math.inf
        early = self._ranges[self._ranges["time"] < first_fix - self.same_epoch]
        if len(early) and len(found := locate(early)):
            start = np.full((1, len(FIX_FIELDS)), np.nan)
            start[0, :3], start[0, FIX_FIELDS.index("derived")] = found[0], 1
            self._fixes = np.concatenate([start, self._fixes])

    def _pair_epochs(self) -> None:
        """A receiver may stamp ranges by its own clock and fixes by the corrected one, some milliseconds apart."""
        fixes, times = self._fixes[:, 0], self._ranges["time"]
        if len(times) and len(fixes):
            epochs, which = np.unique(times, return_inverse=True)
            nearest = fixes[nearest_stamp(fixes, epochs)]
            paired = (abs(nearest - epochs) <= self.same_epoch) & (epochs[nearest_stamp(epochs, nearest)] == epochs)
            times[:] = np.where(paired, nearest, epochs)[which]

    def _take_ranges(self, fix_times: Floats, until: float) -> Records:
        times = self._ranges["time"]
        first, end = 0, int(times.searchsorted(until, "right"))
        if math.isnan(self.last_time):
            first = int(times.searchsorted(fix_times[0])) if len(fix_times) else end
            self.early_ranges += first
        ranges, self._ranges = self._ranges[first:end], self._ranges[end:]
        return ranges

    def _with_ticks(self, epochs: Floats, until: float) -> list[float]:
        times: list[float] = []
        for epoch in epochs.tolist():
            if self._next_tick < epoch - TICK_SLACK:
                self._tick(times, epoch - TICK_SLACK)
            times.append(epoch)
            self._next_tick = epoch + TICK
        self._tick(times, until - TICK_SLACK)
        return times

    def _tick(self, times: list[float], before: float) -> None:
        while (tick := self._next_tick) < before:
            resumes = min(self._speed.resumes(tick), self.imu.resumes(tick))
            if resumes == math.inf:
                return
            if resumes == tick:
                times.append(tick)
            self._next_tick += TICK * max(math.ceil((resumes - tick) / TICK), 1)


@kernel(allocates=False)
def _open_steps(
    steps: Records, ends: Floats, starting: bool, fixes: Floats, ranges: Records, ranges_taken: int, yaw_rates: Floats
) -> None:
    """Give the steps between the `ends` their times, their fixes, their ranges and the odometry's turn."""
    fix_count = range_count = 0
    _, yaw, stretch = reading_at(yaw_rates, latest(yaw_rates, ends[0]), ends[0], 0)
    for k in range(len(steps)):
        step, fix, time = steps[k], steps[k].fix, ends[k + 1]
        step.time, step.dt, step.reset = time, time - ends[k], starting and k == 0
        fix.lat = fix.lon = fix.speed = fix.course = fix.sigma = math.nan
        fix.hdop = fix.satellites = fix.height = fix.quality = math.nan
        while fix_count < len(fixes) and fixes[fix_count, 0] <= time:
            row, fix_count, step.has_fix = fixes[fix_count], fix_count + 1, True
            fix.lat, fix.lon, fix.speed, fix.course, fix.sigma = row[1], row[2], row[3], row[4], row[5]
            fix.hdop, fix.satellites, fix.height, fix.quality, fix.derived = row[6], row[7], row[8], row[9], row[10] > 0
        step.first_range = ranges_taken + range_count
        while range_count < len(ranges) and ranges[range_count].time <= time:
            range_count, step.range_count = range_count + 1, step.range_count + 1
        last_yaw, last_stretch = yaw, stretch
        _, yaw, stretch = reading_at(yaw_rates, latest(yaw_rates, time), time, 0)
        step.measured_motion.has_turn, step.measured_motion.turn = 0 <= stretch == last_stretch, yaw - last_yaw


@kernel(allocates=False)
def _read_wheels(steps: Records, ends: Floats, speeds: Floats, hardest: float, steers_by_fixes: bool) -> int:
    """Returns the number of spikes."""
    spikes = 0
    speed, distance, stretch = reading_at(speeds, latest(speeds, ends[0]), ends[0], 0)
    for k in range(len(steps)):
        step, motion = steps[k], steps[k].measured_motion
        last_speed, last_distance, last_stretch = speed, distance, stretch
        speed, distance, stretch = reading_at(speeds, latest(speeds, step.time), step.time, 0)
        motion.distance, motion.speed, motion.speed_change = distance - last_distance, speed, speed - last_speed
        mean_speed = motion.distance / step.dt if step.dt > 0 else speed
        spiked = max(abs(mean_speed - last_speed), abs(mean_speed - speed)) > hardest * (step.dt + TICK / 2)
        usable = 0 <= stretch == last_stretch and (motion.has_turn or steers_by_fixes)
        motion.has_wheel, spikes = usable and not spiked, spikes + (usable and spiked)
    return spikes

"""Sampled signals that can be read and integrated at any time, from samples up to that time alone."""

import math
from typing import NamedTuple

import numpy as np

from navfilter.core.numerics.arrays import Booleans, Floats, Integers
from navfilter.core.numerics.compiled import kernel, part
from navfilter.core.numerics.records import Tape
from navfilter.estimation.models.tuning import Tuning

# A sample's row: these, its values, and their integrals. It expires when it is too old to hold.
TIME, EXPIRY, STRETCH, VALUES = range(4)
FEW_SAMPLES = 64  # not worth forgetting


class Reading(NamedTuple):
    value: Floats  # (N, channels)
    integral: Floats  # (N, channels), from an arbitrary start
    stretch: Integers  # equal where no hole lies between two readings; -1 inside a hole

    @property
    def unbroken(self) -> Booleans:
        """(N - 1,): whether the samples cover all the time from each reading to the next."""
        return (self.stretch[1:] == self.stretch[:-1]) & (self.stretch[1:] >= 0)


class Signal:
    """Trapezoids between samples, and the last sample held up to the time asked for.

    The error of holding does not build up, because the next reading replaces the held part.
    """

    def __init__(self, channels: int, tuning: Tuning) -> None:
        self._channels, self._tuning = channels, tuning.resampling
        self._samples = Tape(np.empty((0, VALUES + 2 * channels)))

    @property
    def samples(self) -> Floats:
        """For `latest` and `reading_at`."""
        return self._samples.rows

    def extend(self, time: Floats, value: Floats) -> None:
        """Add samples, which are sorted and later than all before."""
        new, tuning = self._samples.grow(len(time)), self._tuning
        new[:, TIME], new[:, VALUES : VALUES + self._channels] = time, value
        _integrate(self.samples, len(time), tuning.hole_intervals, tuning.shortest_hole, tuning.longest_hold)

    def extend_from(self, rows: Floats, column: int) -> None:
        """`extend`, for one channel, from rows that begin with the time. Where its column is NaN there is no sample."""
        self._samples.grow(len(rows))
        tuning = self._tuning
        limits = tuning.hole_intervals, tuning.shortest_hole, tuning.longest_hold
        self._samples.shrink(_take_column(self._samples.rows, rows, column, *limits))

    def at(self, times: Floats) -> Reading:
        shape = len(times), self._channels
        reading = Reading(np.empty(shape), np.empty(shape), np.empty(len(times), np.int64))
        _read(self.samples, np.ascontiguousarray(times, float), *reading)
        return reading

    def resumes(self, time: float) -> float:
        """`time` if the signal covers it, else the time of the next sample, or infinity."""
        return _resumes(self.samples, float(time))

    def forget(self, before: float) -> None:
        if len(samples := self.samples) > FEW_SAMPLES:
            self._samples.drop(max(int(samples[:, TIME].searchsorted(before - self._tuning.longest_hold)) - 1, 0))


@kernel(allocates=False)
def _integrate(samples: Floats, new: int, hole_intervals: float, shortest_hole: float, longest_hold: float) -> None:
    """Complete the rows of the `new` last samples."""
    channels, first = (samples.shape[1] - VALUES) // 2, len(samples) - new
    earlier = max(latest(samples[:first], samples[first, TIME] - 2 * longest_hold), 0) if new else 0
    for k in range(first, len(samples)):
        time, hold = samples[k, TIME], longest_hold
        if k:
            while earlier < k - 1 and samples[earlier, TIME] < time - longest_hold:
                earlier += 1
            usual = (time - samples[earlier, TIME]) / (k - earlier)
            hold = min(max(hole_intervals * usual, shortest_hole), longest_hold)
            samples[k, STRETCH] = samples[k - 1, STRETCH] + (time > samples[k - 1, EXPIRY])
            for i in range(VALUES, VALUES + channels):
                area = (samples[k, i] + samples[k - 1, i]) / 2 * (time - samples[k - 1, TIME])
                samples[k, i + channels] = samples[k - 1, i + channels] + area
        samples[k, EXPIRY] = time + hold


@kernel(allocates=False)
def _take_column(
    samples: Floats, rows: Floats, column: int, hole_intervals: float, shortest_hole: float, longest_hold: float
) -> int:
    """`samples` ends with room for all the rows. Returns how much of that is left."""
    first = end = len(samples) - len(rows)
    for k in range(len(rows)):
        if not math.isnan(rows[k, column]):
            samples[end, TIME], samples[end, VALUES], end = rows[k, 0], rows[k, column], end + 1
    _integrate(samples[:end], end - first, hole_intervals, shortest_hole, longest_hold)
    return len(samples) - end


@part
def latest(samples: Floats, time: float) -> int:
    """The index of the last sample up to `time`, or -1."""
    low, high = 0, len(samples)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if samples[middle, TIME] <= time else (low, middle)
    return low - 1


@part
def reading_at(samples: Floats, last: int, time: float, channel: int) -> tuple[float, float, int]:
    """One channel of a `Reading`, from the `latest` sample."""
    if last < 0:
        return 0.0, 0.0, -1
    integral = samples[last, VALUES + (samples.shape[1] - VALUES) // 2 + channel]
    if time > samples[last, EXPIRY]:
        return 0.0, integral, -1
    value = samples[last, VALUES + channel]
    return value, integral + value * (time - samples[last, TIME]), int(samples[last, STRETCH])


@kernel(allocates=False)
def _read(samples: Floats, times: Floats, value: Floats, integral: Floats, stretch: Integers) -> None:
    for k in range(len(times)):
        last = latest(samples, times[k])
        for channel in range(value.shape[1]):
            value[k, channel], integral[k, channel], stretch[k] = reading_at(samples, last, times[k], channel)


@kernel(allocates=False)
def _resumes(samples: Floats, time: float) -> float:
    last = latest(samples, time)
    if last >= 0 and time <= samples[last, EXPIRY]:
        return time
    return samples[last + 1, TIME] if last + 1 < len(samples) else math.inf

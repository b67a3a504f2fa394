"""Keeps out the samples that no sensor on a ground vehicle can give, in any usual unit. They are corrupt records."""

from collections import Counter

import numpy as np

from navfilter.core.numerics.arrays import Booleans, Floats, Records

LARGEST_SPEED, LARGEST_FORCE, LARGEST_RATE = 1000.0, 500.0, 2500.0
LARGEST = {  # by column, of which the first is the time
    "odometry": np.array([np.inf, LARGEST_SPEED, LARGEST_RATE]),
    "imu": np.array([np.inf, *[LARGEST_FORCE] * 3, *[LARGEST_RATE] * 3]),
}
LOWEST_ORBIT, HIGHEST_ORBIT, LONGEST_RANGE = 6.5e6, 6e7, 1e10  # m; a range includes the clock's error
FASTEST_RATE = 1e6  # m/s


class Limits:
    def __init__(self) -> None:
        self.skipped: Counter[str] = Counter()

    def ranges(self, ranges: Records) -> Records:
        orbit = np.hypot.reduce(ranges["ecef"], axis=1)
        possible = (orbit > LOWEST_ORBIT) & (orbit < HIGHEST_ORBIT) & ~(abs(ranges["pseudorange"]) >= LONGEST_RANGE)
        possible &= ~(abs(ranges["rate"]) + np.hypot.reduce(ranges["ecef_velocity"], axis=1) >= FASTEST_RATE)
        return self._kept("pseudoranges", ranges, possible)

    def samples(self, sensor: str, rows: Floats) -> Floats:
        rows = np.array(rows, float, order="C")
        beyond = abs(rows) > LARGEST[sensor]
        return self._kept(sensor, rows, np.asarray(~beyond.any(axis=1))) if np.count_nonzero(beyond) else rows

    def _kept(self, sensor: str, rows: Records, possible: Booleans) -> Records:
        if possible.all():
            return rows
        self.skipped[sensor] += int((~possible).sum())
        return rows[possible]

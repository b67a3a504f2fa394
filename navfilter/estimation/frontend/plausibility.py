"""Keeps out the samples that no sensor on a ground vehicle can give, in any usual unit. They are corrupt records."""

from collections import Counter

import numpy as np

from navfilter.core.numerics.arrays import Booleans, Floats, Records
from navfilter.core.numerics.compiled import kernel

LARGEST_SPEED, LARGEST_FORCE, LARGEST_RATE = 1000.0, 500.0, 2500.0
ODOMETRY = np.array([np.inf, LARGEST_SPEED, LARGEST_RATE])  # by column, after the time
IMU = np.array([np.inf, *[LARGEST_FORCE] * 3, *[LARGEST_RATE] * 3])
LOWEST_ORBIT, HIGHEST_ORBIT, LONGEST_RANGE = 6.5e6, 6e7, 1e10  # m; a range includes the clock's error
FASTEST_RATE = 1e6  # m/s


class Limits:
    def __init__(self) -> None:
        self.skipped: Counter[str] = Counter()

    def odometry(self, rows: Floats) -> Floats:
        return self._within("odometry", rows, ODOMETRY)

    def imu(self, rows: Floats) -> Floats:
        return self._within("imu", rows, IMU)

    def ranges(self, ranges: Records) -> Records:
        orbit = np.hypot.reduce(ranges["ecef"], axis=1)
        possible = (orbit > LOWEST_ORBIT) & (orbit < HIGHEST_ORBIT) & ~(abs(ranges["pseudorange"]) >= LONGEST_RANGE)
        possible &= ~(abs(ranges["rate"]) + np.hypot.reduce(ranges["ecef_velocity"], axis=1) >= FASTEST_RATE)
        return self._kept("pseudoranges", ranges, possible)

    def _within(self, sensor: str, rows: Floats, largest: Floats) -> Floats:
        rows, possible = np.array(rows, float, order="C"), np.empty(len(rows), bool)
        return rows if _compare(rows, largest, possible) else self._kept(sensor, rows, possible)

    def _kept(self, sensor: str, rows: Records, possible: Booleans) -> Records:
        if possible.all():
            return rows
        self.skipped[sensor] += int((~possible).sum())
        return rows[possible]


@kernel(allocates=False)
def _compare(rows: Floats, largest: Floats, possible: Booleans) -> bool:
    """Returns whether all rows are possible."""
    every = True
    for k in range(len(rows)):
        possible[k] = True
        for i in range(len(largest)):
            if abs(rows[k, i]) > largest[i]:
                possible[k] = every = False
    return every

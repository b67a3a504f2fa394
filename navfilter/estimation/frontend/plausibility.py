"""Keeps out the samples that no sensor on a ground vehicle can give, in any usual unit. They are corrupt records."""

from collections import Counter

import numpy as np

from navfilter.core.numerics.arrays import Booleans, Floats, Records
from navfilter.core.numerics.compiled import kernel
from navfilter.estimation.models.spells import no_spells, note

LARGEST_SPEED, LARGEST_FORCE, LARGEST_RATE = 1000.0, 500.0, 2500.0
LARGEST = {  # by column, of which the first is the time
    "odometry": np.array([np.inf, LARGEST_SPEED, LARGEST_RATE]),
    "imu": np.array([np.inf, *[LARGEST_FORCE] * 3, *[LARGEST_RATE] * 3]),
}
LOWEST_ORBIT, HIGHEST_ORBIT, LONGEST_RANGE = 6.5e6, 6e7, 1e10  # m; a range includes the clock's error
FASTEST_RATE = 1e6  # m/s
LONGEST_REPEAT = 0.5  # s; a working IMU's noise changes one of its six readings far sooner


class Limits:
    def __init__(self) -> None:
        self.skipped: Counter[str] = Counter()
        self.frozen = no_spells(1)  # in which the IMU repeated one sample
        self._last_imu = np.full(len(LARGEST["imu"]) + 1, np.nan)  # the first sample of a run, and the latest time

    def unfrozen(self, rows: Floats) -> Floats:
        """IMU samples, less those of a sensor that has locked up. A noiseless one has some rate at exactly zero."""
        live = np.ones(len(rows), bool)
        _find_repeats(rows, self._last_imu, self.frozen, live)
        return rows if live.all() else rows[live]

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


@kernel(allocates=False)
def _find_repeats(rows: Floats, last: Floats, spells: Records, live: Booleans) -> None:
    for k in range(len(rows)):
        row, same = rows[k], True
        for i in range(1, len(row)):
            same &= row[i] == last[i]
        for i in range(0 if same else len(row)):
            last[i] = row[i]
        live[k] = row[0] - last[0] <= LONGEST_REPEAT or row[4] * row[5] * row[6] == 0
        note(spells[0], row[0], row[0] - last[-1] if same else 0.0, not live[k], 0.0)
        last[-1] = row[0]

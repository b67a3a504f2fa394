"""A logger that stamps rows as it reads them runs late whenever they queue. The receiver's own clock shows how late."""

import numpy as np

from navfilter.core import dates
from navfilter.core.numerics.arrays import Floats
from navfilter.io.log import Log

ZONE_STEP = 900  # s; all time zones are multiples
MOST_APART = 60  # s; clocks that differ by more are not the same time of day


def without_queueing(arrival: Floats, digits: Floats, header: str, log: Log) -> Floats:
    """The logger's stamps less their changing delay, if `digits` are the same times as hhmmss and any decimals."""
    known = np.flatnonzero(np.isfinite(arrival) & np.isfinite(digits) & (digits > 0))
    ticks = known[1:][np.diff(digits[known]) != 0]
    if len(ticks) < 3 or (np.diff(arrival[ticks]) <= 0).any():
        return arrival
    for scale in (1, 100, 1000):
        hours, rest = np.divmod(digits[ticks] / scale, 10000)
        minutes, seconds = np.divmod(rest, 100)
        clock = dates.unwrap_days(3600 * hours + 60 * minutes + seconds)
        delay, intervals = arrival[ticks] - clock, np.diff(clock)
        apart = abs(delay - ZONE_STEP * round(delay[0] / ZONE_STEP)).max()
        if apart < MOST_APART and intervals.min() > 0 and np.ptp(delay) > 2 * np.median(intervals):
            log.notes.append(
                f"the rows are stamped up to {np.ptp(delay):.1f} s late, by the clock in '{header}'; corrected"
            )
            return (arrival - np.interp(arrival, arrival[ticks], delay - delay.min())).round(6)
    return arrival

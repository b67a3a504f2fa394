"""When the sensors take their samples, in seconds from the start of the drive."""

import numpy as np

from navfilter.core.numerics.arrays import Booleans, Floats
from navfilter.simulation.scenario import Spans


def sample_times(duration: float, rate: float, decimals: int = 6) -> Floats:
    """From 0 to `duration` inclusive. They are rounded before sampling, so that a written stamp is exact."""
    times = np.round(np.arange(int(duration * rate) + 2) / rate, decimals)
    return times[times <= duration]


def within(times: Floats, spans: Spans) -> Booleans:
    """Which of the sorted times lie in any [start, end)."""
    inside = np.zeros(len(times), dtype=bool)
    for first, last in np.searchsorted(times, np.reshape(spans, (-1, 2))):
        inside[first:last] = True
    return inside

"""Receivers report a row a signal. Follow signals between epochs, and pair them into a row a satellite."""

import numpy as np

from navfilter.core.numerics.arrays import Integers, Records
from navfilter.gnss.records import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    OBSERVATION,
    QZSS,
    SYSTEMS,
    blank_observations,
)

# The fields of OBSERVATION, for one signal. `epoch` counts up through the file.
SIGNAL = np.dtype([("epoch", "i8"), *((name, OBSERVATION[name].base) for name in OBSERVATION.names or ())])
HIGHEST_SAT = np.array([32, 36, 63, 32, 10])  # by system

# The bands that may be a satellite's first signal, and those that may be its second, the best first.
_CHOICES = {
    GPS: ((1,), (5, 2)),
    GALILEO: ((1,), (5, 7)),
    BEIDOU: ((2, 1), (7, 6, 5)),  # the legacy message has no group delay for B2a
    GLONASS: ((1,), (2,)),
    QZSS: ((1,), (5, 2)),
}


def previous_rows(epoch: Integers, signal: Integers) -> Integers:
    """For each row, the row of the same signal in the epoch before, or -1."""
    order = np.lexsort((epoch, signal))
    follows = (np.diff(signal[order]) == 0) & (np.diff(epoch[order]) == 1)
    previous = np.full(len(epoch), -1)
    previous[order[1:][follows]] = order[:-1][follows]
    return previous


def pair_signals(signals: Records) -> Records:
    """Observations from SIGNAL records. A signal with a pseudorange goes before one without."""
    places, ranks = np.full((2, len(SYSTEMS), 10), -1)
    for system, choices in _CHOICES.items():
        for place, bands in enumerate(choices):
            places[system, bands], ranks[system, bands] = place, range(len(bands))
    measured = np.isfinite(signals["code"]) | np.isfinite(signals["doppler"])
    signals = signals[measured & (places[signals["system"], signals["band"]] >= 0)]
    place, rank = (table[signals["system"], signals["band"]] for table in (places, ranks))
    satellites, row = np.unique((signals["epoch"] * 8 + signals["system"]) * 256 + signals["sat"], return_inverse=True)
    cell = 2 * row + place
    order = np.lexsort((rank, np.isnan(signals["code"]), cell))
    best = order[np.diff(cell[order], prepend=-1) > 0]
    observations = blank_observations(len(satellites))
    for name in ("time", "system", "sat"):
        observations[name][row[best]] = signals[name][best]
    for name in ("code", "phase", "doppler", "cn0", "band", "slip"):
        observations[name][row[best], place[best]] = signals[name][best]
    return observations

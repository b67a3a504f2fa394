"""When a satellite, or one of its signals, is out of service. Health goes by when a record was sent, not by its toe."""

import numpy as np

from navfilter.core.numerics.arrays import Booleans, Floats, Integers, Records
from navfilter.gnss.records import LATEST, satellite_number

_USUAL_LEAD = np.array([7200, 0, 0, 900, 3600])  # s before toe at which a record is first sent, in the order of SYSTEMS
_LONGEST_ON_AIR = 4 * 3600  # s


def transmission_times(system: Integers, toe: Floats, stated: Floats, healthy: Booleans) -> Floats:
    """The stated times where they are credible. Elsewhere a warning is taken to come early, and an all-clear late."""
    lead = _USUAL_LEAD[system]
    # Writers that do not know the time give zero, toe itself, or the time of their download.
    credible = (abs(stated - toe) <= _LONGEST_ON_AIR) & ((stated < toe) | (lead == 0))
    return np.where(credible, stated, toe - np.where(healthy, lead / 2, lead))


def service_spans(satellite: Integers, toe: Floats, sent: Floats, healthy: Booleans) -> tuple[Floats, Floats]:
    """From when and until when each record may be used: from the end of the last warning to the start of the next.

    A record from before a warning never serves again, since the satellite may have been moved or its clock reset.
    """
    order = np.lexsort((~healthy, toe, sent, satellite))
    owner, time = np.append(satellite[order], -1), np.append(sent[order], np.nan)
    warnings = np.concatenate([[-1], np.flatnonzero(~healthy[order]), [len(order)]])
    place = warnings.searchsorted(np.arange(len(order)))
    last, coming = warnings[place - 1], warnings[place]
    start, end = np.empty((2, len(order)))
    start[order] = np.where(owner[last] == owner[:-1], time[last + 1], -np.inf)
    end[order] = np.where(owner[coming] == owner[:-1], time[coming], np.inf)
    return start, np.where(healthy, end, -np.inf)


class SignalHealth:
    """What a satellite last said of its second signals. Galileo tells of E5a in F/NAV and of E5b in I/NAV."""

    def __init__(self, kepler: Records, healthy: Booleans) -> None:
        bands = kepler["unhealthy_bands"] | (kepler["fnav"] & ~healthy) * np.uint8(1 << 5)
        sent = transmission_times(kepler["system"], kepler["toe"], kepler["sent"], bands == 0)
        keys = _keys(satellite_number(kepler["system"], kepler["sat"]), kepler["fnav"], sent)
        order = np.lexsort((bands, kepler["toe"], keys))
        self._keys, self._bands = np.concatenate([[-np.inf], keys[order], [np.inf]]), np.pad(bands[order], 1)
        self._has_flags = bool(bands.any())

    def is_unhealthy(self, satellite: Integers, band: Integers, time: Floats) -> Booleans:
        """A record also speaks for the time before it, if no other does."""
        flags = np.zeros(len(time), np.uint8)
        for fnav in (False, True) if self._has_flags else ():
            key = _keys(satellite, fnav, time)
            after = self._keys.searchsorted(key, side="right")
            has_past = key - self._keys[after - 1] <= _LONGEST_ON_AIR
            flags |= self._bands[after - has_past] * (has_past | (self._keys[after] - key <= _LONGEST_ON_AIR))
        return flags >> band & 1 > 0


def _keys(satellite: Integers, fnav: Booleans | bool, time: Floats) -> Floats:
    """One number that sorts by satellite, message and time."""
    return (2 * satellite + fnav) * 2 * LATEST + np.clip(time, 0, LATEST)

"""Chooses a healthy broadcast ephemeris for each observation, and evaluates it.

Whether a satellite or a signal is in service goes by when a record was sent, and not by its toe.
"""

from collections.abc import Sequence

import numpy as np

from navfilter.core.numerics.arrays import Booleans, Floats, Integers, Records
from navfilter.gnss.orbits import States, glonass_states, kepler_clock, kepler_states
from navfilter.gnss.records import GALILEO, GLONASS, LATEST, SYSTEMS, Navigation, satellite_number
from navfilter.gnss.signals import frequency, group_delay

MISSING, UNHEALTHY = -1, -2  # in place of an ephemeris's number
# Seconds before and after toe for which an ephemeris holds, in the order of SYSTEMS. Its range error stays near a metre
# until then, and grows several times over in the next hour. Galileo's and BeiDou's are fitted mostly after toe.
_BEFORE = np.array([7201, 1800, 5401, 1801, 5401])
_AFTER = np.array([7201, 12600, 9001, 1801, 5401])
_WORST_ACCURACY = 100.0  # m
_USUAL_LEAD = np.array([7200, 0, 0, 900, 3600])  # s before toe at which a record is first sent, in the order of SYSTEMS
_LONGEST_ON_AIR = 4 * 3600  # s


class Ephemerides:
    """The plausible records of some navigation data, numbered with the Keplerian ones first."""

    def __init__(self, sources: Sequence[Navigation]) -> None:
        kepler = np.concatenate([source.kepler for source in sources])
        glonass = np.concatenate([source.glonass for source in sources])
        kepler = kepler[_is_orbit(kepler)]
        self.signal_health = SignalHealth(kepler, _is_usable(kepler))
        self._kepler = kepler = _without_spare_fnav(kepler)
        self._glonass = glonass = glonass[_is_state_vector(glonass)]
        self.klobuchar = next((source.klobuchar for source in sources if source.klobuchar is not None), None)
        self.toe = np.concatenate([kepler["toe"], glonass["toe"]])

        healthy = np.concatenate([_is_usable(kepler), glonass["healthy"]])
        system = np.concatenate([kepler["system"], np.full(len(glonass), GLONASS)])
        satellite = satellite_number(system, np.concatenate([kepler["sat"], glonass["sat"]]))
        sent = transmission_times(system, self.toe, np.pad(kepler["sent"], (0, len(glonass))), healthy)
        order = np.argsort(healthy, kind="stable")  # of repeats, one that warns is kept
        keys, first = np.unique((satellite * 2 * LATEST + self.toe)[order], return_index=True)
        self._keys = np.concatenate([[-np.inf], keys, [np.inf]])
        self._numbers = np.pad(order[first], 1, constant_values=MISSING)
        spans = service_spans(satellite, self.toe, sent, healthy)
        self._start, self._end = (np.pad(limit[order[first]], 1) for limit in spans)

    def choose(self, system: Integers, sat: Integers, time: Floats) -> Integers:
        """The number of the valid ephemeris with the nearest toe, or for Galileo with the latest that has passed."""
        key = satellite_number(system, sat) * 2 * LATEST + np.clip(time, 0, LATEST)
        after = self._keys.searchsorted(key)
        age, wait = key - self._keys[after - 1], self._keys[after] - key
        has_past, has_next = age <= _AFTER[system], wait <= _BEFORE[system]
        takes_past = has_past & (~has_next | (age < wait) | (system == GALILEO))
        takes_past &= ~has_next | self._serves(after - 1, time)  # the next may have ended a warning
        place = after - takes_past
        return np.where(
            has_past | has_next, np.where(self._serves(place, time), self._numbers[place], UNHEALTHY), MISSING
        )

    def _serves(self, place: Integers, time: Floats) -> Booleans:
        return (time >= self._start[place]) & (time < self._end[place])

    def states(self, chosen: Integers, time: Floats, flight: Floats) -> States:
        """When each satellite's own clock read `time` less `flight`, which are apart to keep their precision."""
        elapsed, count = time - self.toe[chosen] - flight, len(chosen)
        states = States(np.empty((3, count)), np.empty((3, count)), np.empty(count), np.empty(count))
        is_kepler = chosen < len(self._kepler)
        kepler, since = self._kepler.take(chosen[is_kepler]), elapsed[is_kepler]
        parts = [(is_kepler, kepler_states(kepler, since - kepler_clock(kepler, since)[0]))]
        if not is_kepler.all():
            records = chosen[~is_kepler] - len(self._kepler)
            since = elapsed[~is_kepler] - self._glonass["clock_bias"][records]
            parts.append((~is_kepler, glonass_states(self._glonass, records, since)))
        for rows, part in parts:
            for whole, values in zip(states, part, strict=True):
                whole[..., rows] = values
        return states

    def signals(self, chosen: Integers, system: Integers, band: Integers) -> tuple[Floats, Floats]:
        """The frequency (Hz) and group delay (s) of a signal from each satellite."""
        is_kepler = chosen < len(self._kepler)
        channel = np.zeros(len(chosen), np.int64)
        channel[~is_kepler] = self._glonass["channel"][chosen[~is_kepler] - len(self._kepler)]
        delay = np.where(band == 1, 0.0, np.nan)  # GLONASS's clock is that of G1
        delay[is_kepler] = group_delay(self._kepler.take(chosen[is_kepler]), band[is_kepler])
        return frequency(system, band, channel), delay


def _is_usable(kepler: Records) -> Booleans:
    unpredicted = (kepler["system"] == GALILEO) & np.isnan(kepler["accuracy"])
    return kepler["healthy"] & ~unpredicted & ~(kepler["accuracy"] > _WORST_ACCURACY)


def _is_orbit(kepler: Records) -> Booleans:
    """Damage that a reader cannot see must not reach the arithmetic."""
    sound = (kepler["system"] < len(SYSTEMS)) & (kepler["system"] != GLONASS) & (abs(kepler["tgd"]) < 1e-5).all(axis=1)
    for names, low, high in (
        (("toe", "toc"), 0, LATEST),
        (("sqrt_a",), 4000, 7000),
        (("e",), 0, 0.3),
        (("m0", "omega0", "omega", "i0"), -7, 7),
        (("af0",), -0.1, 0.1),
        (("af1", "af2", "delta_n", "omega_dot", "idot"), -1e-5, 1e-5),
        (("cuc", "cus", "cic", "cis"), -1e-3, 1e-3),
        (("crc", "crs"), -1e4, 1e4),
    ):
        for name in names:
            sound &= (kepler[name] >= low) & (kepler[name] <= high)
    return sound & (abs(kepler["toe"] - kepler["toc"]) < 86400)


def _is_state_vector(glonass: Records) -> Booleans:
    radius, speed, lunisolar = (
        np.linalg.norm(glonass[name], axis=1) for name in ("position", "velocity", "acceleration")
    )
    is_timed = (glonass["toe"] >= 0) & (glonass["toe"] <= LATEST)
    has_clock = (abs(glonass["clock_bias"]) < 0.1) & (abs(glonass["clock_drift"]) < 1e-5)
    return is_timed & has_clock & (abs(radius - 2.55e7) < 2e6) & (speed < 6000) & (lunisolar < 1e-3)


def _without_spare_fnav(kepler: Records) -> Records:
    """Only I/NAV tells the health of E1, so F/NAV serves on the days when a satellite has nothing else."""
    days = satellite_number(kepler["system"], kepler["sat"]) * 2**16 + kepler["toe"] // 86400
    return kepler[~kepler["fnav"] | ~np.isin(days, days[~kepler["fnav"]])]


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

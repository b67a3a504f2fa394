"""The strings of GLONASS's FDMA message: ICD 5.1, sections 4.4 and 4.7."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from navfilter.core.dates import DAY, GPS_EPOCH, leap_seconds
from navfilter.gnss.messages.bit_fields import Fields, Layout, ParityError, join, nearest

_STRINGS = {
    1: Layout("21 vx:m24:-20 ax:m5:-30 x:m27:-11"),
    2: Layout("5 unhealthy:u1 3 tb:u7 5 vy:m24:-20 ay:m5:-30 y:m27:-11"),
    3: Layout("6 gamma:m11:-40 3 failed:u1 vz:m24:-20 az:m5:-30 z:m27:-11"),
    4: Layout("5 tau:m22:-30 32 day:u11"),
}
_CYCLE_START = 820454400 - 3 * 3600  # Unix time of 1996-01-01 in Moscow, from which four-year cycles count
_CYCLE = 1461 * DAY
_ORBIT_RADIUS, _RADIUS_TOLERANCE = 25_510e3, 300e3  # m; the eccentricity is at most 0.01
_FASTEST_CLIMB = 50.0  # m/s
# Bits 9 to 85 take the places of a Hamming code that are not powers of two, and bits 1 to 7 are its checks.
_PLACES = [*(1 << check for check in range(7)), 0, *(place for place in range(3, 85) if place & (place - 1))]
_CHECKS = [sum((place >> check & 1) << bit for bit, place in enumerate(_PLACES)) for check in range(7)]


class GlonassDecoder:
    """The strings carry no issue of data. They belong together if none was seen to change and the orbit is round."""

    def __init__(self, near: float) -> None:
        """`near` is a GPS time within two years of the messages."""
        self._near = near
        self._held: defaultdict[int, dict[int, Fields]] = defaultdict(dict)

    def add(self, sat: int, words: Sequence[int]) -> Fields | None:
        """Take a string in three 32-bit words, and give the satellite's ephemeris if it is now whole."""
        string = join((word, 32) for word in words).cut(0, 85)
        number = string.cut(1, 4).value
        if number not in _STRINGS:
            return None
        if any((string.value & check).bit_count() & 1 for check in _CHECKS):
            raise ParityError
        held, part = self._held[sat], _STRINGS[number].read(string)
        if held.get(number, part) != part:
            held.clear()
        elif number in held:
            return None
        held[number] = part
        if len(held) < len(_STRINGS):
            return None
        fields = held[1] | held[2] | held[3] | held[4]
        position, velocity, acceleration = (
            1e3 * np.array([fields[prefix + axis] for axis in "xyz"]) for prefix in ("", "v", "a")
        )
        radius = np.linalg.norm(position)
        if abs(radius - _ORBIT_RADIUS) > _RADIUS_TOLERANCE or abs(position @ velocity) > _FASTEST_CLIMB * radius:
            return None
        return {
            "sat": sat,
            "healthy": not (fields["unhealthy"] or fields["failed"]),
            "toe": self._reference_time(fields["day"], fields["tb"] * 900),
            "clock_bias": -fields["tau"],
            "clock_drift": fields["gamma"],
            "position": position,
            "velocity": velocity,
            "acceleration": acceleration,
        }

    def _reference_time(self, day: int, second: int) -> float:
        # The first generation of satellites sent no day.
        since, period = ((day - 1) * DAY + second, _CYCLE) if day else (second, DAY)
        utc = nearest(_CYCLE_START + since, period, self._near + GPS_EPOCH)
        return utc + float(leap_seconds(np.array(utc))) - GPS_EPOCH

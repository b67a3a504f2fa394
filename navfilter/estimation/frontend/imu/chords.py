"""Cuts a drive into chords of a few seconds, over which the fixes and an IMU can be compared."""

import math
from dataclasses import dataclass

from navfilter.estimation.models.tuning import Tuning

METRES_PER_DEGREE = 111_200.0  # on a sphere, which is true enough for a direction and a speed


@dataclass(frozen=True, slots=True)
class Chord:
    start: float
    end: float
    velocity: complex  # by the fixes
    yaw: float  # the mean of the gyro's integral
    delta_v: complex  # the mean of the integral of the force, along the nose and to its left
    swing: float  # from the least yaw to the most

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


class Chords:
    """Only those along which the fixes move in a line. That leaves out stops, and most noise and jumps."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._detour = tuning.strapdown, tuning.chords.detour
        self.running = False
        self._yaw, self._delta_v = 0.0, 0j
        self._begin(math.nan, math.nan, math.nan)

    def _begin(self, time: float, lat: float, lon: float) -> None:
        self._start, self._corner = time, (time, lat, lon)
        self._travel, self._path = 0j, 0.0
        self._yaw_area, self._delta_v_area = 0.0, 0j
        self._least_yaw = self._most_yaw = self._yaw

    def interrupt(self) -> None:
        self._start, self.running = math.nan, False

    def extend(self, time: float, dt: float, turn: float, delta_v: complex, lat: float, lon: float) -> Chord | None:
        """Add a step, whose fix may be NaN, and return the chord that it completes."""
        self.running = True
        self._yaw_area += (self._yaw + turn / 2) * dt
        self._delta_v_area += (self._delta_v + delta_v / 2) * dt
        self._yaw, self._delta_v = self._yaw + turn, self._delta_v + delta_v
        self._least_yaw, self._most_yaw = min(self._least_yaw, self._yaw), max(self._most_yaw, self._yaw)
        if math.isnan(lat):
            return None
        span = time - self._start
        if not span < self._tuning.levelling_time:
            self._begin(time, lat, lon)
            return None
        # The path has three segments however fast the fixes come, or their noise would lengthen it.
        then, from_lat, from_lon = self._corner
        if round(3 * (time - then) / self._tuning.mean_time, 1) < 1:
            return None
        east = math.remainder(lon - from_lon, 360) * math.cos(math.radians(lat))
        segment = complex(east, lat - from_lat) * METRES_PER_DEGREE
        self._travel, self._path, self._corner = self._travel + segment, self._path + abs(segment), (time, lat, lon)
        if round(span / self._tuning.mean_time, 1) < 1:
            return None
        chord = None
        if self._path < (1 + self._detour) * abs(self._travel):
            means = self._travel / span, self._yaw_area / span, self._delta_v_area / span
            chord = Chord(self._start, time, *means, self._most_yaw - self._least_yaw)
        self._begin(time, lat, lon)
        return chord

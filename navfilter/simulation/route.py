"""The true motion, at any time. Every sensor samples this one object, so they agree with each other.

The vehicle drives in a plane that rolls along the ellipsoid beneath it: with no yaw rate it follows a geodesic.
Attitude is yaw, pitch, then roll, right-handed about up, left and forward, so pitch is positive nose down.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from navfilter.core.geodesy import GRAVITY, LocalFrame
from navfilter.core.numerics.arrays import Booleans, Complexes, Floats
from navfilter.simulation.manoeuvres import ease, plan_manoeuvres
from navfilter.simulation.randomness import Streams
from navfilter.simulation.scenario import Scenario, Spans

STEP = 0.25  # s between stored positions
CHART_TIME = 60.0  # s between anchors of the plane

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True)
class Motion:
    """The vehicle's reference point at N times."""

    speed: Floats  # m/s, horizontal, negative in reverse
    wheel_speed: Floats  # m/s along the slope
    yaw: Floats  # rad, in the rolling plane
    yaw_rate: Floats  # rad/s about the vertical
    pitch: Floats
    roll: Floats
    height: Floats  # m above the ellipsoid
    body_rates: Floats  # (N, 3) rad/s about forward, left and up
    specific_force: Floats  # (N, 3) m/s² along the same axes


class _Undulation:
    """A few sine waves along the road, whose sum has unit root mean square."""

    def __init__(self, wavelength: float, rng: Generator) -> None:
        wavenumbers = 2 * np.pi / (wavelength * np.array([0.5, 1.0, 2.0]) * rng.uniform(0.8, 1.2, 3))
        self.waves = list(zip(wavenumbers, rng.uniform(0, 2 * np.pi, 3), strict=True))

    def at(self, distance: Floats, size: float) -> Floats:
        """Rows (3, N): the integral from the start of the road, the value and the slope, scaled by `size`."""
        total = np.zeros((3, len(distance)))
        for wavenumber, phase in self.waves if size else ():
            angle = wavenumber * distance + phase
            sine = np.sin(angle)
            total += ((sine - np.sin(phase)) / wavenumber, np.cos(angle), -wavenumber * sine)
        return total * size * np.sqrt(2 / len(self.waves))


class Route:
    """Times are sorted, in seconds from the start of the drive, up to the scenario's duration."""

    def __init__(self, scenario: Scenario, streams: Streams) -> None:
        start = scenario.start
        heading = streams("heading").uniform(0, 360) if start.heading_deg is None else start.heading_deg
        knots = plan_manoeuvres(scenario.vehicle, scenario.duration, np.radians(90 - heading), streams("vehicle"))
        self._times, self._speeds, self._yaws = knots.T
        legs = np.diff(self._times) * (self._speeds[:-1] + self._speeds[1:]) / 2
        self._distances = np.concatenate([[0.0], np.cumsum(legs)])

        self._road, self._start_height = scenario.road, start.height
        self._hills = _Undulation(self._road.wavelength, streams("hills"))
        self._bank = _Undulation(self._road.wavelength / 2, streams("bank"))

        grid = sample_times(scenario.duration, 1 / STEP)
        self._points = np.concatenate([[0j], np.cumsum(self._travel(grid[:-1], grid[1:]))])
        self._charts = [LocalFrame(start.lat, start.lon)]
        for point in self._points[:: round(CHART_TIME / STEP)][1:]:
            self._charts.append(self._charts[-1].rolled_to(point))

    def motion(self, times: Floats) -> Motion:
        distance, speed, acceleration, yaw, yaw_rate = self._planar(times)
        climb, slope, slope_per_metre = self._hills.at(distance, self._road.grade)
        _, roll, roll_per_metre = self._bank.at(distance, np.radians(self._road.bank_deg))
        stretch = np.hypot(1, slope)
        sin_pitch, cos_pitch, sin_roll, cos_roll = -slope / stretch, 1 / stretch, np.sin(roll), np.cos(roll)
        pitch_rate = -slope_per_metre * speed * cos_pitch**2
        about_forward = roll_per_metre * speed - yaw_rate * sin_pitch
        about_left = pitch_rate * cos_roll + yaw_rate * cos_pitch * sin_roll
        about_up = yaw_rate * cos_pitch * cos_roll - pitch_rate * sin_roll
        wheel_speed = speed * stretch
        forward = acceleration * stretch - wheel_speed * slope * pitch_rate - GRAVITY * sin_pitch
        left = wheel_speed * about_up + GRAVITY * cos_pitch * sin_roll
        up = -wheel_speed * about_left + GRAVITY * cos_pitch * cos_roll
        return Motion(
            speed=speed,
            wheel_speed=wheel_speed,
            yaw=yaw,
            yaw_rate=yaw_rate,
            pitch=-np.arctan(slope),
            roll=roll,
            height=self._start_height + climb,
            body_rates=np.column_stack([about_forward, about_left, about_up]),
            specific_force=np.column_stack([forward, left, up]),
        )

    def locate(self, times: Floats, offset: Complexes | complex = 0j) -> tuple[Floats, Floats, Floats]:
        """Latitude and longitude of the vehicle plus an offset in the plane, and the plane's yaw of east there."""
        before = (times / STEP).astype(int)
        points = self._points[before] + self._travel(before * STEP, times) + offset
        located = np.empty((3, len(times)))
        edges = np.searchsorted(times, np.arange(len(self._charts) + 1) * CHART_TIME)
        for frame, (first, last) in zip(self._charts, pairwise(edges), strict=True):
            if last > first:
                located[:, first:last] = frame.to_globe(points[first:last])
        return located[0], located[1], located[2]

    def _planar(self, times: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Signed distance along the road, speed, acceleration, yaw and yaw rate."""
        leg = np.searchsorted(self._times, times, side="right") - 1
        span, speed_change, turn = (np.diff(knots)[leg] for knots in (self._times, self._speeds, self._yaws))
        elapsed = times - self._times[leg]
        area, share, slope = ease(elapsed / span)
        return (
            self._distances[leg] + self._speeds[leg] * elapsed + speed_change * span * area,
            self._speeds[leg] + speed_change * share,
            speed_change * slope / span,
            self._yaws[leg] + turn * share,
            turn * slope / span,
        )

    def _travel(self, starts: Floats, ends: Floats) -> Complexes:
        """The displacement over short intervals, by Gauss-Legendre quadrature."""
        half = (ends - starts) / 2
        total = np.zeros(len(starts), dtype=complex)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            _, speed, _, yaw, _ = self._planar(starts + half * (1 + node))
            total += weight * half * speed * np.exp(1j * yaw)
        return total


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

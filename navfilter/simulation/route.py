"""The true motion, at any time. Every sensor samples this one object, so they agree with each other.

The vehicle drives in a plane that rolls along the ellipsoid beneath it: with no yaw rate it follows a geodesic.
Attitude is yaw, pitch, then roll, right-handed about up, left and forward, so pitch is positive nose down.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from navfilter.core.geodesy import GRAVITY, LocalFrame
from navfilter.core.numerics.arrays import Booleans, Complexes, Floats
from navfilter.simulation.randomness import Streams
from navfilter.simulation.scenario import Scenario, Spans, Vehicle

PEAK_RATE = 1.875  # the steepest slope of `ease`
MAX_YAW_RATE = 0.6  # rad/s
CORNER_RADIUS = 9.0  # m, at the apex
REVERSE_SPEED = 2.0  # m/s
STEP = 0.25  # s between stored positions
CHART_TIME = 60.0  # s between anchors of the plane

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def ease(x: Floats) -> tuple[Floats, Floats, Floats]:
    """A step from 0 to 1 that is smooth to the second derivative: its integral, its value and its slope."""
    square = x * x
    return square * square * (2.5 + x * (x - 3)), square * x * (10 + x * (6 * x - 15)), 30 * square * (1 - x) ** 2


class _Driver:
    """Makes a random sequence of straights, bends, corners, stops and reversals."""

    def __init__(self, vehicle: Vehicle, rng: Generator, yaw: float) -> None:
        self.vehicle, self.rng = vehicle, rng
        self.time, self.yaw = 0.0, yaw
        self.speed = 0.0 if vehicle.parked_time else vehicle.speed
        self.knots = [(self.time, self.speed, self.yaw)]
        if vehicle.parked_time:
            self.hold(vehicle.parked_time)

    def hold(self, duration: float) -> None:
        self.time += max(duration, 1.0)
        self.knots.append((self.time, self.speed, self.yaw))

    def change_speed(self, speed: float) -> None:
        change, self.speed = abs(speed - self.speed), speed
        self.hold(PEAK_RATE * change / self.vehicle.acceleration)

    def sharpest_turn(self) -> float:
        return min(self.vehicle.lateral_acceleration / abs(self.speed), MAX_YAW_RATE)

    def turn(self, angle: float, duration: float = 0.0) -> None:
        self.yaw += angle if self.chance(0.5) else -angle
        self.hold(max(duration, PEAK_RATE * angle / self.sharpest_turn()))

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def about(self, mean: float, spread: float = 0.5) -> float:
        return mean * self.rng.uniform(1 - spread, 1 + spread)

    def drive_stretch(self) -> None:
        vehicle = self.vehicle
        self.change_speed(self.about(vehicle.speed, vehicle.speed_spread))
        self.hold(self.about(vehicle.straight_time))
        if self.chance(vehicle.bend_probability):
            duration = self.rng.uniform(8, 30)
            widest = min(self.sharpest_turn() * duration / PEAK_RATE, 2.0)
            self.turn(self.rng.uniform(0.2, 1) * widest, duration)
        if self.chance(vehicle.stop_probability):
            self.stop()
        if self.chance(vehicle.corner_probability):
            self.change_speed(min(vehicle.speed, math.sqrt(vehicle.lateral_acceleration * CORNER_RADIUS)))
            self.turn(math.pi / 2)

    def stop(self) -> None:
        self.change_speed(0.0)
        self.hold(self.about(self.vehicle.stop_time))
        if self.chance(self.vehicle.reverse_probability):
            self.change_speed(-min(self.vehicle.speed, REVERSE_SPEED))
            self.turn(self.rng.uniform(0, math.pi / 2), self.about(10.0))
            self.change_speed(0.0)
            self.hold(2.0)


def plan_manoeuvres(vehicle: Vehicle, duration: float, yaw: float, rng: Generator) -> Floats:
    """Knots (N, 3) of time, speed and yaw, to beyond `duration`. The vehicle eases from each to the next."""
    driver = _Driver(vehicle, rng, yaw)
    while driver.time <= duration:
        driver.drive_stretch()
    return np.array(driver.knots)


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
        lengths = np.diff(self._times) * (self._speeds[:-1] + self._speeds[1:]) / 2
        self._distances = np.concatenate([[0.0], np.cumsum(lengths)])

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
        segment = np.searchsorted(self._times, times, side="right") - 1
        span, speed_change, turn = (np.diff(knots)[segment] for knots in (self._times, self._speeds, self._yaws))
        elapsed = times - self._times[segment]
        area, share, slope = ease(elapsed / span)
        return (
            self._distances[segment] + self._speeds[segment] * elapsed + speed_change * span * area,
            self._speeds[segment] + speed_change * share,
            speed_change * slope / span,
            self._yaws[segment] + turn * share,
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

"""The driver: a random sequence of straights, bends, corners, stops and reversals."""

import math

import numpy as np
from numpy.random import Generator

from navfilter.core.numerics.arrays import Floats
from navfilter.simulation.scenario import Vehicle

PEAK_RATE = 1.875  # the steepest slope of `ease`
MAX_YAW_RATE = 0.6  # rad/s
CORNER_RADIUS = 9.0  # m, at the apex
REVERSE_SPEED = 2.0  # m/s


def ease(x: Floats) -> tuple[Floats, Floats, Floats]:
    """A step from 0 to 1 that is smooth to the second derivative: its integral, its value and its slope."""
    square = x * x
    return square * square * (2.5 + x * (x - 3)), square * x * (10 + x * (6 * x - 15)), 30 * square * (1 - x) ** 2


class _Driver:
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

    def reach(self, speed: float) -> None:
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
        self.reach(self.about(vehicle.speed, vehicle.speed_spread))
        self.hold(self.about(vehicle.straight_time))
        if self.chance(vehicle.bend_probability):
            duration = self.rng.uniform(8, 30)
            widest = min(self.sharpest_turn() * duration / PEAK_RATE, 2.0)
            self.turn(self.rng.uniform(0.2, 1) * widest, duration)
        if self.chance(vehicle.stop_probability):
            self.stop()
        if self.chance(vehicle.corner_probability):
            self.reach(min(vehicle.speed, math.sqrt(vehicle.lateral_acceleration * CORNER_RADIUS)))
            self.turn(math.pi / 2)

    def stop(self) -> None:
        self.reach(0.0)
        self.hold(self.about(self.vehicle.stop_time))
        if self.chance(self.vehicle.reverse_probability):
            self.reach(-min(self.vehicle.speed, REVERSE_SPEED))
            self.turn(self.rng.uniform(0, math.pi / 2), self.about(10.0))
            self.reach(0.0)
            self.hold(2.0)


def plan_manoeuvres(vehicle: Vehicle, duration: float, yaw: float, rng: Generator) -> Floats:
    """Knots (N, 3) of time, speed and yaw, to beyond `duration`. The vehicle eases from each to the next."""
    driver = _Driver(vehicle, rng, yaw)
    while driver.time <= duration:
        driver.drive_stretch()
    return np.array(driver.knots)

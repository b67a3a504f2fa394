"""A window's answer, from which the pose at any step in or near the window follows."""

import cmath
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from navfilter.core.numerics.arrays import Complexes, Floats
from navfilter.estimation.models.tuning import Tuning
from navfilter.estimation.paper.reckoning import Held, Mark


class Pose(NamedTuple):
    point: complex
    heading: complex  # a unit vector
    speed: float
    drift: float  # m² per axis that coasting beyond the window has added


@dataclass(frozen=True, slots=True)
class Shape:
    """Dead reckoning's path, laid onto the fixes."""

    oldest: Mark
    newest: Mark
    point: complex  # at the newest fix
    rotation: complex
    scale: float
    speed_error: float
    held: Held

    def pose(self, mark: Mark) -> Pose:
        edge = self.newest if mark.time > self.newest.time else self.oldest if mark.time < self.oldest.time else mark
        travel = self.scale * (edge.path - self.newest.path) + self.speed_error * (edge.sweep - self.newest.sweep)
        point, nose = self.point + self.rotation * travel, cmath.exp(1j * mark.yaw)
        if edge is mark:
            speed = self.scale * mark.speed + self.speed_error if mark.speed else 0.0
            return Pose(point, self.rotation * nose, speed, 0.0)
        # One window's heading and speed error are too noisy to extrapolate, so it coasts on the held ones.
        held, beyond, middle = self.held, mark.path - edge.path, (mark.driven + edge.driven) / 2
        bend = 1j * held.rate * (mark.moment - edge.moment - middle * beyond)  # to first order about the middle
        halfway, at_mark = (held.rate * (driven - self.newest.driven) for driven in (middle, mark.driven))
        point += held.rotation * cmath.exp(1j * halfway) * held.scale * (beyond + bend)
        driven = abs(mark.driven - edge.driven)
        angle_variance = (
            held.variance + held.tuning.paper.heading_walk**2 * driven / 3 + held.rate_variance * driven**2 / 4
        )
        drift = abs(beyond) ** 2 * (angle_variance + held.scale_variance) / 2 + _blind_drift(
            mark.blind - edge.blind, held.tuning
        )
        return Pose(point, held.rotation * cmath.exp(1j * at_mark) * nose, held.scale * mark.speed, drift)


@dataclass(frozen=True, slots=True)
class Curve:
    """A parabola in time, which stands in for dead reckoning where there is no odometry."""

    oldest: Mark
    newest: Mark
    point: complex  # of the antenna, at the newest fix
    velocity: complex
    curve: complex
    speed_sigma: float
    arm: complex
    held: Held

    def pose(self, mark: Mark) -> Pose:
        age = mark.time - self.newest.time
        inside = min(max(age, self.oldest.time - self.newest.time), 0.0)  # a parabola is no use beyond its fixes
        velocity = self.velocity + 2 * self.curve * inside
        point = self.point + (self.velocity + self.curve * inside) * inside + velocity * (age - inside)
        return _antennas_pose(self, mark, point, velocity, age - inside)


@dataclass(frozen=True, slots=True)
class Trail:
    """The path that the satellites' signals trace, which stands in for dead reckoning where there is no odometry."""

    oldest: Mark
    newest: Mark
    ages: Floats  # s, of the epochs; the newest has 0
    points: Complexes  # of the antenna
    velocity: complex  # at the newest epoch
    speed_sigma: float
    arm: complex
    held: Held

    def pose(self, mark: Mark) -> Pose:
        age, velocity = mark.time - self.newest.time, self.velocity
        inside = min(max(age, float(self.ages[0])), 0.0)
        if inside < 0:
            after = int(self.ages.searchsorted(inside, "right"))
            before = max(after - 1 - (self.ages[after - 1] == inside), 0)
            velocity = complex((self.points[after] - self.points[before]) / (self.ages[after] - self.ages[before]))
        point = complex(np.interp(inside, self.ages, self.points)) + velocity * (age - inside)
        return _antennas_pose(self, mark, point, velocity, age - inside)


Placement = Shape | Curve | Trail


def _antennas_pose(path: Curve | Trail, mark: Mark, point: complex, velocity: complex, coasted: float) -> Pose:
    speed, heading, tuning = abs(velocity), path.held.rotation * cmath.exp(1j * mark.yaw), path.held.tuning
    if mark.time < path.newest.time and speed > tuning.paper.gate * path.speed_sigma:
        heading = velocity / speed  # the held heading is that of the newest fix
    drift = (path.speed_sigma * coasted) ** 2 + _blind_drift(coasted, tuning)
    return Pose(point - path.arm * heading, heading, speed, drift)


def _blind_drift(seconds: float, tuning: Tuning) -> float:
    return (tuning.paper.blind_acceleration * seconds**2 / 2) ** 2

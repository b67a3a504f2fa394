"""Dead reckoning in a frame of its own, and what past windows said of how that frame lies in the plane."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from navfilter.core.numerics.arrays import Record
from navfilter.estimation.models.tuning import Tuning

UNKNOWN = math.pi**2  # the variance of a heading that could be anything


class Mark(NamedTuple):
    """Where dead reckoning has got to at a step."""

    time: float = math.nan
    yaw: float = 0.0
    speed: float = 0.0
    path: complex = 0j  # the integral of the velocity
    sweep: complex = 0j  # the integral of the unit heading, while moving
    driven: float = 0.0  # s of moving so far
    moment: complex = 0j  # the integral of the velocity times `driven`
    blind: float = 0.0  # s without odometry so far, so marks with equal values have no hole between them

    def after(self, step: Record) -> "Mark":
        """Through a hole in the odometry it keeps its last speed."""
        time, dt = float(step["time"]), float(step["dt"])
        if step["still"]:  # so that a gyro's bias cannot turn a parked vehicle
            return Mark(time, self.yaw, 0.0, *self[3:])
        turn = float(step["motion"]["turn"]) if step["motion"]["has_turn"] else 0.0
        chord = cmath.exp(1j * (self.yaw + turn / 2)) / (1 + turn**2 / 24)  # of an arc of unit length
        if step["motion"]["has_wheel"] and not step["reset"]:
            speed, distance, blind = float(step["motion"]["speed"]), float(step["motion"]["distance"]), self.blind
        else:
            speed, distance, blind = self.speed, self.speed * dt, self.blind + dt
        path, sweep = self.path + distance * chord, self.sweep + dt * chord
        moment = self.moment + distance * chord * (self.driven + dt / 2)
        return Mark(time, self.yaw + turn, speed, path, sweep, self.driven + dt, moment, blind)


# A mark with the point that GPS gave there.
FIX = np.dtype([*Mark.__annotations__.items(), ("point", complex)])


class Held(NamedTuple):
    """Running means of the windows' headings and speed scales, each weighted as in a scalar Kalman filter.

    They stand in for what a window cannot observe, and carry the track through outages. They are no prior: a window
    that solves for heading or speed is not drawn towards them.
    """

    tuning: Tuning
    rotation: complex = 1 + 0j  # from dead reckoning's frame to the plane
    rate: float = 0.0  # rad/s at which that turns while driving: minus the gyro's bias
    variance: float = UNKNOWN  # of the rotation's angle
    covariance: float = 0.0
    rate_variance: float = 0.0
    scale: float = 1.0  # true over measured distance
    scale_variance: float = 0.0
    contradicted: int = 0  # by so many windows in a row

    @classmethod
    def at_start(cls, tuning: Tuning, rotation: complex = 1 + 0j) -> "Held":
        return cls(
            tuning, rotation, rate_variance=tuning.paper.gyro_bias**2, scale_variance=tuning.paper.scale_prior**2
        )

    def after(self, step: Record) -> "Held":
        if step["reset"]:
            return Held.at_start(self.tuning, self.rotation)
        if step["still"]:
            return self
        dt, tuning = float(step["dt"]), self.tuning.paper
        if not step["motion"]["has_turn"]:
            return self._replace(variance=UNKNOWN)
        return self._replace(
            rotation=self.rotation * cmath.exp(1j * self.rate * dt),
            variance=self.variance + dt * (2 * self.covariance + dt * self.rate_variance + tuning.heading_walk**2),
            covariance=self.covariance + dt * self.rate_variance,
            rate_variance=self.rate_variance + tuning.gyro_bias**2 * dt / tuning.calibration_time,
            scale_variance=self.scale_variance + tuning.scale_prior**2 * dt / tuning.calibration_time,
        )

    def with_heading(self, rotation: complex, variance: float, age: float) -> "Held":
        """`age` is how many seconds of driving ago the rotation held: that of the window's middle."""
        turn = cmath.phase(rotation / self.rotation) + self.rate * age
        total = self.variance + variance
        if self.variance >= UNKNOWN or self.contradicted >= self.tuning.paper.memory:
            return Held.at_start(self.tuning, rotation)._replace(
                variance=variance, scale=self.scale, scale_variance=self.scale_variance
            )
        if turn**2 > self.tuning.paper.gate**2 * total:
            return self._replace(contradicted=self.contradicted + 1)
        return self._replace(
            rotation=self.rotation * cmath.exp(1j * turn * self.variance / total),
            rate=self.rate + turn * self.covariance / total,
            variance=self.variance * variance / total,
            covariance=self.covariance * variance / total,
            rate_variance=self.rate_variance - self.covariance**2 / total,
            contradicted=0,
        )

    def with_scale(self, scale: float, variance: float) -> "Held":
        variance = max(variance, (scale - self.scale) ** 2)
        gain = self.scale_variance / (self.scale_variance + variance)
        return self._replace(scale=self.scale + gain * (scale - self.scale), scale_variance=gain * variance)

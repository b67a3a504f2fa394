"""Dead reckoning in a frame of its own, and what past windows said of how that frame lies in the plane."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from navfilter.arrays import Record

GYRO_WANDER = 0.01  # rad after a second of driving
BLIND_TURN_RATE = 0.2  # rad/s that a vehicle may turn while nothing measures it
UNKNOWN = math.pi**2  # the variance of a heading that could be anything
SCALE_PRIOR = 0.03  # standard deviation of the odometer's scale
SCALE_WANDER = 0.001  # after a second of driving
CONTRADICTION = 4.0  # standard deviations between a window's heading and the held one


class Mark(NamedTuple):
    """Where dead reckoning has got to at a step."""

    time: float = math.nan
    yaw: float = 0.0
    speed: float = 0.0
    path: complex = 0j  # the integral of the velocity
    sweep: complex = 0j  # the integral of the unit heading, while moving
    driven: float = 0.0  # s of moving so far
    blind: float = 0.0  # s without odometry so far, so marks with equal values have no hole between them

    def after(self, step: Record) -> "Mark":
        """Through a hole in the odometry it keeps its last speed."""
        time, dt = float(step["time"]), float(step["dt"])
        if step["still"]:  # so that a gyro's bias cannot turn a parked vehicle
            return Mark(time, self.yaw, 0.0, *self[3:])
        turn = float(step["turn"]) if step["has_turn"] else 0.0
        chord = cmath.exp(1j * (self.yaw + turn / 2)) / (1 + turn**2 / 24)  # of an arc of unit length
        if step["has_wheel"] and not step["fresh"]:
            speed, distance, blind = float(step["speed"]), float(step["distance"]), self.blind
        else:
            speed, distance, blind = self.speed, self.speed * dt, self.blind + dt
        path, sweep = self.path + distance * chord, self.sweep + dt * chord
        return Mark(time, self.yaw + turn, speed, path, sweep, self.driven + dt, blind)


# A mark with the point that GPS gave there.
FIX = np.dtype([*Mark.__annotations__.items(), ("point", complex)])


class Held(NamedTuple):
    """Running means of the windows' headings and speed scales, each weighted as in a scalar Kalman filter.

    They stand in for what a window cannot observe, and carry the track through outages. They are no prior: a window
    that solves for heading or speed is not drawn towards them.
    """

    rotation: complex = 1 + 0j  # from dead reckoning's frame to the plane
    variance: float = UNKNOWN
    scale: float = 1.0  # true over measured distance
    scale_variance: float = SCALE_PRIOR**2

    def after(self, step: Record) -> "Held":
        if step["fresh"]:
            return Held(self.rotation)
        if step["still"]:
            return self
        dt = float(step["dt"])
        drift = GYRO_WANDER**2 * dt if step["has_turn"] else (BLIND_TURN_RATE * dt) ** 2
        variance = min(self.variance + drift, UNKNOWN)
        return Held(self.rotation, variance, self.scale, self.scale_variance + SCALE_WANDER**2 * dt)

    def with_heading(self, rotation: complex, variance: float) -> "Held":
        turn = cmath.phase(rotation / self.rotation)
        own = max(self.variance, (turn / CONTRADICTION) ** 2 - variance)
        gain = 1.0 if own >= UNKNOWN else own / (own + variance)
        return Held(self.rotation * cmath.exp(1j * gain * turn), gain * variance, *self[2:])

    def with_scale(self, scale: float, variance: float) -> "Held":
        variance = max(variance, (scale - self.scale) ** 2)
        gain = self.scale_variance / (self.scale_variance + variance)
        return Held(*self[:2], self.scale + gain * (scale - self.scale), gain * variance)

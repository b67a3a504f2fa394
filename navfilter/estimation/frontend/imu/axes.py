"""Finds whether an IMU's axes are left-handed, or its forces or rates negated.

Any reflection of three axes is a rotation, which the mounting absorbs, and a negation of all three. So two signs cover
every case, and two facts give them: the gyro turns the way the fixes do, and the force in a left turn points to the
left of the force that speeds the vehicle up.
"""

import cmath
from typing import Any, NamedTuple

import numpy as np

from navfilter.estimation.frontend.imu.chords import Chord
from navfilter.estimation.models.tuning import Tuning

MOUNTINGS = np.exp(1j * np.radians(np.arange(0, 360, 10)))  # the directions of the nose that are tried


class Signs(NamedTuple):
    """The factors that correct the readings."""

    force: int = 1
    rate: int = 1


class AxesCheck:
    """Compares changes of velocity from chord to chord, forward + i·left, in m/s."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._chords = tuning.strapdown, tuning.chords
        self._turn_sign = self._force_sign = 1
        self._turn_support = np.zeros(2)  # as it is, and mirrored
        self._force_support = np.zeros((2, len(MOUNTINGS)))
        self._previous: Chord | None = None
        self._means, self._age, self._noise = np.zeros(4, complex), 0.0, 0.0

    @property
    def signs(self) -> Signs:
        # The yaw rate is the rate along the force, so it has the product of both signs.
        return Signs(self._turn_sign * self._force_sign, self._force_sign)

    def remount(self) -> None:
        """The nose may point anywhere again."""
        self._force_support[:] = self._force_support.max(axis=1, keepdims=True)
        self._previous, self._age = None, 0.0

    def weigh(self, chord: Chord) -> None:
        previous, self._previous = self._previous, chord
        # A corner may cost a chord. A longer gap may hide a reversal, which makes a left turn look like a right one.
        if previous is None or chord.start - previous.end > self._chords.longest_gap * self._tuning.mean_time:
            return
        ratio = chord.velocity / previous.velocity
        dt, speed = chord.middle - previous.middle, (abs(chord.velocity) + abs(previous.velocity)) / 2
        turn, gain = chord.yaw - previous.yaw, abs(chord.velocity) - abs(previous.velocity)
        changes = np.array([cmath.phase(ratio), turn, complex(gain, speed * turn), chord.delta_v - previous.delta_v])

        # Biases and the road's slope go with the running means.
        changes -= self._means * dt
        self._age = min(self._age + dt, max(self._tuning.levelling_time, dt))
        self._means += changes / self._age
        if self._age == dt:
            return
        course, turn, by_motion, by_force = changes.tolist()
        by_fixes, by_gyro = speed * course.real, speed * turn.real
        self._noise += ((abs(by_fixes) - abs(by_gyro)) ** 2 - self._noise) * dt / (self._age - dt / 2)

        self._turn_support += self._support(by_fixes, by_gyro, np.array([1, -1]))
        self._force_support += [self._support(by_motion, f, MOUNTINGS) for f in (by_force, by_force.conjugate())]
        self._turn_sign = self._decide(self._turn_sign, *self._turn_support)
        self._force_sign = self._decide(self._force_sign, *self._force_support.max(axis=1))

    def _support(self, seen: complex, sensed: complex, factors: Any) -> Any:
        """Twice the log likelihood ratio, under Cauchy errors, of each factor against no relation at all.

        It is never negative, since multipath and slopes make changes that have none.
        """
        variance = self._noise + abs(self._chords.sensor_error * sensed) ** 2 + 1e-9
        ratio = (variance + abs(seen) ** 2) / (variance + abs(seen - sensed * factors) ** 2)
        return 2 * np.log(np.maximum(ratio, 1.0))

    def _decide(self, sign: int, plain: float, mirrored: float) -> int:
        return -sign if sign * (mirrored - plain) > self._tuning.convincing else sign

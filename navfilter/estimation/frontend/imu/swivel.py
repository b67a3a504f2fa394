"""Notices an IMU that turns about the vertical on its mount, which its own samples cannot tell from a bend."""

import cmath
import math
from collections import deque

import numpy as np

from navfilter.core.geodesy import GRAVITY
from navfilter.estimation.frontend.imu.chords import Chord
from navfilter.estimation.models.tuning import Tuning

MOST_CHORDS = 40  # remembered


class SwivelCheck:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._fewest, self._missing = tuning.strapdown, tuning.chords.fewest, tuning.chords.missing_force
        self._straights: deque[Chord] = deque(maxlen=MOST_CHORDS)
        self._last: Chord | None = None
        self._least_speed = self._spent = 0.0
        self._yaw_rate, self._force = 0.0, 0j
        self._stopped = -math.inf  # the last time at which the vehicle may have stopped
        self._wait = 0.0  # s that the sensor has yet to be steady for

    def interrupt(self) -> None:
        """The gyro's yaw has lost its meaning."""
        self._straights.clear()

    def lacks_force(self, dt: float, turn: float, delta_v: complex) -> bool:
        """Whether this step is in a turn whose centripetal force is missing. That shows at once, but only at speed."""
        limits = self._tuning
        share = min(dt / limits.smoothing_time, 1.0)
        self._yaw_rate += share * (turn / dt - self._yaw_rate)
        self._force += share * (delta_v / dt - self._force)
        self._least_speed -= abs(delta_v)
        self._spent += abs(delta_v)
        needed = self._least_speed * abs(self._yaw_rate)
        # A smaller force could hide in the tilt error.
        lacking = needed > max(limits.least_move * GRAVITY, self._missing * abs(self._force))
        turning = abs(self._yaw_rate) * limits.mean_time > limits.least_move / 2
        self._wait = limits.mean_time if turning and (lacking or self._wait > 0) else self._wait - dt
        return self._wait > 0

    def find_jump(self, chord: Chord) -> float | None:
        """The time since which the gyro has turned and the course has not, if the latest chords now show that.

        While the mounting holds, course less yaw is a line in time, whose slope is the gyro's bias.
        """
        least, last, self._last = self._tuning.least_move, self._last or chord, chord
        follows, bend = chord.start == last.end, abs(cmath.phase(chord.velocity / last.velocity))
        steady = follows and abs(_offset(chord, last)) < least
        self._least_speed = min(abs(chord.velocity), abs(last.velocity)) - self._spent if steady else 0.0
        self._spent = 0.0
        if not follows or bend > math.pi / 2:
            self._stopped = chord.start
        if chord.swing > least and (bend > least or not follows):
            return None  # in a bend, fixes that are late would look like a jump
        self._straights.append(chord)
        chords = list(self._straights)
        if min(abs(recent.velocity) for recent in chords[-self._fewest :]) < self._tuning.slowest_course:
            return None
        counts = range(self._fewest, min(len(chords) - self._fewest, 3 * self._fewest) + 1)
        evidence, count = max(((self._evidence(chords, count), count) for count in counts), default=(0.0, 0))
        if evidence < 2 * self._tuning.convincing:  # once for the jump, and once for the choice of its time
            return None
        self._wait = self._tuning.mean_time
        return chords[-count - 2].start

    def _evidence(self, chords: list[Chord], count: int) -> float:
        """Twice the log likelihood ratio of a jump before the last `count` chords, or 0 if it is no swivel."""
        least, before, after = self._tuning.least_move, chords[-count - 1], chords[-count:]
        turn = abs(after[-1].yaw - before.yaw)
        if turn < least or any(abs(_offset(chord, before)) < least / 2 for chord in after[-self._fewest :]):
            return 0.0
        jump, evidence = _fit_jump(chords, count)
        # A vehicle that backs out of a bay also turns, and its course less yaw jumps by half a turn.
        bend = abs(cmath.phase(after[-1].velocity / before.velocity))
        reversed_ = self._stopped > before.start and bend > least and abs(jump) > math.pi - 2 * least
        return evidence if least < abs(jump) < 2 * turn and not reversed_ else 0.0


def _offset(chord: Chord, earlier: Chord) -> float:
    """How much further the course has turned than the gyro."""
    return cmath.phase(chord.velocity / earlier.velocity * cmath.exp(1j * (earlier.yaw - chord.yaw)))


def _fit_jump(chords: list[Chord], count: int) -> tuple[float, float]:
    offsets = np.unwrap([cmath.phase(chord.velocity) - chord.yaw for chord in chords])
    age = np.array([chords[-1].end - chord.middle for chord in chords])
    length = np.array([abs(chord.velocity) * (chord.end - chord.start) for chord in chords])
    weight = np.minimum(length, np.median(length))  # the longest may be jumps of the fixes
    columns = np.ones(len(chords)), age, np.arange(len(chords)) >= len(chords) - count, offsets
    # The triangular factor's last column ends with what the jump explains, and what is left.
    factor = np.asarray(np.linalg.qr(np.column_stack(columns) * weight[:, None], mode="r"))
    explained, left = factor[2:, 3]
    return explained / factor[2, 2], (len(chords) - 3) * math.log1p(explained**2 / (left**2 + 1e-9))

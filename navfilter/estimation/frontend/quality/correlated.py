"""Measures the correlated error of the fixes against dead reckoning, which tells whose fault a disagreement is.

Over ten seconds, the second difference of the fixes less that of the dead-reckoned path needs no heading and no filter.
A wheel's errors show along the track, and a gyro's across it. Those of GPS show in both, so the smaller is its share,
together with whatever is too large for a slipping wheel.
"""

import cmath
import math

import numpy as np

from navfilter.core.numerics.arrays import Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.core.numerics.records import boxed
from navfilter.estimation.frontend.timeline import TICK, TICK_SLACK
from navfilter.estimation.models.tuning import Tuning, constants

MARKS = 2 * int(constants()["correlated.lag"].range[1]) + 1  # the latest fixes that are kept, about a second apart
# What is averaged. STRAY is the part of the difference between the two sensors' distances that is too large for slip,
# and LASTING is the error that the fixes' own jumps suggest.
ALONG, ACROSS, SPEED, STRAY, LASTING = range(5)
SECTIONS = ("correlated", "gnss_only", "rejection", "mode", "fix_quality", "average", "fix_weights")

_STATE = np.dtype(
    [
        ("yaw", "f8"),
        ("path", "c16"),
        ("marks", "i8"),  # since the last break
        ("times", "f8", MARKS),
        ("points", "c16", MARKS),
        ("paths", "c16", MARKS),
        ("count", "i8"),
        ("standing", "i8"),  # differences over which the vehicle stood
        ("drift", "f8"),  # m²: the mean square by which the fixes moved over those
        ("recent", "f8", 5),  # mean squares
        ("usual", "f8", 5),
    ],
    align=True,
)


class CorrelatedError:
    """Fills in `correlated_error`, `slip` and `turn_noise` in each step's `quality`."""

    def __init__(self, tuning: Tuning) -> None:
        self._state, self._tuning = np.zeros(1, _STATE), boxed(tuning.record(*SECTIONS))

    def measure(self, steps: Records) -> None:
        _measure(self._state, self._tuning, steps)


@kernel(allocates=False)
def _measure(states: Records, records: Records, steps: Records) -> None:
    state, record = states[0], records[0]
    for k in range(len(steps)):
        step = steps[k]
        reckoned = step.motion.has_wheel and step.motion.has_turn
        if step.reset:
            state.count = 0
        if step.reset or not reckoned or step.time - state.times[-1] > record.rejection.outage:
            state.marks = 0
        state.path += step.motion.distance * cmath.exp(1j * (state.yaw + step.motion.turn / 2))
        state.yaw += step.motion.turn
        usable = step.has_fix and not step.quality.stale and step.quality.excess == 0
        if usable and (state.marks == 0 or step.time - state.times[-1] > TICK - TICK_SLACK / 2):
            _add_mark(state, step, record)
        if reckoned and state.count:
            _share_out(state, step, record)


@part
def _add_mark(state: Record, step: Record, record: Record) -> None:
    times, points, paths, tuning = state.times, state.points, state.paths, record.correlated
    for i in range(MARKS - 1):
        times[i], points[i], paths[i] = times[i + 1], points[i + 1], paths[i + 1]
    times[-1], points[-1], paths[-1], state.marks = step.time, step.fix.point, state.path, state.marks + 1
    if state.marks >= 3 and abs(_second_difference(state, 1)) > tuning.jump + record.mode.gate * step.quality.scatter:
        state.marks = 0
    lag = min((state.marks - 1) // 2, tuning.lag, MARKS // 2)
    if 2 * lag < tuning.lag:
        return
    difference = _second_difference(state, lag) * (tuning.lag / lag) ** 1.5  # as integrated white noise grows
    difference /= max(abs(difference) / record.fix_weights.outlier_size, 1.0)  # so that one cannot outweigh minutes
    seen, driven = abs(points[-1] - points[-1 - 2 * lag]), abs(paths[-1] - paths[-1 - 2 * lag])
    stray = min(max(abs(seen - driven) - max(seen, driven) / 2, 0.0), 2 * record.fix_weights.outlier_size)
    state.count += 1
    if driven < record.fix_quality.stale_distance / 3:
        state.standing += 1
        state.drift += (max(seen**2 - 4 * step.quality.scatter**2, 0.0) - state.drift) / min(
            state.standing, record.gnss_only.memory
        )
    for i, value in enumerate((difference.real, difference.imag, step.motion.speed, stray, step.gnss_only.lasting)):
        state.recent[i] += (value**2 - state.recent[i]) / min(state.count, 2 * tuning.lag)
        state.usual[i] += (value**2 - state.usual[i]) / min(state.count, record.gnss_only.memory)


@part
def _second_difference(state: Record, lag: int) -> complex:
    """Along + i·across, scaled so that white noise keeps its size."""
    times, points, paths = state.times, state.points, state.paths
    first, middle = MARKS - 1 - 2 * lag, MARKS - 1 - lag
    share = (times[middle] - times[first]) / (times[-1] - times[first])
    seen, driven = points[-1] - points[first], paths[-1] - paths[first]
    of_fixes = (points[middle] - points[first] - share * seen) * cmath.exp(-1j * cmath.phase(seen))
    of_path = (paths[middle] - paths[first] - share * driven) * cmath.exp(-1j * cmath.phase(driven))
    return (of_fixes - of_path) / math.sqrt(1 + share**2 + (1 - share) ** 2)


@part
def _share_out(state: Record, step: Record, record: Record) -> None:
    """error ∝ smoothness × (min(along², across²) - white noise), since a receiver that errs more errs for longer.

    Wheels and a gyro that both wander look the same. So the motion sensors are excused only as far as the receiver has
    shown such errors by itself: by jumping, or by drifting while the vehicle stood. The rest is slip and gyro noise.
    """
    recent, usual, tuning, quality = state.recent, state.usual, record.correlated, step.quality
    white, gain = (record.mode.gate * quality.scatter) ** 2, tuning.gain * quality.smoothness
    lately, shared = min(recent[ALONG], recent[ACROSS]), min(usual[ALONG], usual[ACROSS])
    by_gps = state.count / (state.count + tuning.lag) * (lately + tuning.stray_weight * recent[STRAY] + shared) / 2
    plausible = tuning.plausible + tuning.jump_gain * usual[LASTING] + tuning.drift_gain * state.drift
    plausible += tuning.untried * tuning.lag / (tuning.lag + state.standing)
    quality.correlated_error = min(gain * max(by_gps - white, 0.0), tuning.most * plausible)
    if quality.sigma < record.fix_quality.rtk_float:  # carrier phase does not drift
        quality.correlated_error = min(quality.correlated_error, quality.sigma)

    excused = (1 + (gain * max(shared - white, 0.0) / plausible) ** 4) ** -0.25
    speed = usual[SPEED] + record.average.least_speed**2
    by_wheel = max(usual[ALONG] - tuning.along_margin * excused * usual[ACROSS] - white, 0.0)
    quality.slip = math.sqrt(min(tuning.slip_gain**2 * by_wheel, tuning.most_slip**2 * usual[SPEED]) / speed)
    quality.turn_noise = tuning.turn_gain * math.sqrt(max((1 - excused) * usual[ACROSS] - white, 0.0) / speed)

"""Gives a wheel speed that has no sign its direction, which can change only at a standstill.

The gyro carries the heading through the standstill. If the fixes then retrace the dead-reckoned path turned right
round, the run is in reverse. Forward is the way that the vehicle mostly goes.
"""

import math

import numpy as np

from navfilter.core.numerics.arrays import Complexes, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.frontend.odometry.segments import MARKS, align, fix_noise

DIRECTION = np.dtype(
    [
        ("signed", "?"),  # a negative speed has been read
        ("unsigned_at", "f8"),  # when a run was first seen to be in reverse, or NaN
        ("peak", "f8"),  # m/s, in this run
        ("stopping", "?"),
        ("low", "f8"),  # m/s, since it began to stop
        ("low_time", "f8"),
        ("start", "f8"),  # of this run
        ("began", "f8"),  # to move
        ("first", "i8"),  # its first mark
        ("travel", "f8"),  # m, as read
        ("reverse", "?"),
        ("decided", "?"),
        ("leaning", "f8"),  # the best guess while it is not: negative for reverse
        ("forward", "c16"),  # the rotation from a forward path to the map, or 0 where unknown
        ("known_since", "f8"),
        ("forward_travel", "f8"),  # since then
        ("forward_peak", "f8"),
        ("ended", "f8", 2),  # the span of a run in reverse that has just been settled
    ],
    align=True,
)


@part
def forget_directions(state: Record) -> None:
    """They were found with readings that have since been corrected."""
    state.forward, state.reverse, state.leaning, state.unsigned_at = 0, False, 0.0, math.nan


@part
def follow_runs(state: Record, history: Record, step: Record, speed_factor: float, tuning: Record) -> None:
    """Begin a new run where the speed rises out of a standstill, which may lie between two steps."""
    motion = step.measured_motion
    speed, standstill = speed_factor * motion.speed, tuning.acceleration / tuning.outlier
    state.signed |= motion.has_wheel and speed < -standstill / tuning.outlier
    if not (motion.has_wheel and motion.has_turn):
        state.forward = 0
        if not motion.has_wheel:
            return
    if state.stopping and speed > 2 * state.low + tuning.still_speed:
        if state.reverse or (not state.decided and state.leaning < 0):
            state.ended[0], state.ended[1] = state.start, state.low_time
        elif state.decided:
            state.forward_travel += state.travel
            state.forward_peak = max(state.forward_peak, state.peak)
        state.start, state.began, state.first, state.travel = state.low_time, step.time, history.marks - 1, 0.0
        state.stopping, state.reverse, state.decided, state.peak, state.leaning = False, False, False, 0.0, 0.0
    state.peak, state.travel = max(state.peak, speed), state.travel + abs(motion.distance)
    if speed <= (state.low + tuning.still_speed if state.stopping else min(state.peak / 2, standstill)):
        if not state.stopping or speed <= state.low:
            state.low, state.low_time = max(speed, 0.0), step.time
        state.stopping = True


@part
def find_direction(
    state: Record, history: Record, marks: Records, path: Complexes, speed_factor: float, error: float, tuning: Record
) -> None:
    """Take the latest mark, which has a fix. `error` is the fixes', in metres."""
    last = history.marks - 1
    end, first = marks[last % MARKS], last
    enough = tuning.segment_errors * end.noise / speed_factor
    rest = int(tuning.segment_time)  # marks of the standstill before the run, which pin its start
    while first > max(last - MARKS // 4, state.first - rest, 0):
        mark, before = marks[first % MARKS], marks[(first - 1) % MARKS]
        if first <= state.first and mark.travel - before.travel > end.noise / tuning.outlier:
            break
        if end.travel - mark.travel > enough and end.time - mark.time > tuning.segment_time:
            break
        first -= 1
    for i in range(first, last + 1):
        path[i - first] = speed_factor * marks[i % MARKS].path
    rotation, spread = align(marks, first, last, path)
    noise = fix_noise(marks, first, last, tuning)
    travel = speed_factor * state.travel
    steady = noise < tuning.outlier / 2 * end.noise
    clear = steady and spread > tuning.outlier * noise and travel > tuning.outlier * error
    fits = clear and abs(abs(rotation) - 1) < tuning.direction_match

    if not state.decided:
        along = rotation * state.forward.conjugate()
        state.leaning = along.real if steady and spread > noise and travel > error else 0.0
        if end.rate_changes == marks[first % MARKS].rate_changes and math.isnan(state.unsigned_at):
            along, state.leaning = 0j, 0.0  # a stuck gyro would hide a turn on the spot
        known = not math.isnan(state.unsigned_at)
        if clear and abs(along - math.copysign(1.0, along.real)) < (2 if known else 1) * tuning.direction_match:
            state.decided, state.reverse = True, along.real < 0
        elif (fits and along == 0) or travel > max(tuning.segment_errors * end.noise, 2 * tuning.outlier * error):
            state.decided, state.forward, state.known_since, state.forward_travel = True, 0, state.start, 0.0
            state.forward_peak = 0.0
        if state.reverse and not known:
            state.unsigned_at = end.time
    too_fast = state.peak > tuning.fastest_reverse
    if state.reverse and too_fast and state.forward_peak > state.peak / 2:  # the fixes or the gyro misled
        state.reverse, state.forward = False, 0
        if state.unsigned_at > state.start:
            forget_directions(state)
    elif state.reverse and (too_fast or state.travel > tuning.outlier * state.forward_travel):
        state.ended[0], state.ended[1] = state.known_since, state.start
        state.reverse, state.forward_travel, state.forward = False, 0.0, -state.forward
    if state.decided and fits and not state.stopping:
        # A mean over about a segment: where the fixes disagree it shrinks, and no longer decides anything.
        seen = rotation * ((-1 if state.reverse else 1) / abs(rotation))
        state.forward = seen if state.forward == 0 else state.forward + (seen - state.forward) / tuning.segment_time

"""Runs the tests over the steps, and corrects each step under the verdicts as they stood at its time."""

import math

import numpy as np

from navfilter.core.numerics.arrays import Booleans, Complexes, Floats, Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.estimation.frontend.odometry import clock_offset as clock
from navfilter.estimation.frontend.odometry import hypotheses
from navfilter.estimation.frontend.odometry.clock_offset import IMU, IMU_TURN, ODOMETRY, OFFSETS, TREND
from navfilter.estimation.frontend.odometry.direction import DIRECTION, find_direction, follow_runs, forget_directions
from navfilter.estimation.frontend.odometry.failures import SENSOR, acquit, judge_gyro, judge_wheels
from navfilter.estimation.frontend.odometry.hypotheses import HYPOTHESIS
from navfilter.estimation.frontend.odometry.segments import (
    HISTORY,
    LONGEST,
    MARK,
    MARKS,
    SEGMENT,
    SEGMENTS,
    add_step,
    close_segment,
    length_misfit,
)

SPEED, TURN, REVERSE = 0, 1, 2  # what a span is about: either sensor has failed, or the vehicle backs up
SPANS_A_STEP = 8  # at most

STATE = np.dtype(
    [
        ("history", HISTORY),
        ("direction", DIRECTION),
        ("speed", SENSOR),
        ("turn", SENSOR),
        ("offsets", "f8", 2),  # s by which the odometry's clock and the IMU's are ahead
        ("roughness", "f8"),  # m², the fixes' own noise of late
        ("impossible_turns", "i8"),  # segments
        ("spans", "i8"),  # written in this call
    ],
    align=True,
)


def new_memory() -> tuple[Records, ...]:
    """The first arguments of `diagnose`."""
    state = np.zeros(1, STATE)
    state["speed"]["factor"] = state["turn"]["factor"] = 1.0
    state["direction"]["unsigned_at"] = state["direction"]["known_since"] = math.nan
    shapes = len(hypotheses.SPEED_FACTORS), len(hypotheses.TURN_FACTORS), (2, len(OFFSETS))
    rings = np.zeros(MARKS, MARK), np.zeros(SEGMENTS, SEGMENT), np.zeros(MARKS, complex)
    return state, *rings, *(np.zeros(shape, HYPOTHESIS) for shape in shapes), np.zeros((3, len(OFFSETS)), TREND)


@kernel(allocates=False)
def diagnose(
    states: Records,
    marks: Records,
    segments: Records,
    path: Complexes,
    speeds: Records,
    turns: Records,
    clocks: Records,
    trends: Records,
    records: Records,
    steps: Records,
    spans: Floats,
) -> int:
    """Returns how many rows of `spans` it wrote: subject, start and end. NaN withdraws the subject's earlier ones."""
    state, tuning = states[0], records[0].odometry_check
    history, direction, speed, turn = state.history, state.direction, state.speed, state.turn
    state.spans = 0
    for k in range(len(steps)):
        step = steps[k]
        measured, offsets = step.measured_motion, state.offsets
        if history.marks == 0:
            direction.start = step.time
        elif not (measured.has_wheel or measured.has_turn or history.now.travel or history.now.yaw):
            _correct(step, 1.0, 1.0, False, False, tuning)
            continue
        _correct(step, speed.factor, turn.factor, False, False, tuning)
        if not direction.signed:
            follow_runs(direction, history, step, speed.factor, tuning)
        reverse = direction.reverse
        if add_step(history, marks, step, turn.factor, tuning):
            if close_segment(history, marks, segments, speed.factor, tuning):
                segments[(history.segments - 1) % SEGMENTS].has_imu = measured.has_imu
                _weigh_segment(state, marks, segments, path, speeds, turns, clocks, trends, step, spans, tuning)
            if speed.failed or turn.failed or offsets[ODOMETRY] or (offsets[IMU] and measured.has_imu):
                direction.forward, direction.leaning, direction.decided, direction.reverse = 0, 0.0, True, False
            elif history.now.has_fix and measured.has_wheel and measured.has_turn and not direction.signed:
                error = math.sqrt(max(state.roughness, speed.pending))
                find_direction(direction, history, marks, path, speed.factor, error, tuning)
        if direction.ended[1] > direction.ended[0]:
            _report(state, spans, REVERSE, direction.ended[0], direction.ended[1])
            direction.ended[1] = direction.ended[0]

        unsigned = not (direction.signed or math.isnan(direction.unsigned_at))
        # While fixes come, the wheels wait for them to show which way a run goes.
        waiting = unsigned and not (direction.decided or direction.stopping)
        waiting &= step.time - marks[history.last_fix % MARKS].time < tuning.segment_time
        waiting &= step.time - direction.start < LONGEST * tuning.segment_time
        step.reset |= direction.reverse != reverse and (reverse or direction.unsigned_at == step.time)
        no_wheel = speed.failed or offsets[ODOMETRY] != 0 or waiting
        no_turn = turn.failed or offsets[IMU if measured.has_imu else ODOMETRY] != 0
        sign = -1.0 if unsigned and direction.reverse else 1.0
        _correct(step, sign * speed.factor, turn.factor, no_wheel, no_turn, tuning)
    return state.spans


@kernel(allocates=False)
def apply_verdicts(
    record: Record, steps: Records, speed_factors: Floats, turn_factor: float, no_wheel: Booleans, no_turn: Booleans
) -> None:
    for k in range(len(steps)):
        _correct(steps[k], speed_factors[k], turn_factor, no_wheel[k], no_turn[k], record.odometry_check)


@part
def _correct(
    step: Record, speed_factor: float, turn_factor: float, no_wheel: bool, no_turn: bool, tuning: Record
) -> None:
    measured, motion, dt = step.measured_motion, step.motion, step.dt
    motion.distance, motion.speed = measured.distance * speed_factor, measured.speed * speed_factor
    motion.speed_change = measured.speed_change * speed_factor
    motion.has_turn = measured.has_turn and not no_turn
    motion.has_wheel = measured.has_wheel and not no_wheel
    motion.turn = measured.turn * turn_factor if motion.has_turn else 0.0
    # The IMU's attitude rests on the uncorrected rates.
    motion.has_imu = measured.has_imu and motion.has_turn and turn_factor == 1
    crawling = max(abs(motion.distance), abs(motion.speed) * dt / 2) < tuning.still_speed * dt
    step.still = motion.has_wheel and crawling and abs(motion.turn) < tuning.still_yaw_rate * dt


@part
def _report(state: Record, spans: Floats, subject: int, start: float, end: float) -> None:
    spans[state.spans, 0], spans[state.spans, 1], spans[state.spans, 2] = subject, start, end
    state.spans += 1


@part
def _weigh_segment(
    state: Record,
    marks: Records,
    segments: Records,
    path: Complexes,
    speeds: Records,
    turns: Records,
    clocks: Records,
    trends: Records,
    step: Record,
    spans: Floats,
    tuning: Record,
) -> None:
    history, speed, turn, offsets = state.history, state.speed, state.turn, state.offsets
    segment, previous = segments[(history.segments - 1) % SEGMENTS], segments[(history.segments - 2) % SEGMENTS]
    gyro_clock = IMU if segment.has_imu else ODOMETRY
    misfit = abs(length_misfit(segment, speed.factor * segment.travel))
    segment.contradicted = (
        segment.has_wheel and not speed.failed and misfit > tuning.slip * segment.chord + segment.noise
    )
    hypotheses.weigh_turns(turns, marks, segment, previous, path, tuning)
    segment.turn_misfit = hypotheses.turn_misfit(turns, turn.factor)
    clock.weigh_offsets(clocks, trends, history, marks, segments, path, speed.factor, tuning)
    turn_factor = hypotheses.turn_factor(turns, turn.factor, clocks[gyro_clock], tuning)
    state.impossible_turns += hypotheses.turns_impossibly(segment, marks, speed.factor, tuning)
    if turn_factor == 1 and state.impossible_turns > tuning.convincing + history.segments / SEGMENTS:
        turn_factor = hypotheses.degrees_factor(turns, tuning)
    factors = hypotheses.weigh_speeds(speeds, segment, speed.factor, tuning), turn_factor
    was_off = offsets[ODOMETRY] != 0, offsets[gyro_clock] != 0
    offsets[ODOMETRY] = clock.clock_offset(clocks[ODOMETRY], trends[:IMU_TURN], segment, offsets[ODOMETRY], tuning)
    offsets[IMU] = clock.clock_offset(clocks[IMU], trends[IMU_TURN:], segment, offsets[IMU], tuning)
    off = offsets[ODOMETRY] != 0, offsets[gyro_clock] != 0

    for subject in (SPEED, TURN):
        sensor = speed if subject == SPEED else turn
        changed = not hypotheses.same_factor(factors[subject], sensor.factor, tuning)
        sensor.factor = factors[subject]
        if changed:
            sensor.corrected_at = step.time
            for j in range(clocks.shape[1]):  # they were weighed under the old factor
                hypothesis = clocks[ODOMETRY if subject == SPEED else gyro_clock, j]
                hypothesis.wins = hypothesis.losses = hypothesis.misses = hypothesis.squares = 0.0
                clocks[ODOMETRY, j].segments, clocks[ODOMETRY, j].rotation = history.segments, math.nan
                for kind in range(len(trends)):
                    clock.forget(trends[kind, j])
        if changed or off[subject] != was_off[subject]:
            step.reset = True
            forget_directions(state.direction)
            _report(state, spans, REVERSE, math.nan, math.nan)
            acquit(sensor)
            _report(state, spans, subject, math.nan, math.nan)
    if step.reset:
        return

    end = marks[segment.last % MARKS]
    if history.segments > 1:  # the first has the noise that was assumed before any was seen
        rough = min(segment.noise, tuning.segment_errors * end.noise) ** 2
        state.roughness += (rough - state.roughness) / min(history.segments - 1, SEGMENTS)
    untried = 2 * tuning.segment_errors * end.noise / (history.segments + 1)  # fixes have to earn their trust
    noise = max(segment.noise, math.sqrt(state.roughness), untried)
    since = previous.start if previous.last == segment.first and history.segments > 1 else segment.start
    may_reverse = (
        not segment.has_wheel or speed.failed or (not state.direction.signed and state.direction.began > since)
    )
    if may_reverse and not segment.rate_frozen:
        segment.turn_misfit = min(segment.turn_misfit, math.pi - segment.turn_misfit)
    for subject in (SPEED, TURN):
        sensor = speed if subject == SPEED else turn
        failed = sensor.failed
        if subject == SPEED and segment.has_wheel and not off[SPEED]:
            judge_wheels(speed, turn, segment, since, end.point, noise, tuning)
        elif subject == TURN and segment.paired and not off[TURN]:
            judge_gyro(turn, speed, segment, previous, noise, tuning)
        step.reset |= sensor.failed and not failed
        if failed and not sensor.failed:
            _report(state, spans, subject, sensor.since, sensor.until)

"""Reads from the current estimate which motion mode applies to the next step."""

import math

import numpy as np

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements import PSEUDORANGE
from navfilter.estimation.models.stage import plane

MODE = np.dtype(
    [
        ("last_ranges", "f8"),  # a time
        ("timed", "?"),  # the last step had a motion sensor
        ("had_imu", "?"),
        ("force", "c16"),  # m/s²: the recent mean of what the IMU takes for acceleration
        ("rested", "f8"),  # s
        ("progress", "f8"),  # m driven along the heading without wheels to say which way is forward
    ],
    align=True,
)


def first_mode() -> Records:
    mode = np.zeros(1, MODE)
    mode["last_ranges"] = -np.inf
    return mode


@kernel(allocates=False)
def choose_mode(now: Record, x: Floats, P: Floats, step: Record, node: Record, model: Record) -> None:
    """Set the node's flags from the last mean `x`, by key, and covariance `P`. Move the MODE record `now` on."""
    tuning, node.clock_jump = model.tuning.mode, 0.0
    if step.range_count:
        now.last_ranges = step.time
    if step.has_fix and not step.fix.derived and step.time - now.last_ranges > model.tuning.rejection.outage:
        now.last_ranges = -math.inf
    node.ranged = now.last_ranges > -math.inf
    # Fixes and ranges can be weighed against each other only where the errors of both may last.
    replaced = step.fix.derived or (node.ranged and not model.lasting_errors)
    node.uses_fix = step.has_fix and not (step.quality.stale or replaced)
    node.moving = _is_clear(x, P, node, s.VELOCITY, tuning.rest_speed / 2, tuning) and not step.reset
    oriented = not step.reset and node.event != s.FULL_RESTART
    node.aligned = oriented and _is_clear(x, P, node, s.HEADING, tuning.shortest_direction, tuning)
    node.frame_aligned = (
        oriented and step.motion.has_imu and _is_clear(x, P, node, s.IMU_FRAME, tuning.shortest_direction, tuning)
    )
    now.rested = now.rested + step.dt if not step.reset and _is_resting(now, x, P, step, node, tuning) else 0.0
    node.resting, node.parked = now.rested > tuning.shortest_rest, now.rested > tuning.shortest_parking

    timed = step.motion.has_wheel or step.motion.has_imu
    node.retimes, now.timed = int(timed) - int(now.timed), timed
    node.first_imu = step.motion.has_imu and not (now.had_imu or step.reset)
    now.had_imu = not step.reset and (now.had_imu or step.motion.has_imu)

    travel = (plane(x, s.VELOCITY) * plane(x, s.HEADING).conjugate()).real * step.dt
    by_imu = step.motion.has_imu and node.aligned and not step.motion.has_wheel
    now.progress = now.progress + travel if by_imu else 0.0
    node.turns_round = now.progress < -tuning.longest_reverse
    if node.turns_round:
        now.progress = tuning.longest_reverse


@part
def _variance(P: Floats, at: int) -> float:
    return (P[at, at] + P[at + 1, at + 1]) / 2


@part
def _is_clear(x: Floats, P: Floats, node: Record, at: int, least: float, tuning: Record) -> bool:
    length = abs(plane(x, at))
    return length > least and length > tuning.gate * math.sqrt(_variance(P, node.place[at]))


@part
def _is_resting(now: Record, x: Floats, P: Floats, step: Record, node: Record, tuning: Record) -> bool:
    """The zero-velocity detector: no turn beyond the bias, and still wheels or else a slow and quiet IMU."""
    force = step.imu.delta_v / step.dt
    if node.frame_aligned:
        force = plane(x, s.IMU_FRAME) * force - plane(x, s.TILT_ERROR) - step.imu.nose * plane(x, s.FORCE_BIAS)
    now.force += (force - now.force) * min(step.dt / tuning.force_time, 1.0)
    if not step.motion.has_turn:
        return False
    allowed = tuning.rest_yaw_rate / math.sqrt(min(step.dt, 1.0)) + tuning.gate * math.sqrt(P[s.GYRO_BIAS, s.GYRO_BIAS])
    if abs(step.motion.turn / step.dt - x[s.GYRO_BIAS]) > allowed:
        return False
    if step.motion.has_wheel or not step.motion.has_imu:
        return step.still
    # Cruising feels like rest to an IMU, so the velocity has to be near zero already.
    slow = abs(plane(x, s.VELOCITY)) < tuning.rest_speed and _variance(P, s.VELOCITY) < tuning.rest_speed**2 * 2
    return slow and step.imu.vibration < tuning.rest_vibration and abs(now.force) < tuning.rest_vibration / 2


@kernel(allocates=False)
def find_clock_jump(stage: Record, model: Record, clock_variance: float) -> float:
    """The ranges' median residual, if it is so large that the receiver must have reset its clock; else 0."""
    first, end = stage.first_row[PSEUDORANGE], stage.first_row[PSEUDORANGE + 1]
    for i in range(first, end):
        below = 0
        for j in range(first, end):
            below += stage.residual[j] < stage.residual[i] or (stage.residual[j] == stage.residual[i] and j < i)
        if below == (end - first - 1) // 2:
            allowed = model.tuning.receiver.smallest_clock_jump + model.tuning.mode.gate * math.sqrt(clock_variance)
            return stage.residual[i] if abs(stage.residual[i]) > allowed else 0.0
    return 0.0

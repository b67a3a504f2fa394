"""What the estimators on the shared state have in common: reading the situation from it, and reporting it."""

import math

import numpy as np

from navfilter.arrays import Floats, Record, Records
from navfilter.compiled import kernel
from navfilter.models import state as s
from navfilter.models.stage import level, plane

CLEARLY = 3.0  # standard deviations
SLOWEST_MOVING = 0.3  # m/s
RESTING_YAW_RATE = 0.015  # rad/s beyond the bias; any more is a turn on the spot
RESTING_VIBRATION, RESTING_FORCE, RESTING_SPEED = 0.3, 0.15, 0.7  # m/s², m/s², m/s
RANGES_STAND_IN = 2.0  # s after pseudoranges in which fixes, being made from them, are not used again
CLOCK_JUMP = 200.0  # m
# An IMU cannot tell forward from back, so forward is the way that the vehicle mostly goes.
LONGEST_REVERSE, MOST_PROGRESS = 20.0, 500.0  # m

SITUATION = np.dtype(
    [
        ("x", "f8", s.FULL_SIZE),
        ("P", "f8", (s.FULL_SIZE, s.FULL_SIZE)),
        ("size", "i8"),
        ("last_ranges", "f8"),  # a time
        ("progress", "f8"),  # m driven along the heading without wheels to say which way is forward
    ],
    align=True,
)


def first_situation(model: Record) -> Records:
    situation = np.zeros(1, SITUATION)
    situation["P"], situation["size"], situation["last_ranges"] = np.diag(model["prior"]), s.BASIC_SIZE, -np.inf
    return situation


@kernel
def read_situation(now: Record, step: Record, node: Record, ranges: Records) -> None:
    """Set the node's size and flags, from the estimate before its step."""
    x, P = now.x, now.P
    if step.has_imu:
        now.size = max(now.size, s.IMU_SIZE)
    for i in range(len(ranges)):
        now.size, now.last_ranges = max(now.size, s.SYSTEM_BIAS + ranges[i].system), step.time
    node.size, node.event, node.clock_jump = now.size, s.CONTINUE, 0.0
    node.uses_fix = step.has_fix and step.time - now.last_ranges > RANGES_STAND_IN
    node.moving = _is_clear(x, P, s.VELOCITY, SLOWEST_MOVING) and not step.fresh
    node.aligned = _is_clear(x, P, s.HEADING, 0.3) and not step.fresh
    node.frame_aligned = step.has_imu and _is_clear(x, P, s.IMU_FRAME, 0.3) and not step.fresh
    node.turns_round = False
    if step.has_imu and node.aligned and not step.has_wheel:
        travel = (plane(x, s.VELOCITY) * plane(x, s.HEADING).conjugate()).real * step.dt
        now.progress = min(now.progress + travel, MOST_PROGRESS)
        if now.progress < -LONGEST_REVERSE:
            node.turns_round, now.progress = True, LONGEST_REVERSE
    node.resting = not step.fresh and _is_resting(step, x, P)


@kernel
def _variance(P: Floats, at: int) -> float:
    return (P[at, at] + P[at + 1, at + 1]) / 2


@kernel
def _is_clear(x: Floats, P: Floats, at: int, least: float) -> bool:
    return abs(plane(x, at)) > max(least, CLEARLY * math.sqrt(_variance(P, at)))


@kernel
def _is_resting(step: Record, x: Floats, P: Floats) -> bool:
    if not step.has_turn:
        return False
    allowed = RESTING_YAW_RATE + CLEARLY * math.sqrt(P[s.GYRO_BIAS, s.GYRO_BIAS])
    if abs(step.turn / step.dt - x[s.GYRO_BIAS]) > allowed:
        return False
    if step.has_wheel or not step.has_imu:
        return step.still
    # Cruising feels like rest to an IMU, so the velocity has to be near zero already.
    force = plane(x, s.IMU_FRAME) * step.boost / step.dt - plane(x, s.LEAK)
    slow = abs(plane(x, s.VELOCITY)) < RESTING_SPEED and _variance(P, s.VELOCITY) < 1
    return slow and step.vibration < RESTING_VIBRATION and abs(force) < RESTING_FORCE + math.sqrt(_variance(P, s.LEAK))


@kernel
def find_clock_jump(stage: Record, P: Floats) -> float:
    """The ranges' median residual, if it is so large that the receiver must have reset its clock; else 0."""
    first, count = stage.first_range_row, stage.rows - stage.first_range_row
    for i in range(first, stage.rows):
        below = 0
        for j in range(first, stage.rows):
            below += stage.residual[j] < stage.residual[i] or (stage.residual[j] == stage.residual[i] and j < i)
        if below == (count - 1) // 2:
            allowed = CLOCK_JUMP + CLEARLY * math.sqrt(P[s.CLOCK, s.CLOCK])
            return stage.residual[i] if abs(stage.residual[i]) > allowed else 0.0
    return 0.0


@kernel
def describe(estimate: Record, step: Record, node: Record, model: Record, x: Floats, P: Floats) -> None:
    """Fill in an estimate from a state and its covariance."""
    point, heading = plane(x, s.POSITION), plane(x, s.HEADING)
    east, cross, north = P[0, 0], P[0, 1], P[1, 1]

    # Most logs have no delay, and estimating one costs accuracy. So it is applied as far as the evidence calls for.
    delay, variance, belief = x[s.DELAY], P[s.DELAY, s.DELAY], 0.0
    if variance > 0:
        evidence = math.sqrt(variance / model.prior[s.DELAY]) * math.exp(min(delay**2 / variance / 2, 50.0))
        belief = 1 - 1 / (1 + model.delay_odds * evidence)
        pull = complex(P[0, s.DELAY], P[1, s.DELAY]) / variance
        point -= (1 - belief) * pull * delay
        change = (1 - belief) * (belief * delay**2 - variance)
        east, north = east + change * pull.real**2, north + change * pull.imag**2
        cross += change * pull.real * pull.imag

    hidden = model.hidden_error if math.isnan(step.sigma) else min(model.hidden_error, step.sigma**2)
    hidden = max(hidden - 4 * max(step.scatter**2, level(node, s.FIX_NOISE)), 0.0)
    estimate.point, estimate.radius95 = point, radius95(east + hidden, cross, north + hidden)
    scale = 1 + x[s.SPEED_SCALE] + x[s.SLIP]
    velocity = plane(x, s.VELOCITY)
    if not step.has_turn and node.moving:
        heading = velocity
    estimate.yaw = math.atan2(heading.imag, heading.real)
    if step.has_wheel:
        estimate.speed = scale * step.speed
    elif step.has_imu and node.aligned:
        estimate.speed = (velocity * heading.conjugate()).real / abs(heading)
    else:
        estimate.speed = abs(velocity)
    estimate.outlier = step.has_fix and node.weight < 0.5
    estimate.gyro_bias = x[s.GYRO_BIAS] if step.has_turn else math.nan
    estimate.speed_scale = 1 / (scale * abs(heading)) if step.has_wheel and node.aligned else math.nan
    estimate.gps_delay = belief * delay


@kernel
def radius95(east: float, cross: float, north: float) -> float:
    """The radius that holds 95% of a plane Gaussian with this covariance, to within 1%."""
    middle, half_gap = (east + north) / 2, math.hypot((east - north) / 2, cross)
    widest = max(middle + half_gap, 1e-12)
    roundness = max(middle - half_gap, 0.0) / widest
    return math.sqrt(widest) * (1.96 + 0.488 * roundness**1.35)

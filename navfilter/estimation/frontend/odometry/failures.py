"""Finds a sensor that has failed: one that contradicts the fixes, segment after segment, by far more than they err.

Bad fixes err in every direction. So the fixes' error along the track is judged by how well they follow the gyro across
it, and the other way round, and both by the contradictions that have come to nothing before.
"""

import math

import numpy as np

from navfilter.core.numerics.arrays import Record
from navfilter.core.numerics.compiled import part
from navfilter.estimation.frontend.odometry.segments import LONGEST, SEGMENTS, length_misfit

SENSOR = np.dtype(
    [
        ("factor", "f8"),  # that corrects its readings
        ("corrected_at", "f8"),
        ("failed", "?"),
        ("suspicion", "f8"),  # a CUSUM, in segments
        ("since", "f8"),  # its first sign
        ("until", "f8"),  # its last
        ("segments", "i8"),  # judged
        ("misfit", "f8"),  # m², the mean square while it was trusted
        ("pending", "f8"),  # the same, with the segments under suspicion
        # Of the wheels alone.
        ("halted_at", "c16"),  # the fix when they last turned
        ("strayed", "f8"),  # m: the furthest fix from that since
        ("streak", "i8"),  # segments in a row that they made too long, or if negative, too short
        ("streak_since", "f8"),
    ],
    align=True,
)


@part
def acquit(sensor: Record) -> None:
    sensor.failed, sensor.suspicion, sensor.misfit, sensor.pending = False, 0.0, 0.0, 0.0
    sensor.segments = sensor.streak = 0


@part
def judge_wheels(
    wheels: Record, gyro: Record, segment: Record, since: float, end: complex, noise: float, tuning: Record
) -> None:
    """`since` is when a fault that shows in this segment may have begun, `end` its last fix, and `noise` the fixes'."""
    travel = wheels.factor * segment.travel
    misfit, error = length_misfit(segment, travel), max(noise, math.sqrt(wheels.misfit))
    excess = abs(misfit) - tuning.slip * min(segment.chord, travel)
    contradicts = excess > tuning.outlier * segment.noise
    across = 0.0 if gyro.failed or segment.rate_frozen else _across(segment)
    if segment.travel > 0 or wheels.segments == 0:
        wheels.halted_at, wheels.strayed = end, 0.0
    if segment.travel > 0 and (segment.moving or contradicts):
        side = int(math.copysign(contradicts and excess > tuning.outlier * across, misfit))
        if wheels.streak * side <= 0:
            wheels.streak, wheels.streak_since = 0, since
        wheels.streak += side

    witness = max(across, math.sqrt(gyro.misfit if segment.rate_frozen else gyro.pending))
    evidence = excess / (tuning.outlier * max(error, witness)) - 1
    if segment.speed_frozen:
        # The fixes of a parked vehicle wander, but get nowhere.
        further = max(abs(end - wheels.halted_at) - wheels.strayed, 0.0)
        wheels.strayed += further
        unseen = (further if segment.travel == 0 else excess) * segment.moving
        evidence = max(evidence, tuning.convincing * unseen / (tuning.segment_errors * error), 0.0)
    if wheels.failed and contradicts:
        evidence = max(evidence, tuning.slip)
    unexplained = max(abs(misfit) - tuning.slip / tuning.outlier * travel, 0.0)
    _accumulate(wheels, segment, since, evidence, unexplained, error, tuning)
    if abs(wheels.streak) >= SEGMENTS and not wheels.failed:  # no multipath errs one way for so long
        wheels.failed, wheels.suspicion = True, tuning.convincing
        wheels.since, wheels.until = wheels.streak_since, segment.end


@part
def judge_gyro(gyro: Record, wheels: Record, segment: Record, previous: Record, noise: float, tuning: Record) -> None:
    since, straight = previous.start, segment.straight and previous.straight
    # Around a standstill, drifting fixes pass for turns.
    slow = max(segment.end - segment.start, previous.end - since) >= LONGEST * tuning.segment_time
    error = max(noise, math.sqrt(gyro.misfit))
    if segment.has_wheel and not (wheels.failed or segment.speed_frozen):
        error = max(error, abs(length_misfit(segment, wheels.factor * segment.travel)), math.sqrt(wheels.pending))
    misfit, contradicts = _across(segment), segment.turn_misfit > tuning.outlier / 2 * segment.turn_sigma
    evidence = (misfit - segment.radius * tuning.still_yaw_rate * (segment.end - since)) / (tuning.outlier * error) - 1
    if segment.jumped or ((slow or segment.contradicted or previous.contradicted) and not segment.rate_frozen):
        evidence = -tuning.convincing / SEGMENTS * (not segment.rate_frozen)
    elif segment.rate_frozen or (
        straight and segment.turn_misfit > max(tuning.outlier * segment.turn_sigma, math.pi / 4)
    ):
        evidence = max(evidence, tuning.convincing * misfit * contradicts / (tuning.segment_errors * error), 0.0)
    elif straight or contradicts:  # only a turn that it follows speaks for a gyro
        evidence = max(evidence, -tuning.convincing / SEGMENTS)
    _accumulate(gyro, segment, since, evidence, misfit, error, tuning)


@part
def _across(segment: Record) -> float:
    """Metres by which the fixes would have to err to make the misfit of the turn."""
    return 2 * segment.radius * segment.turn_misfit if segment.paired else 0.0


@part
def _accumulate(
    sensor: Record, segment: Record, since: float, evidence: float, misfit: float, error: float, tuning: Record
) -> None:
    if evidence > 0 and sensor.suspicion == 0:
        sensor.since = since
    if evidence >= 0 or sensor.suspicion >= tuning.convincing:  # a fault may reach into the segment after
        sensor.until = segment.end
    sensor.suspicion = min(max(sensor.suspicion + min(max(evidence, -1.0), 1.0), 0.0), tuning.convincing)
    sensor.failed = sensor.suspicion > 0 if sensor.failed else sensor.suspicion >= tuning.convincing
    sensor.segments += 1
    sensor.pending += (min(misfit, tuning.segment_errors * error) ** 2 - sensor.pending) / min(
        sensor.segments, SEGMENTS
    )
    if sensor.failed:
        sensor.pending = sensor.misfit
    elif sensor.suspicion == 0:
        sensor.misfit = sensor.pending

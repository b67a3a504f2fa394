"""Finds how far a sensor's clock is off, by testing each segment against the readings of other times.

At corners and stops, a wrong clock misfits whole segments, and each offset is a hypothesis like any other. On an open
road it misfits each segment by less than the noise. It does so the same way every time, which a running mean shows.
"""

import cmath
import math

import numpy as np

from navfilter.core.numerics.arrays import Complexes, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.frontend.odometry.hypotheses import (
    best_of,
    cost_of,
    gain,
    is_convincing,
    length_sigmas,
    refine,
    score,
    vertex,
)
from navfilter.estimation.frontend.odometry.segments import MARKS, SEGMENTS, align, angle_between

OFFSET_STEP = 0.5
OFFSETS = OFFSET_STEP * np.arange(-64, 65)  # s by which a sensor's clock is ahead
ON_TIME = len(OFFSETS) // 2
ODOMETRY, IMU = 0, 1  # the clocks
LENGTH, TURN, IMU_TURN = 0, 1, 2  # the trends

TREND = np.dtype(  # least squares of the misfits' running mean on that of what a wrong scale or a bias adds to them
    [
        ("misfit", "f8"),
        ("nuisance", "f8"),
        ("misfit_squares", "f8"),
        ("products", "f8"),
        ("nuisance_squares", "f8"),
        ("noise_squares", "f8"),  # of the segments' own
        ("segments", "i8"),
    ],
    align=True,
)


@part
def weigh_offsets(
    clocks: Records,
    trends: Records,
    history: Record,
    marks: Records,
    segments: Records,
    path: Complexes,
    speed_factor: float,
    tuning: Record,
) -> None:
    """Weigh each segment under each offset, as soon as the readings that it would take have come."""
    for j in range(len(OFFSETS)):
        hypothesis = clocks[ODOMETRY, j]
        hypothesis.segments = max(hypothesis.segments, history.segments - SEGMENTS + 1)
        while (
            hypothesis.segments < history.segments
            and segments[hypothesis.segments % SEGMENTS].end + OFFSETS[j] <= history.now.time
        ):
            segment, before = (
                segments[hypothesis.segments % SEGMENTS],
                segments[max(hypothesis.segments - 1, 0) % SEGMENTS],
            )
            hypothesis.segments += 1
            travel, rotation = _shifted(history, marks, segment, OFFSETS[j], path)
            if segment.has_wheel and travel >= 0:
                on_time = length_sigmas(segment, speed_factor * segment.travel, tuning)
                sigmas = length_sigmas(segment, speed_factor * travel, tuning)
                # At a steady speed, the readings of any other time would pass for those of wheels that have failed.
                steady = length_sigmas(
                    segment, before.length / (before.end - before.start) * (segment.end - segment.start), tuning
                )
                score(hypothesis, sigmas, on_time, cost_of(steady, tuning) - cost_of(sigmas, tuning), tuning)
                if segment.moving and not segment.jumped:
                    chord = abs(path[segment.last - segment.first] - path[0]) if segment.has_turn else travel
                    _follow(trends[LENGTH, j], segment.chord - speed_factor * chord, segment.chord, segment.noise)
            if segment.paired and not cmath.isnan(rotation * hypothesis.rotation):
                sigmas = angle_between(rotation, hypothesis.rotation) / segment.turn_sigma
                score(
                    clocks[IMU if segment.has_imu else ODOMETRY, j],
                    sigmas,
                    segment.turn_misfit / segment.turn_sigma,
                    1.0,
                    tuning,
                )
                if not segment.jumped:
                    turn = cmath.phase(rotation * hypothesis.rotation.conjugate())
                    _follow(
                        trends[IMU_TURN if segment.has_imu else TURN, j],
                        turn,
                        segment.end - before.start,
                        segment.turn_sigma,
                    )
            hypothesis.rotation = rotation


@part
def _shifted(history: Record, marks: Records, segment: Record, offset: float, path: Complexes) -> tuple[float, complex]:
    """The wheels' travel and the path's rotation over a segment, by readings stamped `offset` later, or NaN."""
    oldest = max(history.marks - MARKS, 0)
    at = min(max(segment.first + int(offset), oldest), history.marks - 2)
    while at > oldest and marks[at % MARKS].time > segment.start + offset:
        at -= 1
    if segment.first < oldest or marks[at % MARKS].time > segment.start + offset:
        return math.nan, complex(math.nan)
    first, began, travel = at, 0.0, 0.0
    for i in range(segment.first, segment.last + 1):
        time = marks[i % MARKS].time + offset
        while at < history.marks - 2 and marks[(at + 1) % MARKS].time < time:
            at += 1
        a, b = marks[at % MARKS], marks[(at + 1) % MARKS]
        share = (time - a.time) / (b.time - a.time)
        travel = a.travel + share * (b.travel - a.travel)
        if i == segment.first:
            first, began = at, travel
        if segment.has_wheel:
            path[i - segment.first] = a.path + share * (b.path - a.path)
        else:
            path[i - segment.first] = a.course + share * (b.course - a.course)
    a, b = marks[first % MARKS], marks[(at + 1) % MARKS]
    rotation = (
        align(marks, segment.first, segment.last, path)[0]
        if segment.moving and a.no_turn == b.no_turn
        else complex(math.nan)
    )
    return travel - began if a.no_wheel == b.no_wheel else math.nan, rotation


@part
def _hypothesis_offset(hypotheses: Records, offset: float, tuning: Record) -> float:
    """The offset that whole segments show, or 0. It must do better than any that the estimators would follow."""
    best, followed = best_of(hypotheses, 0, len(hypotheses)), int(tuning.estimated_delay / OFFSET_STEP)
    found, held = OFFSETS[best] + OFFSET_STEP * refine(hypotheses, best, 0), offset != 0
    near = gain(hypotheses[best_of(hypotheses, ON_TIME - followed + 1, ON_TIME + followed)])
    if not 0 < best < len(hypotheses) - 1:
        return 0.0
    if not held and (abs(found) < tuning.estimated_delay or gain(hypotheses[best]) < near + tuning.convincing / 2):
        return 0.0
    convinces = is_convincing(
        hypotheses[best], held, 2 * tuning.convincing
    )  # a corner counts twice: by speed and by turn
    return found if convinces and abs(found) > tuning.estimated_delay / 2 else 0.0


@part
def _follow(trend: Record, misfit: float, nuisance: float, sigma: float) -> None:
    trend.misfit += (misfit - trend.misfit) / (SEGMENTS / 4)
    trend.nuisance += (nuisance - trend.nuisance) / (SEGMENTS / 4)
    trend.misfit_squares += trend.misfit**2
    trend.products += trend.misfit * trend.nuisance
    trend.nuisance_squares += trend.nuisance**2
    trend.noise_squares += sigma**2
    trend.segments += 1


@part
def forget(trend: Record) -> None:
    trend.misfit = trend.nuisance = trend.misfit_squares = trend.products = trend.nuisance_squares = 0.0
    trend.noise_squares, trend.segments = 0.0, 0


@part
def _variance(trend: Record) -> float:
    return max(trend.misfit_squares - trend.products**2 / max(trend.nuisance_squares, 1e-12), 1e-12) / trend.segments


@part
def _log_ratio(trends: Records, j: int, tuning: Record) -> float:
    """Of the variances on time and under offset j, multiplied over the trends. Each must shrink to noise."""
    total = 0.0
    for k in range(len(trends)):
        if trends[k, ON_TIME].segments >= SEGMENTS // 2:
            if trends[k, j].segments < max(SEGMENTS // 2, (1 - tuning.slip) * trends[k, ON_TIME].segments):
                return 0.0
            variance = _variance(trends[k, j])
            ratio = _variance(trends[k, ON_TIME]) / variance
            if (
                ratio < 1 + tuning.slip
                or variance > trends[k, j].noise_squares / trends[k, j].segments / tuning.outlier
            ):
                return 0.0
            total += math.log(ratio)
    return total


@part
def _trend_offset(trends: Records, held: bool, tuning: Record) -> float:
    """The offset that the trends of one clock show, or 0."""
    best, most = ON_TIME, 0.0
    for j in range(1, len(OFFSETS) - 1):
        log_ratio = _log_ratio(trends, j, tuning)
        if log_ratio > most:
            best, most = j, log_ratio
    if most <= (0.0 if held else math.log(tuning.convincing * tuning.outlier)):
        return 0.0
    below, above = _log_ratio(trends, best - 1, tuning), _log_ratio(trends, best + 1, tuning)
    found = OFFSETS[best] + OFFSET_STEP * vertex(-below, -most, -above)
    return found if abs(found) > (tuning.estimated_delay / 2 if held else tuning.estimated_delay + OFFSET_STEP) else 0.0


@part
def clock_offset(hypotheses: Records, trends: Records, segment: Record, offset: float, tuning: Record) -> float:
    """The offset to believe from now on. Where both ways find it, the trends' figure is the finer."""
    coarse = _hypothesis_offset(hypotheses, offset, tuning)
    fine = _trend_offset(trends, offset != 0, tuning)
    found = fine if coarse == 0 or (fine != 0 and abs(fine - coarse) < tuning.estimated_delay) else coarse
    if offset != 0:
        return found
    # A slow vehicle loses more by doing without its odometry than by a small offset.
    matters = abs(found) * segment.chord / (segment.end - segment.start) > tuning.outlier * segment.noise
    nearest = hypotheses[min(max(ON_TIME + round(found / OFFSET_STEP), 0), len(hypotheses) - 1)]
    return found if matters and gain(nearest) > 0 else 0.0

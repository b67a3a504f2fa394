"""Protection levels on raw GNSS, by solution separation over a bank of Kalman filters.

Each filter of the bank leaves out one satellite, at every epoch. If at most one satellite is faulty, one of them is
sound, and the truth is within K standard deviations of it. So the level of a row is the largest, over the bank, of the
distance from the row plus those K standard deviations. That holds for the track of any method.

A filter's state is east, north and up, and their rates. Each epoch's clocks are eliminated from its normal equations.
"""

import math

import numpy as np
from scipy.special import chdtri

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.core.numerics.records import boxed
from navfilter.estimation.models.satellites import SLOT, no_slots, sight, take_slot
from navfilter.estimation.models.stage import MAX_SATELLITES
from navfilter.estimation.models.state import MAX_SYSTEMS
from navfilter.estimation.models.tuning import Tuning

POSITION, VELOCITY = 0, 3
RATES = MAX_SYSTEMS  # the ranges of a constellation share a clock, and so form a group; all rates form one more
FILTER = np.dtype([*SLOT.descr, ("x", "f8", 6), ("P", "f8", (6, 6))], align=True)


class SolutionSeparation:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning = boxed(tuning.record("protection", "guard", "prior", "noise"))
        self._bank = no_slots(2 * MAX_SATELLITES + 1, FILTER)  # the last filter leaves out none
        self._factors = np.sqrt(chdtri([2, 1], tuning.protection.risk))

    def levels(self, steps: Records, ranges: Records, estimates: Records, heights: Floats) -> Floats:
        """(steps, 2): horizontal and vertical, in metres around the estimates and the heights. NaN for none."""
        levels = np.full((len(steps), 2), np.nan)
        _separate(self._bank, steps, ranges, estimates, heights, self._factors, self._tuning, levels)
        return levels


@kernel
def _separate(
    bank: Records,
    steps: Records,
    ranges: Records,
    estimates: Records,
    heights: Floats,
    factors: Floats,
    tunings: Records,
    levels: Floats,
) -> None:
    tuning, whole, end = tunings[0], bank[-1], 0
    rows, sums = np.empty((MAX_SATELLITES, 2, 6)), np.empty((RATES + 1, 5, 5))
    normal, left, gain, owner = np.empty((2, 3, 4)), np.empty((2, 3, 4)), np.empty(6), np.empty(len(bank), np.int64)
    for k in range(len(steps)):
        step, point, time = steps[k], estimates[k].point, steps[k].time
        first, end, oldest = end, end + step.range_count, time - tuning.protection.memory
        own = ranges[first:end]
        restarts = whole.seen < oldest
        if restarts:
            if first == end:
                continue
            _start(whole, point, heights[k], tuning.prior)
        for j in range(len(bank)):
            owner[j] = -1
            if bank[j].seen >= oldest and not restarts:
                _predict(bank[j], step.dt, tuning)

        sums.fill(0.0)
        for i in range(len(own)):
            _linearise(own[i], step, point, whole.x[2], tuning, rows[i])
            _accumulate(sums[own[i].system], rows[i, 0], 1.0)
            _accumulate(sums[RATES], rows[i, 1], 1.0)
            earlier = _last_seen(bank, own[i])
            j, _ = take_slot(bank[:-1], own[i], time)
            owner[j], whole.seen = i, time
            if earlier < oldest:  # no filter remembers this satellite, so the whole one is free of it so far
                _copy(whole, bank[j])
        normal.fill(0.0)
        for group in range(RATES + 1):
            _eliminate_clock(sums[group], 1.0, normal[int(group == RATES)])

        horizontal = vertical = 0.0
        for j in range(len(bank)):
            if bank[j].seen < oldest:
                continue
            for kind in range(2 if len(own) else 0):
                for axis in range(12):
                    left[kind, axis // 4, axis % 4] = normal[kind, axis // 4, axis % 4]
                if owner[j] >= 0:
                    _leave_out(sums[RATES if kind else own[owner[j]].system], rows[owner[j], kind], left[kind])
                _update(bank[j], VELOCITY if kind else POSITION, left[kind], gain)
            x, P, floor = bank[j].x, bank[j].P, tuning.protection.shared_error**2
            widest = (P[0, 0] + P[1, 1]) / 2 + math.hypot((P[0, 0] - P[1, 1]) / 2, P[0, 1])
            horizontal = max(horizontal, abs(complex(x[0], x[1]) - point) + factors[0] * math.sqrt(widest + floor))
            floor *= tuning.protection.vertical_ratio**2
            vertical = max(vertical, abs(x[2] - heights[k]) + factors[1] * math.sqrt(P[2, 2] + floor))
        if 0 < horizontal <= tuning.guard.useful_radius:
            levels[k, 0] = horizontal
            levels[k, 1] = vertical if vertical <= tuning.guard.useful_radius and not math.isnan(heights[k]) else np.nan


@part
def _last_seen(bank: Records, signal: Record) -> float:
    for j in range(len(bank) - 1):
        if bank[j].system == signal.system and bank[j].sat == signal.sat:
            return bank[j].seen
    return -math.inf


@part
def _copy(source: Record, target: Record) -> None:
    for i in range(6):
        target.x[i] = source.x[i]
        for j in range(6):
            target.P[i, j] = source.P[i, j]


@part
def _start(own: Record, point: complex, height: float, prior: Record) -> None:
    own.x.fill(0.0)
    own.P.fill(0.0)
    own.x[0], own.x[1], own.x[2] = point.real, point.imag, 0.0 if math.isnan(height) else height
    for axis in range(3):
        own.P[axis, axis], own.P[VELOCITY + axis, VELOCITY + axis] = (10 * prior.diffuse) ** 2, prior.velocity**2


@part
def _predict(own: Record, dt: float, tuning: Record) -> None:
    """White acceleration, and a random walk of the position for the errors of the rates that last."""
    x, P = own.x, own.P
    for axis in range(3):
        x[axis] += dt * x[VELOCITY + axis]
        for j in range(6):
            P[axis, j] += dt * P[VELOCITY + axis, j]
    for axis in range(3):
        for j in range(6):
            P[j, axis] += dt * P[j, VELOCITY + axis]
    for axis in range(3):
        rate, q = (
            VELOCITY + axis,
            tuning.protection.acceleration**2 * dt * (tuning.protection.climb**2 if axis == 2 else 1.0),
        )
        P[axis, axis] += q * dt**2 / 3 + dt * tuning.protection.walk**2
        P[axis, rate] += q * dt / 2
        P[rate, axis] += q * dt / 2
        P[rate, rate] += q


@part
def _linearise(signal: Record, step: Record, point: complex, height: float, record: Record, rows: Floats) -> None:
    """For the range and for its rate: three derivatives, 1 for the clock, the measurement, and its weight."""
    tuning, usual = record.protection, record.noise.range_multipath_sigma
    distance, across, up = sight(signal, point, height, step.centre)
    lasts = max(tuning.correlation_time / step.dt, 1.0) if step.dt > 0 else 1.0
    sigma = signal.used_sigma / math.sqrt(signal.weight)
    if signal.used_sigma == 0:  # a method that weighs no range
        sigma = math.inf if signal.rejected else math.hypot(usual * signal.expected_error, signal.excess)
    to_satellite = signal.point - point
    receding = ((to_satellite.conjugate() * signal.velocity).real + (signal.up - height) * signal.climb) / distance
    for kind in range(2):
        rows[kind, 0], rows[kind, 1], rows[kind, 2], rows[kind, 3] = across.real, across.imag, up, 1.0
    rows[0, 4] = signal.pseudorange - distance + (across.conjugate() * point).real + up * height
    rows[0, 5], rows[1, 4] = 1 / (lasts * sigma**2), signal.rate - receding
    rows[1, 5] = 1 / (tuning.rate_factor * signal.rate_sigma) ** 2
    for kind in range(2):
        if not math.isfinite(rows[kind, 4] * rows[kind, 5]):
            rows[kind, 4] = rows[kind, 5] = 0.0


@part
def _accumulate(sums: Floats, row: Floats, sign: float) -> None:
    for i in range(4):
        for j in range(5):
            sums[i, j] += sign * row[5] * row[i] * row[j]


@part
def _eliminate_clock(sums: Floats, sign: float, normal: Floats) -> None:
    """Add a group's Schur complement to `normal`, which holds the information matrix and, last, the vector."""
    if sums[3, 3] > 1e-12:
        for i in range(3):
            for j in range(4):
                column = j + (j == 3)
                normal[i, j] += sign * (sums[i, column] - sums[i, 3] * sums[3, column] / sums[3, 3])


@part
def _leave_out(sums: Floats, row: Floats, normal: Floats) -> None:
    _eliminate_clock(sums, -1.0, normal)
    _accumulate(sums, row, -1.0)
    _eliminate_clock(sums, 1.0, normal)
    _accumulate(sums, row, 1.0)


@part
def _update(own: Record, at: int, normal: Floats, gain: Floats) -> None:
    """The Kalman update of three states by information J and b. J = L D Lᵀ turns that into three scalar updates."""
    x, P = own.x, own.P
    for pivot in range(3):
        information = normal[pivot, pivot]
        if information < 1e-10:
            continue
        innovation, S = normal[pivot, 3] / information, 1 / information
        for i in range(6):
            gain[i] = 0.0
        for j in range(pivot, 3):
            h = normal[pivot, j] / information
            innovation -= h * x[at + j]
            for i in range(6):
                gain[i] += P[i, at + j] * h
        for j in range(pivot, 3):
            S += normal[pivot, j] / information * gain[at + j]
        for i in range(6):
            x[i] += gain[i] * innovation / S
            for j in range(6):
                P[i, j] -= gain[i] * gain[j] / S
        for i in range(pivot + 1, 3):
            for j in range(pivot + 1, 4):
                normal[i, j] -= normal[pivot, i] * normal[pivot, j] / information

"""The Kalman filter of the rover's position and the float ambiguities, with its tests for outliers and cycle slips."""

import math

from navfilter.core.numerics.arrays import Floats, Record
from navfilter.core.numerics.compiled import kernel, part
from navfilter.core.numerics.simd import add_scaled
from navfilter.estimation.kalman.algebra import mean, symmetrise
from navfilter.gnss.rtk import state as s
from navfilter.gnss.rtk.measurements import WIDE, restart_ambiguity
from navfilter.gnss.rtk.state import allow_drift, apply_row, release_places, reset, residual, row_variance

_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_MOST_SCALE = 100.0
_LEAST_REDUNDANCY = 1e-4  # below it nothing checks a row, and rounding would decide its test


@kernel(allocates=False)
def restart(state: Record, belief: Floats, first: Record, tuning: Record) -> None:
    """From the single-point position of the epoch that `first` belongs to."""
    state.time, state.dt, state.agreed_for, state.multipath = first.time, 0.0, 0.0, tuning.first_multipath
    state.reflections = 1.0
    release_places(state, belief, -1.0)
    for axis in range(3):
        reset(state, belief, s.POSITION + axis, first.start[axis] - state.base[axis], WIDE**2)
        reset(state, belief, s.VELOCITY + axis, 0.0, WIDE**2)


@kernel(allocates=False)
def predict(state: Record, belief: Floats, time: float, tuning: Record) -> None:
    """Constant velocity with white acceleration. Time may run backwards."""
    release_places(state, belief, tuning.signal_timeout)
    step, x, n = time - state.time, mean(belief), state.size
    state.time, state.dt, dt = time, abs(step), abs(step)
    for axis in range(3):
        x[axis] += step * x[s.VELOCITY + axis]
        add_scaled(belief[axis], step, belief[s.VELOCITY + axis], n)
    for i in range(n):
        for axis in range(3):
            belief[i, axis] += step * belief[i, s.VELOCITY + axis]
    for i in range(3):
        for j in range(3):
            vertical = state.up[i] * state.up[j]
            density = tuning.acceleration**2 * ((i == j) - vertical) + tuning.vertical_acceleration**2 * vertical
            belief[i, j] += density * dt**3 / 3
            belief[i, s.VELOCITY + j] += density * dt * step / 2
            belief[s.VELOCITY + i, j] += density * dt * step / 2
            belief[s.VELOCITY + i, s.VELOCITY + j] += density * dt

    speed = math.sqrt(x[s.VELOCITY] ** 2 + x[s.VELOCITY + 1] ** 2 + x[s.VELOCITY + 2] ** 2)
    multipath = math.exp(-dt * (1 / tuning.multipath_time + speed / tuning.multipath_length))
    ionosphere, kept = math.exp(-dt / tuning.ionosphere_time), state.gain[:]
    for place in range(n):
        kind = state.key[place] % 4 if state.key[place] >= 0 else -1
        kept[place] = multipath if kind == s.CODE_BIAS else ionosphere if kind == s.IONOSPHERE else 1.0
        state.tracked[place] += dt
    for i in range(n):
        for j in range(n):
            belief[i, j] *= kept[i] * kept[j]
        x[i] *= kept[i]
        belief[i, i] += state.variance[i] * (1 - kept[i] ** 2)


@kernel(allocates=False)
def update(state: Record, belief: Floats, tuning: Record) -> float:
    """Apply every row, then take back the worst until the rest agree. Returns the share of the code that is kept.

    A phase that is taken back has slipped, and starts a new ambiguity.
    """
    for row in range(state.rows):
        apply_row(state, belief, row, True)
    slips = 0
    for _ in range(state.rows):
        worst = _test_rows(state, belief)
        largest = state.normalised[worst]
        if not largest > tuning.gate**2:
            break
        # Where the geometry cannot tell which phase has slipped, none of the suspects may keep its ambiguity.
        for row in range(state.rows):
            alike = state.kind[row] == s.PHASE and state.normalised[row] > largest - tuning.separation
            if row == worst or (alike and state.normalised[row] > tuning.gate**2):
                if _redundancy(state, belief, row) > _LEAST_REDUNDANCY:
                    apply_row(state, belief, row, False)
                if state.kind[row] == s.PHASE:
                    restart_ambiguity(state, belief, row)
                    apply_row(state, belief, row, True)
                    slips += 1
    _learn_reflections(state, belief, slips, tuning)
    symmetrise(belief, state.size)
    return _learn_multipath(state, belief, tuning)


@part
def _redundancy(state: Record, belief: Floats, row: int) -> float:
    return float(1 - row_variance(state, belief, row) / state.noise[row])


@part
def _test_rows(state: Record, belief: Floats) -> int:
    """Baarda's w-test of each row that is applied. Returns the worst."""
    worst = 0
    for row in range(state.rows):
        redundancy, state.normalised[row] = _redundancy(state, belief, row) if state.applied[row] else 0.0, 0.0
        if redundancy > _LEAST_REDUNDANCY:
            rest = residual(state, belief, row)
            state.normalised[row] = rest**2 / (redundancy * state.noise[row]) * (state.skew[row] if rest > 0 else 1.0)
        if state.normalised[row] > state.normalised[worst]:
            worst = row
    return worst


@part
def _learn_reflections(state: Record, belief: Floats, slips: int, tuning: Record) -> None:
    """Scale the phase's variances by its residuals. Where many phases fail the test, some that pass are wrong too."""
    count, above = float(slips), float(slips)
    for row in range(state.rows):
        if state.kind[row] == s.PHASE and state.normalised[row] > 0:
            count, above = count + 1, above + (state.normalised[row] > _MEDIAN_SQUARE)
    if count:
        state.reflections = min(
            max(state.reflections * _towards_median(state, above / count, tuning), tuning.least_reflections),
            _MOST_SCALE,
        )
    if slips > 1:
        allow_drift(state, belief, (tuning.drift * (slips - 1) / count) ** 2)


@part
def _learn_multipath(state: Record, belief: Floats, tuning: Record) -> float:
    """Scale the code's variance by its errors, and give an outlier's bias room. Returns the share that is kept."""
    count = kept = above = 0.0
    for row in range(state.rows):
        if state.kind[row] == s.CODE:
            own, rest = state.own[row], residual(state, belief, row)
            square = (rest + mean(belief)[own]) ** 2 + _MEDIAN_SQUARE * belief[own, own]
            above += square > _MEDIAN_SQUARE * state.lasting[row] * (1 + tuning.code_noise**2)
            count, kept = count + 1, kept + state.applied[row]
            if not state.applied[row] and abs(rest) < WIDE:
                belief[own, own] += rest**2
    if count:
        state.multipath *= _towards_median(state, above / count, tuning)
        state.multipath = min(max(state.multipath, tuning.least_multipath), _MOST_SCALE)
    return kept / max(count, 1.0)


@part
def _towards_median(state: Record, above: float, tuning: Record) -> float:
    """The factor on a variance, given the share of the errors that exceed the median which it implies."""
    return math.exp(4 * min(state.dt / tuning.learning_time, 0.5) * (above - 0.5))

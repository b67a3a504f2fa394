"""The rows that an epoch's single differences give the carrier-phase filter, in metres.

code  = range + troposphere + ionosphere + the clock of like signals + lasting multipath + noise
phase = range + troposphere - ionosphere + one clock for all signals + wavelength × ambiguity + noise
rate  = line of sight · (the satellite's velocity - the rover's) + the rover's clock drift + noise

The clocks are new at each epoch. The ambiguities take up the receivers' constant delays, which double differences
cancel, so no satellite is a reference here.
"""

import math

import numpy as np

from navfilter.core.geodesy import EARTH_RADIUS, EARTH_ROTATION, LIGHT_SPEED
from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.estimation.kalman.algebra import mean
from navfilter.gnss.rtk import state as s
from navfilter.gnss.rtk.base import HALF_CYCLE
from navfilter.gnss.rtk.state import add_entry, key_of, open_row, reset, residual, take_place
from navfilter.gnss.signals import L1

WIDE = 100.0  # m, or m/s: the deviation of a variable that is unknown, about a first guess
_L1_WAVELENGTH = LIGHT_SPEED / L1
_ROWS_A_SATELLITE, _PLACES_A_SATELLITE = 5, 7


@kernel
def linearise(state: Record, belief: Floats, differences: Records, tuning: Record) -> None:
    """Write the epoch's rows, and start the clocks and any new ambiguities from them."""
    state.rows, sight = 0, np.empty(3)
    free = (state.key[s.POOL :] < 0).sum()
    for i in range(len(differences)):
        if state.rows + _ROWS_A_SATELLITE <= s.MOST_ROWS and (
            free >= _PLACES_A_SATELLITE * (i + 1) or (state.key[s.POOL :] < 0).sum() >= _PLACES_A_SATELLITE
        ):
            _add_satellite(state, belief, differences[i], i, sight, tuning)

    # The median, so that no one signal can put a clock beyond the reach of its prior.
    clocks, rests = np.zeros(state.rows, np.int64), np.empty(state.rows)
    for row in range(state.rows):
        clock = state.columns[row, s.CLOCK_ENTRY]
        mean(belief)[clock] = 0.0
        is_new = state.kind[row] == s.PHASE and state.tracked[state.own[row]] == 0
        clocks[row], rests[row] = -1 if is_new else clock, residual(state, belief, row)
    for clock in range(s.PHASE_CLOCK, state.size):
        if clock < s.CHANNEL_BIAS or (
            clock >= s.POOL and state.key[clock] % 4 == s.CODE_CLOCK and state.key[clock] > 0
        ):
            own = rests[clocks == clock]
            reset(state, belief, clock, np.sort(own)[len(own) // 2] if len(own) else 0.0, WIDE**2)
    if not (clocks == s.PHASE_CLOCK).any():
        _start_phases(state, belief, tuning)
    for row in range(state.rows):
        if clocks[row] < 0:
            restart_ambiguity(state, belief, row)


@part
def _start_phases(state: Record, belief: Floats, tuning: Record) -> None:
    """With no phase to go on from, the code's clock serves. GLONASS's channels then differ least."""
    for band in range(2):
        reset(state, belief, s.CHANNEL_BIAS + band, 0.0, tuning.channel_bias**2)
    for row in range(state.rows):
        if state.kind[row] == s.CODE:
            mean(belief)[s.PHASE_CLOCK] = mean(belief)[state.columns[row, s.CLOCK_ENTRY]]
            return


@part
def restart_ambiguity(state: Record, belief: Floats, row: int) -> None:
    place, wavelength = state.own[row], state.values[row, s.OWN_ENTRY]
    value = mean(belief)[place] + residual(state, belief, row) / wavelength
    reset(state, belief, place, value, (WIDE / 4 / wavelength) ** 2)


@part
def _add_satellite(state: Record, belief: Floats, one: Record, source: int, sight: Floats, tuning: Record) -> None:
    x = mean(belief)
    sine, baseline, expected = _geometry(state, x, one, sight)
    if not sine > math.sin(math.radians(tuning.mask)):
        return
    obliquity = 1 / math.sqrt(1 - 0.9 * (1 - sine**2))  # of a thin shell 350 km up
    spread = (tuning.ionosphere * baseline * obliquity) ** 2
    ionosphere = take_place(state, belief, key_of(s.IONOSPHERE, one.system, one.sat, 0), spread)
    _widen(state, belief, ionosphere, spread)
    repeats = max(tuning.noise_time / state.dt, 1.0) if state.dt > 0 else 1.0

    for signal in range(2):
        band, wavelength = one.band[signal], one.wavelength[signal]
        delay = (wavelength / _L1_WAVELENGTH) ** 2
        for kind in (s.CODE, s.PHASE):
            measured = one.code[signal] if kind == s.CODE else one.phase[signal]
            if math.isnan(measured):
                continue
            decade = tuning.code_decade if kind == s.CODE else tuning.phase_decade
            weakness = _weakness(one.cn0[signal, 0], decade, tuning) + _weakness(one.cn0[signal, 1], decade, tuning)
            weakness, skew = weakness / (2 * sine), 1.0
            if kind == s.CODE:
                # A factor beyond `canyon` comes of NLOS signals, which are weak, and always too long.
                faded, factor = _faded(one.cn0[signal, 0], tuning), state.multipath
                factor = min(factor, tuning.canyon) * max(factor / tuning.canyon, 1.0) ** faded
                lasting, skew = factor * tuning.code_multipath**2 * weakness, tuning.long**faded
                own = take_place(state, belief, key_of(s.CODE_BIAS, one.system, one.sat, band), lasting)
                # Student's t: a signal that has shown a large bias is expected to go on having one.
                shown = x[own] ** 2 * (skew if x[own] > 0 else 1.0)
                spread = max((tuning.tails * lasting + shown) / (tuning.tails + 1), lasting)
                _widen(state, belief, own, spread)
                clock = take_place(state, belief, key_of(s.CODE_CLOCK, one.system, 0, band), WIDE**2)
                noise = spread * tuning.code_noise**2
            else:
                weakness *= state.reflections * (tuning.half_cycle if one.flag[signal] else 1.0)
                own, clock = (
                    take_place(state, belief, key_of(s.AMBIGUITY, one.system, one.sat, band), 0.0),
                    s.PHASE_CLOCK,
                )
                if state.arc[own] != one.arc[signal] or _half_cycle_changed(state.flag[own], one.flag[signal]):
                    state.tracked[own] = 0.0
                state.arc[own], state.flag[own] = one.arc[signal], one.flag[signal]
                belief[own, own] += tuning.phase_walk**2 * weakness * state.dt / wavelength**2
                lasting = tuning.phase_multipath**2 * weakness + (tuning.troposphere * baseline / sine) ** 2
                lasting += (tuning.ageing * max(one.age - state.tracked[own], 0.0)) ** 2  # it began on an old epoch
                noise = tuning.phase_noise**2 * weakness + (tuning.ageing * one.age) ** 2
            row = open_row(state, kind, measured - expected, noise * repeats)
            state.source[row], state.signal[row], state.own[row], state.lasting[row] = source, signal, own, lasting
            state.skew[row] = skew
            for axis in range(3):
                add_entry(state, row, s.POSITION + axis, -sight[axis])
                state.measured[row] -= sight[axis] * x[s.POSITION + axis]
            add_entry(state, row, clock, 1.0)
            add_entry(state, row, ionosphere, delay if kind == s.CODE else -delay)
            add_entry(state, row, own, 1.0 if kind == s.CODE else wavelength)

    if not math.isnan(one.rate):
        # The Earth turns during the flight, which turns the satellite's velocity and position alike.
        turning = (one.velocity[0] * state.base[1] - one.velocity[1] * state.base[0]) * EARTH_ROTATION / LIGHT_SPEED
        noise = (
            tuning.rate_noise**2 * _weakness(np.fmax(one.cn0[0, 0], one.cn0[1, 0]), tuning.code_decade, tuning) / sine
        )
        row = open_row(state, s.RATE, one.rate - turning, noise * repeats)
        for axis in range(3):
            add_entry(state, row, s.VELOCITY + axis, -sight[axis])
            state.measured[row] -= sight[axis] * one.velocity[axis]
        add_entry(state, row, s.DRIFT, 1.0)


@part
def _geometry(state: Record, x: Floats, one: Record, sight: Floats) -> tuple[float, float, float]:
    """Set the line of sight. Returns the sine of the elevation, the baseline, and the range with its troposphere."""
    square = baseline = above = 0.0
    for axis in range(3):
        sight[axis] = one.satellite[axis] - state.base[axis] - x[axis]
        square, baseline, above = square + sight[axis] ** 2, baseline + x[axis] ** 2, above + x[axis] * state.up[axis]
    distance, sine = math.sqrt(square), 0.0
    for axis in range(3):
        sight[axis] /= distance
        sine += sight[axis] * (state.up[axis] + (x[axis] - above * state.up[axis]) / EARTH_RADIUS)
    sagnac = one.satellite[0] * (state.base[1] + x[1]) - one.satellite[1] * (state.base[0] + x[0])
    height = above + baseline / (2 * EARTH_RADIUS)
    slant = one.troposphere[0] + one.troposphere[2] * (sine - one.troposphere[1])
    slant *= math.exp(-max(height, -5000.0) / state.scale_height)
    return sine, math.sqrt(baseline), distance + sagnac * EARTH_ROTATION / LIGHT_SPEED + slant


@part
def _half_cycle_changed(before: int, now: int) -> bool:
    """A receiver that resolves the half cycle may shift the phase by it."""
    return min(before, now) == 0 and max(before, now) == HALF_CYCLE


@part
def _weakness(cn0: float, decade: float, tuning: Record) -> float:
    """The factor on a signal's variances."""
    return float(10 ** (max(tuning.clear_cn0 - cn0, 0.0) / decade)) if 0 < cn0 < 100 else 2.0


@part
def _faded(cn0: float, tuning: Record) -> float:
    """From 0 for a signal that is too strong to be NLOS to 1 for one that may well be."""
    return float(min(max(tuning.clear_cn0 - cn0, 0.0) / tuning.code_decade, 1.0)) if cn0 > 0 else 1.0


@part
def _widen(state: Record, belief: Floats, place: int, variance: float) -> None:
    """A Gauss-Markov variable whose spread has grown may have moved by as much."""
    belief[place, place] += max(variance - state.variance[place], 0.0)
    state.variance[place] = variance

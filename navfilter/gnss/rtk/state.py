"""The state of the carrier-phase filter, and the rows of one epoch's measurements.

The position is in ECEF metres from the base. The other variables come and go with the signals, in a pool of places.
A belief is laid out as in `estimation/kalman/algebra.py`.
"""

import math

import numpy as np

from navfilter.core.numerics.arrays import Floats, Record
from navfilter.core.numerics.compiled import part
from navfilter.core.numerics.simd import SIMD_WIDTH, add_scaled, clear
from navfilter.estimation.kalman.algebra import absorb, mean
from navfilter.gnss.records import SYSTEMS
from navfilter.gnss.rtk.base import SATELLITES

POSITION, VELOCITY, PHASE_CLOCK, DRIFT = 0, 3, 6, 7
CHANNEL_BIAS = 8  # cycles by which GLONASS's phase differs between the receivers for each channel, on its two bands
POOL = 10
PLACES, MOST_ROWS, MOST_ENTRIES = 400, 384, 6
CLOCK_ENTRY, OWN_ENTRY = 3, 5  # in a row; the first three are those of the position or the velocity

# The kinds of variable in the pool: cycles, then metres of multipath, of delay on L1, and of the clock of like signals.
AMBIGUITY, CODE_BIAS, IONOSPHERE, CODE_CLOCK = range(4)
CODE, PHASE, RATE, INTEGER = range(4)  # kinds of row
_BANDS = 8

FILTER = np.dtype(
    [
        ("base", "f8", 3),  # ECEF m
        ("up", "f8", 3),
        ("scale_height", "f8"),  # m, of the troposphere's delay there
        ("time", "f8"),  # NaN before the start
        ("dt", "f8"),
        ("multipath", "f8"),  # the factor on the code's variance that the residuals show
        ("reflections", "f8"),  # the same for the phase
        ("agreed_for", "f8"),  # s for which the validated integers have stayed the same
        ("size", "i8"),  # no place from here on is in use. It is a multiple of SIMD_WIDTH
        ("place", "i2", len(SYSTEMS) * SATELLITES * _BANDS * 4),  # by key; 0 for none
        # By place:
        ("key", "i8", PLACES),  # -1 where it is free
        ("seen", "f8", PLACES),
        ("tracked", "f8", PLACES),  # s since an ambiguity was reset
        ("arc", "i8", PLACES),
        ("integer", "f8", PLACES),  # of an ambiguity against its reference, as last validated; or NaN
        ("flag", "i8", PLACES),
        ("variance", "f8", PLACES),  # in the steady state, of a Gauss-Markov variable
        # By row:
        ("rows", "i8"),
        ("kind", "i8", MOST_ROWS),
        ("source", "i8", MOST_ROWS),  # the difference that it comes from
        ("signal", "i8", MOST_ROWS),
        ("own", "i8", MOST_ROWS),  # the place of its ambiguity or its bias
        ("entries", "i8", MOST_ROWS),
        ("columns", "i8", (MOST_ROWS, MOST_ENTRIES)),
        ("values", "f8", (MOST_ROWS, MOST_ENTRIES)),
        ("measured", "f8", MOST_ROWS),  # linearised, so that it is h x plus noise
        ("noise", "f8", MOST_ROWS),  # a variance
        ("lasting", "f8", MOST_ROWS),  # the variance of the multipath that lasts
        ("skew", "f8", MOST_ROWS),  # the factor on its squared residual where that is positive
        ("applied", "u1", MOST_ROWS),
        ("normalised", "f8", MOST_ROWS),  # the squared leave-one-out residual over its variance
        *((name, "f8", MOST_ROWS) for name in ("innovation", "S", "inflation")),
        ("gain", "f8", PLACES),
    ],
    align=True,
)


@part
def key_of(kind: int, system: int, sat: int, band: int) -> int:
    return ((int(system) * SATELLITES + int(sat)) * _BANDS + int(band) % _BANDS) * 4 + kind


@part
def reset(state: Record, belief: Floats, place: int, value: float, variance: float) -> None:
    """Forget all that is known of a variable."""
    for i in range(state.size):
        belief[place, i] = belief[i, place] = 0.0
    mean(belief)[place], belief[place, place] = value, variance
    state.tracked[place], state.variance[place], state.integer[place] = 0.0, variance, math.nan


@part
def take_place(state: Record, belief: Floats, key: int, variance: float) -> int:
    """The variable's place. A new one starts at zero with this variance. There must be room."""
    place = int(state.place[key])
    if not place:
        place = POOL
        while state.key[place] >= 0:
            place += 1
        state.key[place], state.place[key], state.arc[place] = key, place, -1
        state.size = max(state.size, (place // SIMD_WIDTH + 1) * SIMD_WIDTH)
        reset(state, belief, place, 0.0, variance)
    state.seen[place] = state.time
    return place


@part
def release_places(state: Record, belief: Floats, timeout: float) -> None:
    """Those of the variables that have not been measured for so long."""
    last = POOL
    for place in range(POOL, state.size):
        if state.key[place] >= 0 and not abs(state.time - state.seen[place]) <= timeout:
            reset(state, belief, place, 0.0, 0.0)
            state.place[state.key[place]], state.key[place] = 0, -1
        if state.key[place] >= 0:
            last = place
    state.size = (last // SIMD_WIDTH + 1) * SIMD_WIDTH


@part
def allow_drift(state: Record, belief: Floats, variance: float) -> None:
    """Let the position have moved by this much on each axis, with the ambiguities hiding it from the phases."""
    shift = state.gain[:]
    for axis in range(3):
        clear(shift, state.size)
        shift[POSITION + axis] = 1.0
        for row in range(state.rows):
            if state.kind[row] == PHASE:
                shift[state.own[row]] = -state.values[row, axis] / state.values[row, OWN_ENTRY]
        for i in range(state.size):
            if shift[i] != 0:
                add_scaled(belief[i], variance * shift[i], shift, state.size)


@part
def open_row(state: Record, kind: int, measured: float, noise: float) -> int:
    row, state.rows = state.rows, state.rows + 1
    state.kind[row], state.measured[row], state.noise[row] = kind, measured, noise
    state.entries[row], state.applied[row], state.skew[row] = 0, False, 1.0
    return int(row)


@part
def add_entry(state: Record, row: int, place: int, value: float) -> None:
    count = state.entries[row]
    state.columns[row, count], state.values[row, count], state.entries[row] = place, value, count + 1


@part
def residual(state: Record, belief: Floats, row: int) -> float:
    rest = state.measured[row]
    for i in range(state.entries[row]):
        rest -= state.values[row, i] * mean(belief)[state.columns[row, i]]
    return float(rest)


@part
def row_variance(state: Record, belief: Floats, row: int) -> float:
    """h P hᵀ."""
    total = 0.0
    for i in range(state.entries[row]):
        for j in range(state.entries[row]):
            total += state.values[row, i] * state.values[row, j] * belief[state.columns[row, i], state.columns[row, j]]
    return total


@part
def apply_row(state: Record, belief: Floats, row: int, applied: bool) -> None:
    """A Kalman update. To undo one is to make it again with the variance negated."""
    gain = state.gain[:]
    clear(gain, state.size)
    for i in range(state.entries[row]):
        add_scaled(gain, state.values[row, i], belief[state.columns[row, i]], state.size)
    state.innovation[row], state.applied[row] = residual(state, belief, row), applied
    state.S[row] = math.copysign(state.noise[row], applied - 0.5)
    for i in range(state.entries[row]):
        state.S[row] += state.values[row, i] * gain[state.columns[row, i]]
    absorb(state, row, belief, gain, state.size)

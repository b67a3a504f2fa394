"""Fixes the filter's ambiguities, or as many of them as can be validated, and gives the position that follows."""

import numpy as np

from navfilter.core.numerics.arrays import Booleans, Floats, Integers, Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.estimation.kalman.algebra import mean
from navfilter.gnss.records import BEIDOU, GLONASS
from navfilter.gnss.rtk import state as s
from navfilter.gnss.rtk.base import HALF_CYCLE
from navfilter.gnss.rtk.integers import best_integers, failure_probability
from navfilter.gnss.rtk.state import add_entry, allow_drift, apply_row, open_row

_MOST_TRIES = 12
_CHANNELS_A_CARRIER = 1602e6 / 562.5e3
_MARGIN = 50.0  # of cost, beyond which a candidate's probability is negligible


@kernel
def fix(
    state: Record, belief: Floats, differences: Records, tuning: Record, position: Floats, covariance: Floats
) -> int:
    """Returns the number of double differences fixed. Unless it is 0, `position` and `covariance` are corrected.

    A float ambiguity includes its phase's lasting multipath, whose variance is therefore added for the search.
    """
    rows, group, usable = np.arange(state.rows), np.zeros(state.rows, np.int64), np.zeros(state.rows, np.bool_)
    for row in range(state.rows):
        if state.kind[row] == s.PHASE:
            one, signal = differences[state.source[row]], state.signal[row]
            # Receivers of different makes can disagree by half a cycle about BeiDou's geostationary satellites.
            apart = one.system == BEIDOU and not 5 < one.sat < 59
            group[row] = (one.system * 256 + one.band[signal]) * 2 + apart
            usable[row] = one.flag[signal] != HALF_CYCLE and _multipath(state, row) < tuning.noisiest**2
    fewest, suspects, fit = (1 - tuning.most_left_out) * usable.sum(), 0, 0.0
    # A position that rests on the code may be off by more than its variance says, and so may its integers.
    is_new = np.trace(covariance) > tuning.widest_fix**2
    caution, step = tuning.caution if is_new else 1.0, min(state.dt, 1.0)

    for _ in range(_MOST_TRIES):
        pairs = _pair_up(state, rows[usable], group)
        n = len(pairs)
        # Each signal that is left out for its residual has used up one of the checks.
        if min(_satellite_pairs(state, differences, pairs), n - 1 - suspects) < tuning.fewest_pairs:
            break
        floats, joint, cross = _double_differences(state, belief, differences, pairs)
        candidates, costs, success = best_integers(floats, joint * caution, _MARGIN)
        integers, information = candidates[0], np.linalg.inv(joint).astype(np.float64)
        score = information @ (floats - integers)
        misfits, fit = _misfits(pairs, information, score, state.rows), costs[0] * caution / n
        failure = failure_probability(costs, n / caution)
        is_sure = success >= tuning.least_success and failure <= tuning.failure_rate
        if is_sure and fit <= tuning.worst_fit and misfits.max() <= tuning.gate**2:
            narrowed = covariance - cross.T @ information @ cross
            if not np.trace(narrowed) <= tuning.widest_fix**2:
                break
            state.agreed_for = state.agreed_for + step if _repeats(state, pairs, integers) else 0.0
            is_plain = failure <= tuning.failure_rate**2 and fit <= 1 and not suspects
            if is_new and state.agreed_for < tuning.confirmation and not is_plain:
                return 0
            position -= cross.T @ score
            covariance[:] = narrowed
            if state.agreed_for >= tuning.confirmation:
                _hold(state, belief, differences, pairs, integers, tuning)
            return n
        disputed = _disputed(pairs, candidates, state.rows)
        if not is_sure and 0 < disputed.sum() <= max(2, tuning.most_disputed * n):
            usable &= ~disputed
        elif misfits.max() > tuning.suspect**2:
            usable[misfits.argmax()], suspects = False, suspects + 1
        else:
            break
        if usable.sum() < fewest:
            break
    if fit > tuning.doubtful_fit:  # no integers lie where the filter has put the position, so it is too sure of that
        allow_drift(state, belief, (tuning.doubt**2 + np.trace(covariance) / tuning.doubt_time) * step)
    state.agreed_for = max(state.agreed_for - step / 2, 0.0)
    return 0


@part
def _repeats(state: Record, pairs: Integers, integers: Floats) -> bool:
    """Whether these integers are, by a large majority, those that were last accepted. They then replace those."""
    same = other = 0
    for i in range(len(pairs)):
        earlier = state.integer[state.own[pairs[i, 0]]] - state.integer[state.own[pairs[i, 1]]]
        same, other = same + (earlier == integers[i]), other + (abs(earlier - integers[i]) > 0)
    for place in range(state.size):
        state.integer[place] = np.nan
    for i in range(len(pairs)):
        state.integer[state.own[pairs[i, 0]]], state.integer[state.own[pairs[i, 1]]] = integers[i], 0.0
    return same >= 3 + 3 * other


@kernel
def _pair_up(state: Record, rows: Integers, group: Integers) -> Integers:
    """Each row with the reference of its group, the one with the least multipath."""
    pairs, count = np.empty((len(rows), 2), np.int64), 0
    for row in rows:
        reference = -1
        for other in rows:
            if group[other] == group[row] and (reference < 0 or state.lasting[other] < state.lasting[reference]):
                reference = other
        if reference != row:
            pairs[count, 0], pairs[count, 1], count = row, reference, count + 1
    return pairs[:count]


@kernel
def _satellite_pairs(state: Record, differences: Records, pairs: Integers) -> int:
    """Satellites less constellations: a second frequency adds no direction."""
    satellites, systems = np.zeros(len(differences), np.bool_), np.zeros(256, np.bool_)
    for row in pairs.ravel():
        satellites[state.source[row]] = systems[differences[state.source[row]].system] = True
    return int(satellites.sum() - systems.sum())


@part
def _channels_apart(state: Record, differences: Records, row: int, reference: int) -> float:
    if differences[state.source[row]].system != GLONASS:
        return 0.0
    return float(_CHANNELS_A_CARRIER * (state.values[reference, s.OWN_ENTRY] / state.values[row, s.OWN_ENTRY] - 1))


@kernel
def _double_differences(
    state: Record, belief: Floats, differences: Records, pairs: Integers
) -> tuple[Floats, Floats, Floats]:
    """Their values in cycles, their covariance, and their covariance with the position."""
    n, size = len(pairs), state.size
    floats, joint, spread, apart = np.empty(n), np.empty((n, n)), np.empty((n, size)), np.empty(n)
    for i in range(n):
        row, reference = pairs[i]
        own, other, bias = state.own[row], state.own[reference], s.CHANNEL_BIAS + state.signal[row]
        apart[i] = _channels_apart(state, differences, row, reference)
        floats[i] = mean(belief)[own] - mean(belief)[other] - apart[i] * mean(belief)[bias]
        for place in range(size):
            spread[i, place] = belief[own, place] - belief[other, place] - apart[i] * belief[bias, place]
    for i in range(n):
        for j in range(n):
            row, reference = pairs[j]
            joint[i, j] = spread[i, state.own[row]] - spread[i, state.own[reference]]
            joint[i, j] -= apart[j] * spread[i, s.CHANNEL_BIAS + state.signal[row]]
            joint[i, j] += (i == j) * _multipath(state, row) + (pairs[i, 1] == reference) * _multipath(state, reference)
    return floats, joint, spread[:, :3].copy()


@part
def _multipath(state: Record, row: int) -> float:
    """Cycles²."""
    return float(state.lasting[row] / state.values[row, s.OWN_ENTRY] ** 2)


@kernel
def _disputed(pairs: Integers, candidates: Floats, rows: int) -> Booleans:
    """By row: the signals on which the best two candidates differ. If they do on a whole group, its reference."""
    disputed, shift = np.zeros(rows, np.bool_), candidates[1] - candidates[0]
    for i in range(len(pairs)):
        members = alike = 0
        for j in range(len(pairs)):
            members += pairs[j, 1] == pairs[i, 1]
            alike += pairs[j, 1] == pairs[i, 1] and shift[j] == shift[i]
        disputed[pairs[i, int(1 < alike == members)]] |= shift[i] != 0
    return disputed


@kernel
def _misfits(pairs: Integers, information: Floats, score: Floats, rows: int) -> Floats:
    """By row, reference or not: the fall in cost if it were left float."""
    scores, weights = np.zeros(rows), np.full(rows, 1e-12)
    for i in range(len(pairs)):
        for side in range(2):
            scores[pairs[i, side]] += score[i]
            for j in range(len(pairs)):
                weights[pairs[i, side]] += information[i, j] * (pairs[j, side] == pairs[i, side])
    return scores**2 / weights


@part
def _hold(
    state: Record, belief: Floats, differences: Records, pairs: Integers, integers: Floats, tuning: Record
) -> None:
    """Tell the filter the integers, gently, so that its precision outlasts the satellites that gave it."""
    for i in range(len(pairs) if state.rows < s.MOST_ROWS else 0):
        row, reference = pairs[i, 0], pairs[i, 1]
        variance = (_multipath(state, row) + _multipath(state, reference)) * max(tuning.hold_time / state.dt, 1.0)
        held = open_row(state, s.INTEGER, integers[i], variance)
        add_entry(state, held, state.own[row], 1.0)
        add_entry(state, held, state.own[reference], -1.0)
        add_entry(state, held, s.CHANNEL_BIAS + state.signal[row], -_channels_apart(state, differences, row, reference))
        apply_row(state, belief, held, True)
        state.rows -= 1

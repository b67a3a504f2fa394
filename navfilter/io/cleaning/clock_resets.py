"""Time that goes back because the clock did, as against rows that are merely out of order.

All but the first case apply to tables, and to NMEA without a date.

- A date jumps by 1024 weeks: the earlier dates get them, unless the later ones are in the future.
- A step back of almost 2³² ns, µs or ms, 2¹⁶ ms, a day or a week: a counter wrapped, and that period is added.
- Sorting would make the positions jump far more, or mix two long undated runs to no gain: the logger restarted. It
  follows on after the time since boot (under 10 minutes) or one step; in times of day, after a day.
- A step back of an hour, where sorting would make the positions jump: summer time ended.
"""

import time as system_clock

import numpy as np

from navfilter.core.dates import DAY, GPS_EPOCH, WEEK, WEEK_ROLLOVER, rollover_note
from navfilter.core.numerics.arrays import Floats, Integers
from navfilter.io.log import Log

# Seconds after which a clock without a date starts again, shortest first.
_WRAPS = {
    2**32 / 1e9: "a 32-bit count of nanoseconds",
    2**16 / 1e3: "a 16-bit count of milliseconds",
    2**32 / 1e6: "a 32-bit count of microseconds",
    DAY: "a time of day",
    WEEK: "a time of week",
    2**32 / 1e3: "a 32-bit count of milliseconds",
}
_HOUR = 3600
_MANY_ROWS = 20  # more than a queue puts out of order
_LONGEST_BOOT = 600  # s from power to the first row


def in_one_era(time: Floats, log: Log) -> Floats:
    """Undo jumps of 1024 weeks. A receiver that misses a rollover is early, so the later dates are the true ones."""
    if not len(time) or np.ptp(time) < WEEK_ROLLOVER / 2:
        return time
    jumps = np.flatnonzero(abs(abs(np.diff(time)) - WEEK_ROLLOVER) < WEEK)
    if not len(jumps):
        return time
    early, late = np.sort(time[jumps[0] : jumps[0] + 2])
    right, wrong = (late, early) if late < system_clock.time() + DAY else (early, late)
    log.notes.append(rollover_note(wrong, right))
    is_wrong = abs(time - wrong) < WEEK_ROLLOVER / 4
    return time + is_wrong * np.copysign(WEEK_ROLLOVER, right - wrong)


def counting_on(time: Floats, measured: list[Floats], places: Integers, log: Log, *, is_position: bool) -> Floats:
    """Time that counts on where a counter wrapped or a logger restarted. Shuffled rows keep their stamps.

    `measured` holds columns that change smoothly, and so show whether the file's order or the stamps' is the true one.
    """
    known = np.isfinite(time)
    stamps = time if known.all() else time[known]
    if not (stamps[1:] < stamps[:-1]).any():
        return time
    steps = np.diff(stamps)
    if 3 * (steps < 0).sum() > np.count_nonzero(steps):  # shuffled, or newest first
        return time
    places = places[known]
    stamps = _unwrapped(stamps, places, log)
    values = np.column_stack([column[known] for column in measured])
    counted = time.copy()
    counted[known] = _after_restarts(stamps, values, places, log, is_position=is_position)
    return counted


def _usual_step(time: Floats) -> float:
    steps = np.diff(time)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _where(places: Integers, log: Log) -> str:
    return f"{log.place} {places[0]}" + f" and {len(places) - 1:,} more" * (len(places) > 1)


def _unwrapped(time: Floats, places: Integers, log: Log) -> Floats:
    steps, usual = np.diff(time, prepend=time[0]), _usual_step(time)
    for period, counter in _WRAPS.items():
        slack = min(max(5 * usual, period / 100), period / 10)
        wraps = (steps + period > 0) & (steps + period < slack)
        if wraps.any() and abs(time).max() <= period:
            laps = np.cumsum(1 * wraps - (steps > period - slack))  # a late row from before the wrap steps forward
            log.notes.append(
                f"time goes back at {_where(places[wraps], log)}, as {counter} does when it wraps; "
                f"{period:.10g} s is added from there"
            )
            return (time + period * (laps - laps.min())).round(6)
    return time


def _after_restarts(time: Floats, values: Floats, places: Integers, log: Log, *, is_position: bool) -> Floats:
    rows = np.flatnonzero(np.isfinite(values).all(axis=1) & (values.any(axis=1) | (not is_position)))
    if len(rows) < 4:
        return time
    own, usual = time[rows], _usual_step(time[rows])
    is_dated = np.median(own) >= GPS_EPOCH
    # One stray stamp is no restart: two rows on each side must be out of order.
    starts = 2 + np.flatnonzero((own[2:-1] < own[:-3]) & (own[3:] < own[1:-2]) & (own[2:-1] < own[1:-2]))
    # Blocks that are out of order may fit badly two at a time, yet make a shorter path once all are sorted.
    is_path = is_position and _jumps(values[rows]).sum() < _jumps(values[rows[np.argsort(own, kind="stable")]]).sum()
    edges, began = [0, *starts, len(own)], own[0]
    shifts, restarts = np.zeros(len(time)), []
    for first, start, end in zip(edges, edges[1:], edges[2:], strict=False):
        step_back = own[start - 1] - own[start]
        if step_back < min(_MANY_ROWS * usual, (own[start - 1] - began) / 2):
            continue
        turns, is_broken, is_no_better = _sorting(own[first:end], values[rows[first:end]], start - first)
        is_hour = is_dated and 0 < _HOUR - step_back <= 5 * usual
        if is_dated:  # dates are believed unless they mix two stretches of road, or summer time ends
            is_restart = is_path and is_broken and (turns > 3 or is_hour)
        else:
            is_restart = (is_path and is_broken) or (turns > _MANY_ROWS and is_no_better)
        if is_restart:
            # Other sensors' rows may stand between the two fixes.
            at = rows[start - 1] + 1 + int(np.diff(time[rows[start - 1] : rows[start] + 1]).argmin())
            pause = max(usual, time[at]) if time[at] < _LONGEST_BOOT else usual
            shifts[at] = _HOUR if is_hour else DAY if log.counts_from_midnight else time[at - 1] - time[at] + pause
            restarts.append(at)
            began = own[start]
    if not restarts:
        return time
    _account_for_restarts(places[restarts], shifts[restarts], log)
    return (time + shifts.cumsum()).round(6)


def _jumps(values: Floats) -> Floats:
    return np.linalg.norm(np.diff(values, axis=0), axis=1)


def _sorting(time: Floats, values: Floats, split: int) -> tuple[int, bool, bool]:
    """What sorting does to two runs of rows: how often it turns from one to the other, whether the values then jump
    far more than in the file's order, and whether they jump at least nearly as much."""
    unseen = np.sort(np.unique(np.column_stack([time, values]), axis=0, return_index=True)[1])
    values, order = values[unseen], np.argsort(time[unseen], kind="stable")
    as_filed, as_sorted = _jumps(values), _jumps(values[order])
    turns = np.count_nonzero(np.diff(unseen[order] >= split))
    if not turns:
        return 0, False, False
    made = as_sorted[np.diff(order) != 1].sum()
    excess = as_sorted.sum() - as_filed.sum()
    undone = made - excess
    return int(turns), bool(excess > max(undone, 5 * np.median(as_filed)) * (1 + 1e-9)), bool(made > 0.75 * undone)


def _account_for_restarts(places: Integers, shifts: Floats, log: Log) -> None:
    where = f"time goes back at {_where(places, log)}"
    if log.counts_from_midnight:
        log.notes.append(f"{where}; the rows from there are taken to be of the next day")
    elif (shifts == _HOUR).all():
        log.notes.append(f"{where}, as when summer time ends; an hour is added from there (see --timezone)")
    elif set(log.given_apart) - {"nav"}:
        raise log.error(
            f"{where}, as when a logger restarts, so the rows from there cannot be matched with the other inputs; "
            "split the files into their runs"
        )
    else:
        log.notes.append(
            f"{where}, as when a logger restarts; the file's order is kept by adding {shifts[0]:.6g} s from there, "
            "though the pause may have been longer"
        )

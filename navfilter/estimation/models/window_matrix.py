"""Equation 24 of the MSoD paper: how the errors of position, heading and speed show in a window of fixes."""

import math

import numpy as np

from navfilter.core.numerics.arrays import Booleans, Complexes, Floats
from navfilter.core.numerics.compiled import kernel, part
from navfilter.estimation.models.tuning import Tuning

HEADING_COLUMN, SPEED_COLUMN = 2, 3


def window_matrix(path: Complexes, sweep: Complexes) -> Floats:
    """The (..., 2k, 4) matrix A, two rows a fix, from two (..., k) arrays of integrals up to the fixes' times.

    `path` integrates the velocity, and `sweep` the unit heading. The product of the paper's transition matrices holds
    just these. Where both start at the newest fix, the first two unknowns are the newest position's error; against the
    paper's choice of the oldest that is a change of variables, which alters neither the fit nor T*.
    """
    A = np.zeros((*path.shape, 2, 4))
    A[..., 0, 0] = A[..., 1, 1] = 1.0
    A[..., 0, HEADING_COLUMN], A[..., 1, HEADING_COLUMN] = -path.imag, path.real
    A[..., 0, SPEED_COLUMN], A[..., 1, SPEED_COLUMN] = sweep.real, sweep.imag
    return A.reshape(*path.shape[:-1], -1, 4)


def curve_matrix(ages: Floats, tuning: Tuning) -> Floats:
    """One axis's (..., k, 3) matrix for a window without odometry: a parabola in time, or a line for few fixes."""
    return np.stack([np.ones_like(ages), ages, ages**2 * (ages.shape[-1] >= tuning.paper.fewest_fixes)], axis=-1)


def is_moving(sweep: Complexes, recent: Booleans, tuning: Tuning) -> Booleans:
    """Whether the vehicle moved between enough of a window's (..., k) fixes for them to show heading and speed."""
    moves = ((sweep[..., 1:] != sweep[..., :-1]) & recent[..., :-1]).sum(axis=-1)
    return moves >= tuning.paper.moving_share * recent.sum(axis=-1)


def is_recent(times: Floats, tuning: Tuning) -> Booleans:
    """Which of (..., k) fixes, oldest first and padded in front with NaN, may share a window with the last."""
    windows = np.array(times, float, order="C").reshape(-1, times.shape[-1])
    recent = np.empty(windows.shape, bool)
    _mark_each(windows, tuning.paper.oldest_fix, tuning.paper.oldest_fix_windows, recent)
    return recent.reshape(times.shape)


@kernel(allocates=False)
def _mark_each(windows: Floats, oldest_fix: float, oldest_fix_windows: float, recent: Booleans) -> None:
    for k in range(len(windows)):
        mark_recent(windows[k], oldest_fix, oldest_fix_windows, recent[k])


@part
def mark_recent(times: Floats, oldest_fix: float, oldest_fix_windows: float, recent: Booleans) -> None:
    """`is_recent` for one window."""
    first, oldest = 0, oldest_fix
    while first < len(times) - 1 and math.isnan(times[first]):
        first += 1
    if times[-1] - times[first] > oldest:
        oldest = max(oldest, oldest_fix_windows * (_median_gap(times[first:]) * len(times)))
    for i in range(len(times)):
        recent[i] = times[-1] - times[i] <= oldest


@part
def _median_gap(times: Floats) -> float:
    """The lower one, of an even number."""
    median = times[-1] - times[0]
    for i in range(1, len(times)):
        gap, no_longer = times[i] - times[i - 1], 0
        for j in range(1, len(times)):
            no_longer += times[j] - times[j - 1] <= gap
        if 2 * no_longer >= len(times) - 1:
            median = min(median, gap)
    return median

"""Equation 24 of the MSoD paper: how the errors of position, heading and speed show in a window of fixes."""

import numpy as np

from navfilter.arrays import Booleans, Complexes, Floats

HEADING_COLUMN, SPEED_COLUMN = 2, 3
OLDEST_FIX, OLDEST_FIX_WINDOWS = 60.0, 2.0  # s, or usual window spans: dead reckoning does not hold for longer


def window_matrix(path: Complexes, sweep: Complexes) -> Floats:
    """The (..., 2k, 4) matrix A, two rows a fix, from two (..., k) arrays of integrals up to the fixes' times.

    `path` integrates the velocity, and `sweep` the unit heading. The product of the paper's transition matrices holds
    just these. Both start at the newest fix, so the first two unknowns are the newest position's error; against the
    paper's choice of the oldest that is a change of variables, which alters neither the fit nor T*.
    """
    columns = np.stack([np.ones_like(path), np.full_like(path, 1j), 1j * path, sweep], axis=-1)
    return np.stack([columns.real, columns.imag], axis=-2).reshape(*path.shape[:-1], -1, 4)


def is_recent(times: Floats) -> Booleans:
    """Which of (..., k) fixes, oldest first and padded in front with NaN, may share a window with the last."""
    gaps = np.sort(np.diff(times, axis=-1, prepend=np.nan), axis=-1)
    middle = np.maximum(np.isfinite(gaps).sum(axis=-1, keepdims=True) - 1, 0) // 2
    usual_span = np.take_along_axis(gaps, middle, axis=-1) * times.shape[-1]
    return times[..., -1:] - times <= np.fmax(OLDEST_FIX, OLDEST_FIX_WINDOWS * usual_span)

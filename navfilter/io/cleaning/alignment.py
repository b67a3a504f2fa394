"""Bring sensors that have their own rows or their own clocks together, using no later data."""

import numpy as np
import pandas as pd

from navfilter.core.numerics.arrays import Floats, Integers

LONGEST_HOLD = 1.0  # s
RECENT_FIXES = 100


def join_streams(leading: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Each row of `leading` with the latest values of `other`, from when both have begun."""
    leading, other = (
        table[np.isfinite(table["time"])].astype(float).sort_values("time", kind="stable") for table in (leading, other)
    )
    begun = leading[leading["time"] >= other["time"].min()]
    return pd.merge_asof(begun, other, on="time", tolerance=LONGEST_HOLD)


def to_fix_clock(ticks: Floats, latest_fix: Integers, offsets: Floats) -> Floats:
    """Move a sensor's own seconds to the clock of the fixes.

    `offsets` holds each fix's time less the sensor's time when that fix arrived. A fix always arrives late,
    so the largest recent offset is the truest.
    """
    least_late = pd.Series(offsets).rolling(RECENT_FIXES, min_periods=1).max().to_numpy()
    return ticks + least_late[np.clip(latest_fix, 0, len(offsets) - 1)]

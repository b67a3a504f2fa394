"""Keeps count of the spells in which something was wrong, so that a warning can give their times."""

import math

import numpy as np

from navfilter.core.numerics.arrays import Record, Records
from navfilter.core.numerics.compiled import part

SPELLS = np.dtype(
    [
        ("count", "i8"),
        ("first", "f8"),  # the time at which the first began
        ("last", "f8"),  # and that at which the latest ended
        ("seconds", "f8"),  # in all
        ("began", "f8"),  # the present run, which may be too short to count
        ("excess", "f8"),  # s of it that were bad, less those that were good
        ("counted", "f8"),  # the time up to which it is in `seconds`, or NaN
    ],
    align=True,
)


def no_spells(count: int) -> Records:
    spells = np.zeros(count, SPELLS)
    spells["began"] = spells["counted"] = math.nan
    return spells


@part
def note(spells: Record, time: float, dt: float, bad: bool, shortest: float) -> None:
    """A CUSUM test: a run counts once its bad time exceeds its good time by `shortest`, and ends when they are even."""
    spells.excess = min(spells.excess + (dt if bad else -dt), shortest)
    if not bad:
        if spells.excess <= 0:
            spells.excess, spells.began, spells.counted = 0.0, math.nan, math.nan
        return
    if math.isnan(spells.began):
        spells.began = time
    if math.isnan(spells.counted):
        if spells.excess < shortest:
            return
        spells.first = spells.first if spells.count else spells.began
        spells.count, spells.counted = spells.count + 1, spells.began - dt
    spells.seconds += time - spells.counted
    spells.last = spells.counted = time

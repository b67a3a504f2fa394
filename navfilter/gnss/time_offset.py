"""Finds epochs that are stamped whole seconds away from GPS time, as those in UTC under a GPS label are.

A range changes by up to 800 m in a second, so no position fits the ranges at the wrong time.
"""

from collections.abc import Sequence

import numpy as np

from navfilter.core.geodesy import LIGHT_SPEED
from navfilter.core.numerics.arrays import Integers, Records
from navfilter.gnss.ephemerides import Ephemerides
from navfilter.gnss.records import satellite_number
from navfilter.gnss.single_point import Ranges, Runs, locate

_SAMPLED_EPOCHS = 16
_WIDEST = 20  # s
_GOOD_FIT = 0.7  # the share of the redundant ranges that agree
# Redundant ranges that an epoch needs. With fewer, some offset among many would explain one faulty satellite.
_FEWEST_FOR_LIKELY, _FEWEST_FOR_ANY = 2, 4


def time_offset(observations: list[Records], ephemerides: Ephemerides, likely: Sequence[int]) -> int:
    """Seconds to add to every stamp: 0, unless most ranges disagree as they are and agree after the shift."""
    rows = _sample(observations)
    chosen = ephemerides.choose(rows["system"], rows["sat"], rows["time"])
    has_first = np.isin(rows["system"], rows["system"][np.isfinite(rows["code"][:, 0])])
    code = np.where(has_first, rows["code"][:, 0], rows["code"][:, 1])
    usable = (chosen >= 0) & (abs(code) < 10 * LIGHT_SPEED)
    if not usable.any():
        return 0
    time, system, chosen, code = rows["time"][usable], rows["system"][usable], chosen[usable], code[usable]
    stamps, epoch = np.unique(time, return_inverse=True)

    def agreeing(offset: int) -> Integers:
        states = ephemerides.states(chosen, time + offset, code / LIGHT_SPEED)
        with np.errstate(all="ignore"):  # an epoch that overflows has no solution
            _, kept = locate(Ranges(epoch, system, states.position, code + LIGHT_SPEED * states.clock), len(stamps))
        return _redundancy(epoch[kept], system[kept], len(stamps))

    possible, as_stamped = _redundancy(epoch, system, len(stamps)).sum(), agreeing(0).sum()
    if as_stamped >= _GOOD_FIT * possible:
        return 0
    scores = {}
    for offset in dict.fromkeys([*likely, *range(-_WIDEST, _WIDEST + 1)]):  # of equal scores the first wins
        counts = agreeing(offset)
        scores[offset] = counts[counts >= (_FEWEST_FOR_LIKELY if offset in likely else _FEWEST_FOR_ANY)].sum()
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] >= _GOOD_FIT * possible else 0


def _sample(observations: list[Records]) -> Records:
    """Epochs from all through the log, sorted by time and satellite, without repeats."""
    starts = np.cumsum([0, *map(len, observations)])
    epochs = []
    for row in np.linspace(0, starts[-1] - 1, _SAMPLED_EPOCHS).astype(int):
        place = starts.searchsorted(row, side="right") - 1
        block = observations[place]
        epochs.append(block[block["time"] == block["time"][row - starts[place]]])
    rows = np.concatenate(epochs)
    rows = rows[np.lexsort((rows["sat"], rows["system"], rows["time"]))]
    return rows[Runs(rows["time"], satellite_number(rows["system"], rows["sat"])).starts]


def _redundancy(epoch: Integers, system: Integers, count: int) -> Integers:
    """Each epoch's ranges beyond those needed for a position and a clock for each constellation."""
    clocks = np.bincount(epoch[Runs(epoch, system).starts], minlength=count)
    return np.maximum(np.bincount(epoch, minlength=count) - clocks - 3, 0)

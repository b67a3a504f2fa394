"""What a satellite's second signal tells about the range on its first.

Once both are corrected, their difference has a slow part and a fast part. The slow part is the ionospheric delay that
the broadcast model missed, which grows as 1/f². The fast part is noise and multipath, which averaging lessens.
"""

import math

import numpy as np

from navfilter.core.numerics.arrays import Floats, Integers, Records
from navfilter.core.numerics.compiled import kernel
from navfilter.core.numerics.records import boxed
from navfilter.estimation.models.tuning import default_tuning
from navfilter.gnss.records import SYSTEMS

_FEWEST_PAIRS = 3  # of satellites with both signals, to measure the receiver's delay between the two


def group_medians(values: Floats, group: Integers, count: int) -> tuple[Floats, Integers]:
    """The median and the number of the known values in each of `count` groups. pandas is slow on a single epoch."""
    known = ~np.isnan(values)
    values, group = values[known], group[known]
    sizes = np.bincount(group, minlength=count)
    ordered, starts = np.append(values[np.lexsort((values, group))], np.nan), sizes.cumsum() - sizes
    medians = (ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2
    return np.where(sizes > 0, medians, np.nan), sizes


def receiver_delay(code: Floats, group: Integers) -> Floats:
    """Of the second signal against the first, (2, N), in each row's group of like signals; NaN if unknown."""
    delay, rows = np.full(len(group), np.nan), np.isfinite(code[1])
    if rows.any():
        groups, place = np.unique(group[rows], return_inverse=True)
        medians, counts = group_medians(code[1, rows] - code[0, rows], place, len(groups))
        delay[rows] = np.where(counts >= _FEWEST_PAIRS, medians, np.nan)[place]
    return delay


class Refiner:
    """Keeps each satellite's mean delay from one block of epochs to the next. No row depends on a later one."""

    def __init__(self) -> None:
        self._sums = np.zeros((len(SYSTEMS) * 256, 3))  # by `satellite_number`: delays, their weight, and the time
        self._tuning = boxed(default_tuning().record("second_signal"))

    def refinements(self, time: Floats, satellite: Integers, code: Floats, frequency: Floats) -> Floats:
        """Metres to add to each first signal's range, or NaN. `code` is without the receiver's delay."""
        refinement, gain = np.empty(len(time)), (frequency[0] / frequency[1]) ** 2 - 1
        _refine(np.ascontiguousarray(time), satellite, code[1] - code[0], gain, self._sums, self._tuning, refinement)
        return np.where(np.isnan(code[0]) | (refinement == 0), np.nan, refinement)


@kernel(allocates=False)
def _refine(
    time: Floats,
    satellite: Integers,
    difference: Floats,
    gain: Floats,
    sums: Floats,
    tunings: Records,
    refinement: Floats,
) -> None:
    """`gain` is the difference that a metre of delay on the first signal makes."""
    tuning = tunings[0].second_signal
    for row in range(len(time)):
        own, width = sums[satellite[row]], abs(difference[row])
        decay = math.exp(-abs(time[row] - own[2]) / tuning.memory)
        own[0], own[1], own[2] = own[0] * decay, own[1] * decay, time[row]
        if width < tuning.widest_slow:
            own[0] += difference[row] / gain[row]
            own[1] += 1
        delay = own[0] / (own[1] + tuning.prior_samples)
        fast = difference[row] - gain[row] * delay if width < tuning.widest_fast else 0.0
        refinement[row] = fast / 2 - tuning.ionospheric_share * delay

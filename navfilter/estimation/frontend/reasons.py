"""Why a signal counted for little or nothing: the `reason` column of the table of satellites."""

from enum import IntEnum

import numpy as np
import pandas as pd

from navfilter.core.numerics.arrays import Booleans, Floats

WEAK_EXCESS = 20.0  # m; a range that is nearer than this needs no explanation
WEAK_SIGMA = 5.0  # m; with less, it was not its sigma that let such a range pass


class Reason(IntEnum):
    """The code -1 stands for an ordinary range."""

    WEAK = 0
    TOO_LONG = 1
    TOO_SHORT = 2
    FAULTY = 3
    # From here on, the signal never reached the filter.
    EXCLUDED_BY_THE_USER = 4
    NO_EPHEMERIS = 5
    UNHEALTHY = 6
    BELOW_THE_MASK = 7
    NO_USABLE_MEASUREMENT = 8
    NO_POSITION_YET = 9
    BEYOND_THE_64_STRONGEST = 10


REASONS = pd.CategoricalDtype([reason.name.lower().replace("_", " ") for reason in Reason])
UNUSED_COLUMNS = {"time": "f8", "system": "i1", "sat": "i4", "azimuth": "f4", "elevation": "f4", "cn0": "f4"}


def judge(excess: Floats, sigma: Floats, rejected: Booleans, faulty: Booleans) -> np.ndarray:
    """The codes of ranges that reached the filter."""
    cases = {
        Reason.FAULTY: faulty,
        Reason.TOO_SHORT: rejected & (excess < 0),
        Reason.TOO_LONG: rejected,
        Reason.WEAK: (abs(excess) > WEAK_EXCESS) & (sigma > WEAK_SIGMA),
    }
    return np.select(list(cases.values()), list(cases), -1).astype(np.int8)


def unused_rows(ranges: pd.DataFrame, reason: Reason | np.ndarray) -> pd.DataFrame:
    """The little that is kept of rows of a range table that will not reach the filter. `reason` stays a code."""
    rows = ranges.reindex(columns=list(UNUSED_COLUMNS)).astype(UNUSED_COLUMNS | {"system": "category"})
    return rows.assign(reason=np.asarray(reason, np.int8)).reset_index(drop=True)


def reached_filter(satellites: pd.DataFrame) -> Booleans:
    return np.asarray(satellites["reason"].cat.codes <= Reason.FAULTY)

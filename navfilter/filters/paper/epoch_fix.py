"""A position from one epoch's pseudoranges, by the same robust fit as the papers' window."""

from collections.abc import Callable

import numpy as np

from navfilter.arrays import Floats, Records
from navfilter.models.satellites import epoch_geometry
from navfilter.robust import Fit

REJECTED = 3.0  # standard deviations


def fix_from_ranges(ranges: Records, near: complex, solve: Callable[[Floats, Floats, float], Fit]) -> complex | None:
    """The position, or None with too few satellites. It fills in the ranges' verdicts.

    `near` must be within a few kilometres, which leaves the linearisation well under a metre off.
    """
    reach, A = epoch_geometry(ranges, near)
    A = np.column_stack([A, ranges["system"][:, None] == np.unique(ranges["system"])[1:]])
    y = ranges["pseudorange"] - reach
    fit = solve(A / ranges["spread"][:, None], (y - np.median(y)) / ranges["spread"], 1.0)
    if fit.rank < A.shape[1]:
        ranges["excess"] = np.nan
        return None
    ranges["excess"], ranges["rejected"] = fit.residual * ranges["spread"], abs(fit.residual) > REJECTED
    return near + complex(*fit.x[:2])

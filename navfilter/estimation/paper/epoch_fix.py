"""A position from one epoch's pseudoranges, by the same robust fit as the papers' window."""

import math

import numpy as np

from navfilter.core.numerics.arrays import Floats, Records
from navfilter.estimation.models.satellites import epoch_geometry
from navfilter.estimation.paper.fitting import LINEARISATIONS, Fitter

LINEAR_DISTANCE = 2000.0  # m, within which a range is linear in the position to 0.1 m


def position_from_ranges(ranges: Records, near: complex, fitter: Fitter) -> Floats | None:
    """East, north and up, or None with too few satellites.

    The unknowns are those and a clock for each constellation. `near` is where the search starts.
    """
    ranges = ranges[np.isfinite(ranges["pseudorange"])]
    if not len(ranges):
        return None
    spread, other_clocks = ranges["expected_error"], ranges["system"][:, None] == np.unique(ranges["system"])[1:]
    position = np.array([near.real, near.imag, 0.0])
    for _ in range(LINEARISATIONS):
        distance, geometry = epoch_geometry(ranges, complex(*position[:2]), position[2])
        A, y = np.column_stack([geometry, other_clocks]), ranges["pseudorange"] - distance
        fit = fitter.solve(A / spread[:, None], (y - np.median(y)) / spread, 1.0)
        if fit.rank < A.shape[1]:
            return None
        position += fit.x[:3]
        if math.hypot(*fit.x[:3]) < LINEAR_DISTANCE:
            break
    return position

"""What each of the papers' windows survives, as the columns of `Solution.geometry`."""

import numpy as np

from navfilter.core.numerics.arrays import Floats
from navfilter.estimation.integrity.guarantees import tolerated_fixes
from navfilter.estimation.paper.fitting import WindowFit
from navfilter.estimation.paper.stack import StackFit
from navfilter.robust import breakdown_points
from navfilter.robust.groups import Tolerance


def window_limits(fits: list[WindowFit | StackFit], searches: bool) -> Floats:
    """For each fit: T*, whether it solved for heading, tolerated fixes, and whether T* is exact."""
    new = np.array([k == 0 or fit is not fits[k - 1] for k, fit in enumerate(fits)])
    distinct = [fit for fit, is_new in zip(fits, new, strict=True) if is_new]
    limits = np.full((len(distinct), 4), np.nan)
    limits[:, 1] = [fit.finds_heading for fit in distinct]
    if searches:
        of_fixes = [k for k, fit in enumerate(distinct) if isinstance(fit, WindowFit)]
        points = _breakdown_points([distinct[k].solved for k in of_fixes])
        limits[of_fixes, 0], limits[of_fixes, 2], limits[of_fixes, 3] = points, tolerated_fixes(points), 1.0
        for row, fit in zip(limits, distinct, strict=True):
            if isinstance(fit, StackFit):
                tolerance = Tolerance(fit.solved)
                (row[0], row[3]), row[2] = tolerance.breakdown(), tolerance.groups(fit.epoch)
    return limits[np.cumsum(new) - 1]


def _breakdown_points(matrices: list[Floats]) -> Floats:
    if not matrices:
        return np.zeros(0)
    stack = np.zeros((len(matrices), max(map(len, matrices)), 4))
    for padded, matrix in zip(stack, matrices, strict=True):
        padded[: len(matrix), : matrix.shape[1]] = matrix
    return breakdown_points(stack).astype(float)

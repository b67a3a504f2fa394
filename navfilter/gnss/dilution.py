"""Dilution of precision."""

import numpy as np

from navfilter.core.numerics.arrays import Floats, Integers

_SINGULAR = 1e-9


def horizontal_dilution(sight: Floats, epoch: Integers, epochs: int) -> Floats:
    """Each epoch's HDOP with one clock, or NaN. `sight` is (3, N): lines of sight in east, north and up."""
    known = np.isfinite(sight).all(axis=0)
    design = np.vstack([sight[:, known], np.ones(known.sum())])
    sums = [np.bincount(epoch[known], one * other, epochs) for one in design for other in design]
    normal = np.array(sums, float).T.reshape(epochs, 4, 4)
    solvable, dilution = np.linalg.det(normal) > _SINGULAR, np.full(epochs, np.nan)
    cofactor = np.linalg.inv(normal[solvable])
    dilution[solvable] = np.sqrt(cofactor[:, 0, 0] + cofactor[:, 1, 1])
    return dilution

"""Row weights that raise the breakdown point."""

import numpy as np
from numpy.typing import ArrayLike

from navfilter.numerics.arrays import Floats
from navfilter.robust import checks
from navfilter.robust.basis import range_basis
from navfilter.robust.limits import breakdown_points

LEAST_WEIGHT = 0.05  # a row that alone observes something keeps its leverage at any weight
LEVERAGE_STEPS = 6


def row_weights(A: ArrayLike, *, group_size: int = 1) -> Floats:
    """Weights w (m,) from 0.05 to 1 for `msod(w[:, None] * A, w * y)`, whose T* is never below that of A.

    They are iterated towards equal leverage, and are all 1 unless others raise T*. Each group of `group_size`
    consecutive rows shares a weight. The guarantees then apply to the weighted A and the weighted noise.
    """
    A = checks.matrix(A)
    size = checks.group_size(group_size, len(A))
    weights = np.ones(len(A))
    for _ in range(LEVERAGE_STEPS):
        basis, _ = range_basis(weights[:, None] * A)
        leverage = np.repeat(np.square(basis).sum(axis=0).reshape(-1, size).sum(axis=1), size)
        used = leverage > 0
        if not used.any():
            break
        weights[used] /= np.sqrt(leverage[used])
        weights[used] = np.maximum(weights[used] / weights[used].max(), LEAST_WEIGHT)
    plain, weighted = breakdown_points([A, weights[:, None] * A])
    return weights if weighted > plain else np.ones(len(A))

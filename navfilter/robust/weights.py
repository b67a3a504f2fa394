"""Row weights that raise the breakdown point."""

import numpy as np
from numpy.typing import ArrayLike

from navfilter.core.numerics.arrays import Floats
from navfilter.core.numerics.compiled import kernel
from navfilter.robust import checks
from navfilter.robust.basis import orthonormalise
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
    weights = even_leverage(A, size)
    plain, weighted = breakdown_points([A, weights[:, None] * A])
    return weights if weighted > plain else np.ones(len(A))


@kernel
def even_leverage(A: Floats, size: int) -> Floats:
    """Weights up to 1 under which each group of `size` rows has about the same leverage."""
    m, n = A.shape
    weights, weighted = np.ones(m), np.empty((m, n))
    for _ in range(LEVERAGE_STEPS):
        for i in range(m):
            for j in range(n):
                weighted[i, j] = weights[i] * A[i, j]
        basis, rank = orthonormalise(weighted)
        leverage, largest = np.zeros(m // size), 0.0
        for k in range(rank):
            for i in range(m):
                leverage[i // size] += basis[k, i] ** 2
        for i in range(m):
            if leverage[i // size] > 0:
                weights[i] /= np.sqrt(leverage[i // size])
                largest = max(largest, weights[i])
        for i in range(m):
            if leverage[i // size] > 0:
                weights[i] = max(weights[i] / largest, LEAST_WEIGHT)
    return weights

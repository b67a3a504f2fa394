"""An orthonormal basis of A's range. Working in it removes column scaling and lost rank from every problem."""

import math

import numpy as np

from navfilter.core.numerics.arrays import Floats
from navfilter.core.numerics.compiled import kernel

RANK_TOLERANCE = 1e-13
GOLDEN_SECTION = 0.3819660112501051
ANY_ORDER = {"reassoc", "nsz"}  # lets sums be vectorised, and keeps infinities meaningful


@kernel(fastmath=ANY_ORDER)
def orthonormalise(A: Floats) -> tuple[Floats, int]:
    """Gram-Schmidt in column order, skipping each column that the earlier ones explain.

    Returns a table (n, m + n) and the rank. Each of its first `rank` rows is a unit vector Av, followed by that v.
    """
    m, n = A.shape
    table = np.zeros((n, m + n))
    scales = np.zeros(n)
    rank = 0
    for column in range(n):
        for i in range(m):
            if abs(A[i, column]) > scales[column]:
                scales[column] = abs(A[i, column])
        if scales[column] < 1e-300:  # its inverse would overflow
            continue
        for i in range(m):
            table[rank, i] = A[i, column] / scales[column]
        for j in range(n):
            table[rank, m + j] = 1.0 / scales[column] if j == column else 0.0
        for step in range(2 * rank):  # the second round removes the rounding of the first
            earlier = step % rank
            overlap = 0.0
            for i in range(m):
                overlap += table[earlier, i] * table[rank, i]
            for i in range(m + n):
                table[rank, i] -= overlap * table[earlier, i]
        square = cancelled = 0.0
        for i in range(m):
            square += table[rank, i] * table[rank, i]
        for j in range(n):
            cancelled += abs(table[rank, m + j]) * scales[j]
        if np.sqrt(square / m) > RANK_TOLERANCE * cancelled:
            for i in range(m + n):
                table[rank, i] /= np.sqrt(square)
            rank += 1
    return table, rank


def range_basis(A: Floats) -> tuple[Floats, Floats]:
    """Orthonormal rows (rank, m) that span A's range, and the states (rank, n) that A maps to them."""
    table, rank = orthonormalise(A)
    return table[:rank, : len(A)].copy(), table[:rank, len(A) :].copy()


@kernel
def scattered_stride(length: int) -> int:
    """A step that visits every index once and far from the last, so that sorted data is no worst case for a search."""
    stride = int(GOLDEN_SECTION * length)
    while math.gcd(length, stride) != 1:
        stride += 1
    return stride

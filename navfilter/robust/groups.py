"""Quick proven bounds on what the ℓ1 fit of a tall matrix survives: bad rows, or whole groups of them.

It survives a set of bad rows if and only if they hold under half of ‖Av‖₁ for every v.
"""

import math

import numpy as np

from navfilter.core.numerics.arrays import Floats, Integers
from navfilter.robust.basis import range_basis
from navfilter.robust.directions import MOST_SURVIVED, search
from navfilter.robust.limits import breakdown_point

QUICK_WORK = 2e6  # directions × rows × rank of a search that takes about a millisecond
LEWIS_STEPS = 6  # each halves the error of the weights' logarithms
HALF = 0.5 - 1e-7  # so that rounding cannot pass a tie


class Tolerance:
    """What the ℓ1 fit of A (m, n) survives. With lost rank, the figures describe the observable part of x."""

    def __init__(self, A: Floats) -> None:
        self._basis = range_basis(A)[0]
        self._shares, self._whitened = _lewis(self._basis.T)

    def breakdown(self) -> tuple[int, bool]:
        """T* and True where the search for it is quick, and otherwise a lower bound and False."""
        rank, m = self._basis.shape
        if not rank:
            return 0, True
        if _is_quick(m, rank):
            return breakdown_point(self._basis.T), True
        return fewer_than_half(self._shares) + 1, False

    def groups(self, labels: Integers) -> int:
        """How many groups may be wrong in all their rows, at least. It is exact where the search is quick."""
        rank, m = self._basis.shape
        if not rank:
            return 0
        _, group, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        if _is_quick(len(sizes) * sizes.max(), rank):
            return _searched(self._basis, group, sizes)
        # For a unit v, Cauchy-Schwarz bounds a group's mass by the root of its shares' sum times its quadratic form.
        members = (group == np.arange(len(sizes))[:, None]).astype(float)
        outer = (self._whitened[:, :, None] * self._whitened[:, None, :]).reshape(m, -1)
        forms = np.linalg.eigvalsh((members @ outer).reshape(-1, rank, rank))[:, -1].clip(0)
        masses = np.cumsum(np.sort(np.sqrt(forms * (members @ self._shares)))[::-1])
        return int(np.count_nonzero(masses + np.cumsum(np.sort(forms)[::-1]) < 2 * HALF))


def _is_quick(rows: int, rank: int) -> bool:
    return math.comb(rows, rank - 1) * rows * rank <= QUICK_WORK


def fewer_than_half(shares: Floats) -> int:
    """How many of the largest shares sum to less than a half."""
    return int(np.searchsorted(np.cumsum(np.sort(shares)[::-1]), HALF))


def _lewis(A: Floats) -> tuple[Floats, Floats]:
    """Shares s (m,) and rows b (m, n) for A of full rank, from its ℓ1 Lewis weights.

    In coordinates where the b are orthonormal columns, a unit v gives each row a mass of √s·|b·v|, up to a common
    factor. That lies between (b·v)² and s, so the masses sum to 1 or more, and no row holds more than s of them.
    """
    weights = np.maximum(np.linalg.norm(A, axis=1), 1e-150)
    whitened, lengths = A, weights
    for _ in range(LEWIS_STEPS if A.size else 0):
        weights = lengths
        scaled = A / np.sqrt(weights)[:, None]
        whitened = scaled @ np.linalg.inv(np.linalg.cholesky(scaled.T @ scaled)).T
        lengths = np.maximum(np.sqrt(weights * np.vecdot(whitened, whitened)), 1e-150)
    return weights * (lengths / weights).max(where=A.any(axis=1), initial=0.0) ** 2, whitened


def _searched(basis: Floats, group: Integers, sizes: Integers) -> int:
    """The exact count, with zero rows added to make the groups equal."""
    size, order = int(sizes.max()), np.argsort(group, kind="stable")
    padded = np.zeros((len(basis), len(sizes) * size))
    padded[:, (np.arange(size) < sizes[:, None]).ravel()] = basis[:, order]
    return int(search(padded, MOST_SURVIVED, len(sizes) - 1, size, padded, np.ones(len(basis))))

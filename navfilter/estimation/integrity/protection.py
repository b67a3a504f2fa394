"""Protection levels: how far the truth can be from a row of the track, if few fixes are bad and the rest are quiet."""

import math
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy.special import chdtri

from navfilter.core.numerics.arrays import Floats
from navfilter.robust import protection_gain
from navfilter.robust.basis import range_basis
from navfilter.robust.directions import within_reach

MOST_SUSPECT_SETS = 5000
RIDGE, UNOBSERVED = 1e-12, 1e9  # on an information matrix of at most the identity, and on its inverse


def noise_budget(good_fixes: int, sigma: float, risk: float) -> float:
    """The ‖z‖₂ in metres that so many fixes, with Gaussian noise of `sigma` per axis, exceed with chance `risk`."""
    return sigma * math.sqrt(chdtri(2 * good_fixes, risk))


def protection_level(A: Floats, residual: Floats, bad: int, budget: float, offset: complex = 0j) -> float:
    """How far the true position can be from the point at `offset` from an ℓ1 fit, which left `residual`.

    A has two rows a fix, and its first two unknowns are the position. It is assumed that all but `bad` of the fixes
    have errors z with ‖z‖₂ ≤ `budget`. The level is infinite if that bounds nothing, or if the residuals disprove it.
    """
    if math.comb(len(A) // 2, bad) > MOST_SUSPECT_SETS:
        return level_from_geometry(A, bad, budget) + abs(offset)
    return _level_from_residuals(A, residual, bad, budget, offset)


def level_from_geometry(A: Floats, bad: int, budget: float) -> float:
    """The level of the ℓ1 fit itself, whatever the fixes turn out to be."""
    if not within_reach(len(A), int(A.any(axis=0).sum())):
        return math.inf
    return protection_gain(A, np.eye(2, A.shape[1]), bad, group_size=2) * math.sqrt(len(A) - 2 * bad) * budget


def _level_from_residuals(A: Floats, residual: Floats, bad: int, budget: float, offset: complex) -> float:
    """Try each set of fixes as the good ones. The states within the budget then fill an ellipsoid, or there are none.

    It is centred on their least-squares fit, and the truth is in one of these ellipsoids.
    """
    basis, states = range_basis(A)
    rank, position = len(basis), states[:, :2]
    good = _good_sets(len(A) // 2, bad)
    rows, residuals = basis.T.reshape(-1, 2, rank), residual.reshape(-1, 2, 1)
    information = (good @ (rows.mT @ rows).reshape(-1, rank * rank)).reshape(-1, rank, rank)
    normal = good @ (rows * residuals).sum(axis=1)
    covariance = np.linalg.inv(information + RIDGE * np.eye(rank))
    centre = np.einsum("sij,sj->si", covariance, normal)
    slack = budget**2 - good @ np.square(residuals).sum(axis=(1, 2)) + np.vecdot(normal, centre)
    if not (possible := slack >= 0).any():
        return math.inf
    (east, both), (_, north) = (position.T @ covariance[possible] @ position).transpose(1, 2, 0)
    widest = (east + north) / 2 + np.hypot((east - north) / 2, both)
    if widest.max() > UNOBSERVED * np.square(position).sum():
        return math.inf
    return float((abs(centre[possible] @ position @ [1, 1j] - offset) + np.sqrt(slack[possible] * widest)).max())


@lru_cache(maxsize=32)
def _good_sets(fixes: int, bad: int) -> Floats:
    """A row of ones for each way to choose the bad fixes, with zeros at those."""
    good = np.ones((math.comb(fixes, bad), fixes))
    np.put_along_axis(good, np.array(list(combinations(range(fixes), bad)), int), 0.0, axis=1)
    return good

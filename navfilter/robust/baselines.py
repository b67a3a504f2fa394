"""The MSoD paper's two rivals. Neither has a guarantee."""

import numpy as np
from numpy.typing import ArrayLike

from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Booleans, Floats, Integers
from navfilter.robust import checks
from navfilter.robust.basis import range_basis
from navfilter.robust.solvers import Fit


def iterative_trimming(A: ArrayLike, y: ArrayLike, *, keep: int | None = None, threshold: float | None = None) -> Fit:
    """Fit by least squares, discard the row with the largest residual, and repeat.

    It stops at `keep` rows, by default (m + rank + 1) // 2, or once no kept residual exceeds `threshold`.
    """
    A = checks.matrix(A)
    y = checks.vector(y, "y", len(A))
    basis, states = range_basis(A)
    rank, m = basis.shape
    keep = (m + rank + 1) // 2 if keep is None else checks.count(keep, "keep", max(rank, 1))
    if keep > m:
        raise InputError(f"keep: is {keep}, but A has only {m} rows")
    threshold = 0.0 if threshold is None else checks.positive(threshold, "threshold")
    kept = np.ones(m, dtype=bool)
    for _ in range(m - keep):
        sizes = np.abs(y - _least_squares(basis, y, kept) @ basis) * kept
        if sizes.max() <= max(threshold, 1e-12 * np.abs(y[kept]).max()):
            break
        kept[sizes.argmax()] = False
    return _fit_to(kept, A, y, basis, states)


def ransac(A: ArrayLike, y: ArrayLike, threshold: float, *, trials: int = 200, seed: int = 0) -> Fit:
    """Fit `trials` random sets of rank rows exactly, and refit by least squares to the largest consensus.

    A row agrees with a trial if its residual is within `threshold`. The smaller squared residual settles a draw.
    """
    A = checks.matrix(A)
    y = checks.vector(y, "y", len(A))
    threshold, trials = checks.positive(threshold, "threshold"), checks.count(trials, "trials", 1)
    random = np.random.default_rng(checks.count(seed, "seed"))
    basis, states = range_basis(A)
    rank, m = basis.shape
    best, consensus = (0, 0.0), np.ones(m, dtype=bool)
    for _ in range(trials):
        residual = y - _least_squares(basis, y, random.choice(np.arange(m), (rank,), replace=False)) @ basis
        agree = np.abs(residual) <= threshold
        score = (int(agree.sum()), -float(residual[agree] @ residual[agree]))
        if score > best:
            best, consensus = score, agree
    return _fit_to(consensus, A, y, basis, states)


def _least_squares(basis: Floats, y: Floats, kept: Booleans | Integers) -> Floats:
    return np.asarray(np.linalg.lstsq(basis.T[kept], y[kept])[0], dtype=float)


def _fit_to(kept: Booleans, A: Floats, y: Floats, basis: Floats, states: Floats) -> Fit:
    """The objective is half the squared residual of the kept rows, and s is the residual of the others."""
    x = _least_squares(basis, y, kept) @ states
    residual = y - A @ x
    return Fit(x, residual, float(residual[kept] @ residual[kept] / 2), len(basis), np.where(kept, 0.0, residual))

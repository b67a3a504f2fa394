"""The two estimators: minimum sum of distances (MSoD, ℓ1) and least soft-threshold squares (LSS, Huber).

Iterative trimming and RANSAC are the MSoD paper's baselines, and have no guarantee.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Booleans, Floats, Integers
from navfilter.robust import checks
from navfilter.robust.basis import range_basis
from navfilter.robust.descent import solve
from navfilter.robust.thresholding import lss_batch, lss_cost, shrink

MAX_ITERATION_STEPS = 500_000


@dataclass(slots=True, eq=False)
class Fit:
    """An estimate of x in y = Ax + z + e."""

    x: Floats
    """(n,) The estimate. A column of A that the earlier ones explain, to about 1 part in 10¹³, gets 0, so put the
    states that may be unobservable last. Column scaling has no effect."""
    residual: Floats
    """(m,) y - Ax."""
    objective: float
    """The estimator's own cost at x; for trimming and RANSAC, half the squared residual of the kept rows."""
    rank: int
    """Of A. Below n, part of x is unobservable."""
    s: Floats | None = None
    """(m,) The estimate of e, zero on inliers. None for `msod`, which has no threshold."""


def msod(A: ArrayLike, y: ArrayLike, *, solver: str = "native", start: Fit | ArrayLike | None = None) -> Fit:
    """Minimise ‖y - Ax‖₁ for A (m, n) and y (m,), by the exact compiled simplex ("native") or by "cvxpy".

    `start`, an earlier x or Fit, is where the descent begins. It is a point and not a set of rows, so rows may shift
    between calls. The default is zero, which suits a window that solves for a correction; cvxpy ignores it.
    The optimum need not be unique: solvers and starts then agree on `objective`, but maybe not on `x`.
    """
    if solver not in ("native", "cvxpy"):
        raise InputError(f'solver: must be "native" or "cvxpy", not {solver!r}')
    return _fit(A, y, 0.0, solver, start)


def lss(A: ArrayLike, y: ArrayLike, lam: float, *, solver: str = "native", start: Fit | ArrayLike | None = None) -> Fit:
    """Minimise ½‖y - Ax - s‖² + lam·‖s‖₁ over x and s, which is Huber regression.

    Residuals beyond `lam`, in y's units, count as outliers. `start` is as for `msod`. `solver` is "native" (compiled
    Newton steps), "cvxpy", or "iteration": the paper's, which slows as `lam` shrinks and gives up after 500,000 steps.
    """
    if solver not in ("native", "iteration", "cvxpy"):
        raise InputError(f'solver: must be "native", "iteration" or "cvxpy", not {solver!r}')
    lam = checks.positive(lam, "lam")
    fit = _fit(A, y, lam, solver, start)
    fit.s = shrink(fit.residual, lam)
    return fit


def lss_distance(A: ArrayLike, y: ArrayLike, lam: float) -> float:
    """The LSS distance from y to the span of A's columns: the least value of `lss`'s objective."""
    return lss(A, y, lam).objective


def _fit(A: ArrayLike, y: ArrayLike, lam: float, solver: str, start: Fit | ArrayLike | None) -> Fit:
    """`lam` is 0 for the ℓ1 fit."""
    A = checks.matrix(A)
    m, n = A.shape
    y = checks.vector(y, "y", m)
    x = np.zeros(n) if start is None else checks.vector(start.x if isinstance(start, Fit) else start, "start", n)
    if solver == "native":
        residual = np.empty(m)
        objective, rank, optimal = solve(A, y, lam, x, residual)
        if not (optimal and math.isfinite(objective)):
            raise InputError("A, y: their entries span too many orders of magnitude to solve in double precision")
        return Fit(x, residual, objective, rank)

    basis, states = range_basis(A)
    if solver == "cvxpy":
        from navfilter.robust.reference import solve_with_cvxpy

        x = solve_with_cvxpy(basis.T, y, lam) @ states
    else:
        sizes, first = np.abs(y), None if start is None else (basis @ (A @ x)[:, None]).T
        tolerance = 1e-10 * min(lam, sizes.max()) + 1e-14 * np.linalg.norm(np.minimum(sizes, 1e8 * lam))
        found, finished = lss_batch(
            basis, y[None], lam, tolerance=tolerance, max_steps=MAX_ITERATION_STEPS, start=first
        )
        if not finished[0]:
            raise InputError(f'lam: {lam:g} is so small against y that the iteration stalls; use solver="native"')
        x = found[0] @ states
    residual = y - A @ x
    return Fit(x, residual, float(lss_cost(residual, lam) if lam else np.abs(residual).sum()), len(basis))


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

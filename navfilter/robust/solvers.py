"""The two estimators: minimum sum of distances (MSoD, ℓ1) and least soft-threshold squares (LSS, Huber)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Floats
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
        x = _iterate(basis, y, lam, None if start is None else basis @ (A @ x)[:, None]) @ states
    residual = y - A @ x
    return Fit(x, residual, float(lss_cost(residual, lam) if lam else np.abs(residual).sum()), len(basis))


def _iterate(basis: Floats, y: Floats, lam: float, start: Floats | None) -> Floats:
    sizes = np.abs(y)
    tolerance = 1e-10 * min(lam, sizes.max()) + 1e-14 * np.linalg.norm(np.minimum(sizes, 1e8 * lam))
    coefficients, finished = lss_batch(
        basis,
        y[None],
        lam,
        tolerance=tolerance,
        max_steps=MAX_ITERATION_STEPS,
        start=None if start is None else start.T,
    )
    if not finished[0]:
        raise InputError(f'lam: {lam:g} is so small against y that the iteration stalls; use solver="native"')
    return coefficients[0]

"""The two problems as cvxpy states them: slow, but independent of the compiled descent."""

from contextlib import suppress
from functools import lru_cache
from threading import Lock

import cvxpy as cp
import numpy as np

from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Floats

_PARAMETERS_IN_USE = Lock()


@lru_cache(maxsize=128)
def _problem(m: int, n: int, squares: bool) -> cp.Problem:
    A, y, x = cp.Parameter((m, n), name="A"), cp.Parameter(m, name="y"), cp.Variable(n, name="x")
    if not squares:
        return cp.Problem(cp.Minimize(cp.norm1(y - A @ x)))
    # The cost over λ, with the noise written as √λ·u, stays well scaled for any λ.
    root, u = cp.Parameter(nonneg=True, name="root"), cp.Variable(m)
    return cp.Problem(cp.Minimize(cp.sum_squares(u) / 2 + cp.norm1(y - A @ x - root * u)))


def solve_with_cvxpy(A: Floats, y: Floats, lam: float) -> Floats:
    """The ℓ1 fit if `lam` is 0, else the LSS fit, for A with orthonormal columns."""
    offset = A.T @ y
    if np.median(np.abs(y - A @ offset)) < np.median(np.abs(y)):  # a large offset would swamp the tolerances
        y = y - A @ offset
    else:
        offset[:] = 0.0
    sizes = np.abs(y[y != 0])
    if not len(sizes) or not A.size:
        return offset
    # The solver's tolerances are partly absolute. Where most rows fit exactly, the median is only rounding.
    scale = float(max(np.median(sizes), 1e-4 * sizes.max()))
    lam = min(lam, float(sizes.sum()))  # no residual is larger
    with _PARAMETERS_IN_USE:
        problem = _problem(*A.shape, lam > 0)
        for name, parameter in problem.param_dict.items():
            parameter.value = {"A": A, "y": y / scale, "root": np.sqrt(lam / scale)}[name]
        for gap in (1e-10, 1e-8):  # a degenerate problem can stall short of the first
            with suppress(cp.SolverError):
                problem.solve(solver=cp.CLARABEL, tol_gap_abs=gap, tol_gap_rel=gap)
                if (x := problem.var_dict["x"].value) is not None:
                    return offset + scale * x
    raise InputError('y: cvxpy found no solution; its entries may differ too much in size. Use solver="native"')

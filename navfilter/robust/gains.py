"""How far noise can move the ℓ1 fit while the bad rows are few enough."""

import math
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Booleans, Floats, Integers
from navfilter.robust import checks
from navfilter.robust.basis import orthonormalise, range_basis
from navfilter.robust.directions import LARGEST_GAIN, TIE, search
from navfilter.robust.limits import breakdown_point, require_searchable

MAX_GAIN_ROWS = 18
REPEATED = 1e-9  # singular values this close, relatively, are one


def error_gain(A: ArrayLike, T: int) -> float:
    """Theorem 3.1's factor: with at most T bad rows, ‖x̂ - x₀‖₂ ≤ gain · ‖z‖₂ for every ℓ1 fit x̂.

    It is infinite from T = T* on, and when A lacks full column rank. A may have at most 18 rows.
    """
    A, T = checks.matrix(A), checks.count(T, "T")
    m, n = A.shape
    if m > MAX_GAIN_ROWS:
        raise InputError(
            f"A: has {m} rows, and error_gain searches every subset of at most {MAX_GAIN_ROWS}; "
            "navfilter.robust.protection_gain suits larger matrices"
        )
    if orthonormalise(A)[1] < n or breakdown_point(A) <= T:
        return math.inf
    least = math.inf
    subsets = np.array(list(combinations(range(m), n)))  # below T*, no smaller set is possibly extreme
    while len(subsets) and subsets.shape[1] <= m - T:
        _, values, vectors = np.linalg.svd(A[subsets], full_matrices=False)
        smallest = values[:, -1]
        least = smallest[_outweighs(vectors[:, -1] @ A.T, subsets, T)].min(initial=least)
        repeats = (values <= smallest[:, None] * (1 + REPEATED)).sum(axis=1)
        for index in np.flatnonzero((repeats > 1) & (smallest > 0)):
            if smallest[index] < least * (1 - REPEATED):
                h = _vertices(vectors[index, -repeats[index] :] @ A.T)
                if _outweighs(h, subsets[[index]], T).any():
                    least = smallest[index]
        subsets = subsets[smallest < least]  # another row never lowers a singular value
        parents, rows = np.nonzero(np.arange(m) > subsets[:, -1:])
        subsets = np.column_stack([subsets[parents], rows])
    return float(1 / least)


def _outweighs(h: Floats, subsets: Integers, T: int) -> Booleans:
    """Inequality 9 for each row of h: its subset and the T heaviest other rows hold half of ‖h‖₁."""
    rest = np.abs(h)
    total = rest.sum(axis=1)
    np.put_along_axis(rest, subsets, 0.0, axis=1)
    return 2 * np.sort(rest, axis=1)[:, : h.shape[1] - T].sum(axis=1) <= (1 + TIE) * total


def _vertices(span: Floats) -> Floats:
    """The vectors of a span (d, m) that vanish on d - 1 rows. If any there meets inequality 9, one of these does."""
    rows = np.unique(span.T, axis=0)
    subsets = np.array(list(combinations(range(len(rows)), len(span) - 1)))
    return np.linalg.svd(rows[subsets])[2][:, -1] @ span


def protection_gain(A: ArrayLike, C: ArrayLike, k: int, *, group_size: int = 1) -> float:
    """With at most k bad groups of rows, ‖C(x̂ - x₀)‖₂ ≤ gain · ‖z‖₁ for every ℓ1 fit x̂, counting z on good rows only.

    A is (m, n) and C is (p, n). A group is `group_size` consecutive rows: 2 for a position fix.
    The gain is infinite if k groups can break the fit, or if Cx is unobservable.
    """
    A, C, k = checks.matrix(A), checks.matrix(C, "C"), checks.count(k, "k")
    m, n = A.shape
    size = checks.group_size(group_size, m)
    if C.shape[1] != n:
        raise InputError(f"C: must have {n} columns to match A, but has shape {C.shape}")
    basis, states = range_basis(A)
    rank = len(basis)
    require_searchable(m, rank, "use fewer rows")
    if rank == 0 or k >= m // size:
        return math.inf
    output = C @ states.T
    if rank < n:
        recovery = output @ basis  # maps Ax to Cx, if anything does
        if (np.abs(recovery @ A - C) > 1e-9 * np.outer(np.abs(recovery).max(axis=1), np.abs(A).sum(axis=0))).any():
            return math.inf
    scale = np.abs(output).max() or 1.0
    return float(2 * scale * search(basis, LARGEST_GAIN, k, size, output / scale, np.ones(rank)))

"""The breakdown point T*: the fewest corrupted rows that can carry the ℓ1 fit arbitrarily far."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Floats, Integers
from navfilter.core.numerics.compiled import kernel
from navfilter.robust import checks
from navfilter.robust.basis import orthonormalise, range_basis
from navfilter.robust.directions import LEAST_MARGIN, MOST_SURVIVED, TIE, plain, search, within_reach
from navfilter.robust.solvers import msod

BOUNDS_WORK = 2e8  # the ℓ1 fits spent on bounds number this over rows × (rank + 8)², and at most 2000
ASCENT_STEPS = 4


@dataclass(frozen=True, eq=False)
class Breakdown:
    """lower ≤ T* ≤ upper. Adding a large multiple of `(A @ direction)[rows]` to `y[rows]` breaks the ℓ1 fit."""

    lower: int
    """A proven bound, equal to `upper` where the search was exact."""
    upper: int
    """A proven bound."""
    direction: Floats
    """(n,) The unit v for which `upper` rows hold the largest share of ‖Av‖₁, or the worst one found. It is zero if the
    rank is 0."""
    rows: Integers
    """(upper,) Those rows, ascending."""
    rank: int
    """Of A. Below n, the figures describe the observable part of x."""

    @property
    def exact(self) -> bool:
        """Whether the bounds meet."""
        return self.lower == self.upper

    @property
    def point(self) -> int | None:
        """T*, or None where only bounds are known."""
        return self.upper if self.exact else None


def breakdown_point(A: ArrayLike) -> int:
    """The exact T* of A (m, n): the first number of bad rows that can break the fit, with ties counted as failure.

    With lost rank it is that of the observable part, and 0 for an all-zero A.
    C(m, rank - 1) × m × rank may be at most 2×10¹⁰, and m at most 20,000 unless the rank is 1. That admits 400×4 and
    40×8, which take seconds. A larger matrix is refused at once, here and by `protection_gain` and `row_weights`.
    """
    return int(_points(checks.matrix(A)[None])[0])


def breakdown_points(stack: ArrayLike) -> Integers:
    """T* of each matrix of `stack` (N, m, n), in one compiled call. All-zero rows and columns change nothing."""
    stack = checks.finite_array(stack, "stack")
    if stack.ndim != 3:
        raise InputError(f"stack: must have shape (N, m, n), but has shape {stack.shape}")
    return _points(stack)


def breakdown(A: ArrayLike) -> Breakdown:
    """T* with the worst direction and the rows that break it; or bounds on T*, where the exact search is too long.

    The lower bound adds up the largest share that each row can hold alone, and is loose for big matrices.
    The upper one comes from a local search.
    """
    A = checks.matrix(A)
    basis, states = range_basis(A)
    rank, m = basis.shape
    if rank == 0:
        return Breakdown(0, 0, np.zeros(A.shape[1]), np.zeros(0, dtype=np.int64), 0)
    if within_reach(m, rank):
        worst = np.ones(rank)
        lower = int(search(basis, MOST_SURVIVED, m - 1, 1, basis, worst)) + 1
        search(basis, LEAST_MARGIN, lower, 1, basis, worst)
        rows = np.argsort(-np.abs(worst @ basis), kind="stable")[:lower]
    else:
        lower, worst = _bounds(basis)
        rows = _breaking_rows(worst @ basis)
    direction = worst @ states
    direction /= direction[np.abs(direction).argmax()]
    return Breakdown(lower, len(rows), direction / np.linalg.norm(direction), np.sort(rows), rank)


def require_searchable(rows: int, rank: int, advice: str) -> None:
    if not within_reach(rows, rank):
        subsets = math.log10(math.comb(rows, rank - 1))
        raise InputError(f"A: {rows} rows of rank {rank} (10^{subsets:.0f} subsets) are too many to search; {advice}")


def _points(stack: Floats) -> Integers:
    _, m, n = stack.shape
    if not within_reach(m, min(n, m // 2 + 1)):  # the costliest rank that this shape allows
        for A in stack:
            require_searchable(m, orthonormalise(A)[1], "navfilter.robust.breakdown(A) gives bounds")
    points = np.zeros(len(stack), dtype=np.int64)
    _search_each(stack, points)
    return points


@kernel
def _search_each(stack: Floats, points: Integers) -> None:
    worst = np.zeros(stack.shape[2])  # each window tries the last one's worst direction first
    for window in range(len(stack)):
        points[window] = search_breakdown(stack[window], worst)


@kernel
def search_breakdown(A: Floats, worst: Floats) -> int:
    """T* for compiled callers. `worst` (n,) holds a direction to try first, and receives the worst one."""
    m = len(A)
    table, rank = orthonormalise(A)
    if not rank:
        return 0
    basis = np.zeros((rank, m))
    for k in range(rank):
        for i in range(m):
            basis[k, i] = table[k, i]
    worst[0] += 1e-3  # never the zero vector
    return int(search(basis, plain(MOST_SURVIVED), m - 1, plain(1), basis, worst)) + 1


def _breaking_rows(h: Floats) -> Integers:
    """The fewest rows that hold half of ‖h‖₁."""
    order = np.argsort(-np.abs(h), kind="stable")
    held = np.cumsum(np.abs(h[order]))
    return order[: np.searchsorted(2 * held, (1 - TIE) * held[-1]) + 1]


def _bounds(basis: Floats) -> tuple[int, Floats]:
    """A proven lower bound on T*, and the worst direction that a local search finds."""
    rank, m = basis.shape
    fits = int(min(BOUNDS_WORK / (m * (rank + 8) ** 2), 2000))
    lengths = np.linalg.norm(basis, axis=0)
    shares = lengths * lengths.max()  # no row holds more than this share of ‖h‖₁, as h is its own projection
    leading = np.argsort(-lengths)[: np.count_nonzero(lengths)]
    candidates = [basis[:, row] for row in leading[:20]]
    for row in leading[:fits]:
        h = _most_concentrated(basis, basis[:, row]) @ basis
        shares[row] = abs(h[row]) / np.abs(h).sum()
    for direction in candidates[: fits // ASCENT_STEPS]:
        for _ in range(ASCENT_STEPS):
            h = direction @ basis
            rows = _breaking_rows(h)
            direction = _most_concentrated(basis, basis[:, rows] @ np.sign(h[rows]))
            candidates.append(direction)
    lower = int(np.searchsorted(np.cumsum(np.sort(shares)[::-1]), 0.5 - 1e-7)) + 1
    return lower, min(candidates, key=lambda direction: len(_breaking_rows(direction @ basis)))


def _most_concentrated(basis: Floats, target: Floats) -> Floats:
    """The direction v that maximises target·v / ‖Av‖₁. One heavy row holds target·v fixed in an ℓ1 fit."""
    m = basis.shape[1]
    heavy = 2 * math.sqrt(m) * target / np.linalg.norm(target)
    return msod(np.vstack([basis.T, heavy]), np.append(np.zeros(m), 1.0)).x

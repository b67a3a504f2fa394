"""The compiled solvers: simplex descent for the ℓ1 cost, and Newton's method from there for the LSS (Huber) cost.

Both move a `point` (m + n), which holds the residual y - Ax and then -x. The rows of `orthonormalise`'s table
have the same layout, so subtracting a multiple of one moves x and its residual together.
"""

import numpy as np

from navfilter.core.numerics.arrays import Floats
from navfilter.core.numerics.compiled import kernel
from navfilter.robust.basis import ANY_ORDER, GOLDEN_SECTION, orthonormalise, scattered_stride

FLAT = 1e-11  # a slope this small, against the largest possible, counts as zero
NUDGE = 1e-250
NEGLIGIBLE = 1e-230
RIDGE = 1e-12


@kernel
def solve(A: Floats, y: Floats, lam: float, x: Floats, residual: Floats) -> tuple[float, int, bool]:
    """Minimise the ℓ1 cost if `lam` is 0, else the LSS cost. `x` holds the start, and is overwritten with `residual`.

    Returns the cost, the rank and whether the optimum was reached.
    """
    m, n = A.shape
    table, rank = orthonormalise(A)
    point = np.zeros(m + n)
    saving = 0.0
    for i in range(m):
        point[i] = y[i]
        for j in range(n):
            point[i] -= A[i, j] * x[j]
        saving += abs(y[i]) - abs(point[i])
    # A far start would cost digits, and with lost rank it could leave an unobservable part in x.
    warm = saving > 0 and rank == n
    edges = np.zeros((rank, m + n))
    for i in range(m + n):
        if i >= m:
            point[i] = -x[i - m] if warm else 0.0
        elif not warm:
            point[i] = y[i]
        for k in range(rank):
            edges[k, i] = table[k, i]

    stride = scattered_stride(m)
    optimal = _simplex(edges, point, m, stride)
    if lam > 0:
        optimal = _newton(table, rank, point, m, stride, lam)

    cost = 0.0
    for j in range(n):
        x[j] = 0.0 - point[m + j]
    for i in range(m):
        residual[i] = y[i]
        for j in range(n):
            residual[i] -= A[i, j] * x[j]
        size = abs(residual[i])
        cost += size if lam == 0 else size * size / 2 if size < lam else lam * (size - lam / 2)
    return cost, rank, optimal


@kernel(fastmath=ANY_ORDER)
def _simplex(edges: Floats, point: Floats, m: int, stride: int) -> bool:
    """Follow the steepest edge to its weighted median, pin the row met there to zero residual, and repeat.

    Edge k frees the k-th pinned row and keeps the others pinned. No row is pinned at first.
    """
    rank, width = edges.shape
    pinned = np.zeros(m)
    pins = np.zeros(rank)  # one more than the row that each edge frees
    crossings = np.zeros(m)
    nudge = 0.0
    for _ in range(1000 + 50 * width):
        for i in range(m):
            if point[i] == 0 and not pinned[i]:  # breaking ties at a degenerate vertex rules out cycling
                nudge = (nudge + GOLDEN_SECTION) % 1
                point[i] = NUDGE * (0.5 + nudge * nudge)

        edge, steepest, descent, sense = -1, FLAT, 0.0, 1.0
        for k in range(rank):
            slope = total = 0.0
            for i in range(m):
                slope += (1 - pinned[i]) * (edges[k, i] if point[i] > 0 else -edges[k, i])
                total += abs(edges[k, i])
            rate = abs(slope) - (1.0 if pins[k] else 0.0)
            if rate > steepest * total:
                edge, steepest, descent, sense = k, rate / total, rate - FLAT * total / 2, 1.0 if slope > 0 else -1.0
        if edge < 0:
            return True

        for i in range(m):
            crossing = sense * point[i] / edges[edge, i]
            crossings[i] = crossing if crossing > 0 else np.inf
        row, low, high, trial = -1, 0.0, np.inf, 0
        for _ in range(m):
            trial += stride if trial + stride < m else stride - m
            if low < crossings[trial] < high:
                passed = 0.0
                for i in range(m):
                    passed += abs(edges[edge, i]) if crossings[i] <= crossings[trial] else 0.0
                if 2 * passed < descent:
                    low = crossings[trial]
                else:
                    row, high = trial, crossings[trial]
        if row < 0:
            return False
        for i in range(m):  # of rows that cross together, the largest pivot is the safest
            if crossings[i] == high and abs(edges[edge, i]) > abs(edges[edge, row]):
                row = i

        pivot, step = edges[edge, row], point[row]
        for i in range(width):
            edges[edge, i] /= pivot
            if i < m or abs(step) > NEGLIGIBLE:  # nudges stay out of x
                point[i] -= step * edges[edge, i]
        for k in range(rank):
            if k != edge:
                factor = edges[k, row]
                for i in range(width):
                    edges[k, i] -= factor * edges[edge, i]
        if pins[edge]:
            pinned[int(pins[edge]) - 1] = 0.0
        pins[edge], pinned[row] = row + 1.0, 1.0
    return False


@kernel(fastmath=ANY_ORDER)
def _newton(table: Floats, rank: int, point: Floats, m: int, stride: int, lam: float) -> bool:
    """Newton steps with exact line searches. The cost is quadratic once the outliers are known, so few are needed."""
    width = len(point)
    system = np.zeros((rank, rank + 1))  # the Hessian, then the negative gradient
    move = np.zeros(width)
    for _ in range(1000 + 50 * width):
        steepness = total = 0.0
        for k in range(rank):
            for j in range(rank + 1):
                system[k, j] = RIDGE if j == k else 0.0  # too few inliers leave the Hessian singular
            for i in range(m):
                force = _clip(point[i], lam)
                system[k, rank] += table[k, i] * force
                total += abs(table[k, i] * force)
                if abs(point[i]) <= lam * (1 + 1e-9):
                    for j in range(rank):
                        system[k, j] += table[k, i] * table[j, i]
            steepness += abs(system[k, rank])
        if steepness <= FLAT * total or total < NEGLIGIBLE:
            return True

        for k in range(rank):  # Gauss-Jordan; a positive definite matrix needs no pivoting
            for other in range(rank):
                factor = system[other, k] / system[k, k] if other != k else 0.0
                for j in range(rank + 1):
                    system[other, j] -= factor * system[k, j]
        descent = 0.0
        for i in range(width):
            move[i] = 0.0
            for k in range(rank):
                move[i] += table[k, i] * (system[k, rank] / system[k, k] / steepness)
            if i < m:
                descent += move[i] * _clip(point[i], lam)
        if descent <= 0:
            return True

        # The slope along the move is linear between the kinks where a residual crosses ±lam: bracket its zero.
        low, high, low_descent, high_descent, trial = 0.0, np.inf, descent, 0.0, 0
        for visit in range(2 * m):
            trial += stride if trial + stride < m else stride - m
            kink = (point[trial] + (lam if visit < m else -lam)) / move[trial]
            if low < kink < high:
                descent = 0.0
                for i in range(m):
                    descent += move[i] * _clip(point[i] - kink * move[i], lam)
                if descent > 0:
                    low, low_descent = kink, descent
                else:
                    high, high_descent = kink, descent
        step = low + (high - low) * (low_descent / (low_descent - high_descent)) if high < np.inf else low
        moved = False
        for i in range(width):
            moved |= i < m and abs(step * move[i]) > 1e-14 * (abs(point[i]) + total / m)
            point[i] -= step * move[i]
        if not moved:
            return True
    return False


@kernel
def _clip(value: float, limit: float) -> float:
    return limit if value > limit else -limit if value < -limit else value

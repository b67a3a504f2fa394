"""Integer least squares by Teunissen's LAMBDA method, and the probability that its answer is wrong.

The cost of an integer vector z is (a - z)ᵀ Q⁻¹ (a - z), for float ambiguities a with covariance Q. With Q = L D Lᵀ, D
holds each ambiguity's variance given those before it. Integer row operations and swaps make the first of those small,
after which a depth-first search visits few nodes.
"""

import math

import numpy as np

from navfilter.core.numerics.arrays import Floats
from navfilter.core.numerics.compiled import kernel, part

CANDIDATES = 8
_MOST_NODES, _MOST_SWAPS = 20_000, 50_000  # which bound the time for an epoch


@kernel
def best_integers(floats: Floats, covariance: Floats, margin: float) -> tuple[Floats, Floats, float]:
    """The best two integer vectors, as rows; the lowest costs in order; and the success rate of bootstrapping.

    No cost is reported as more than `margin` above the best. If the search was cut short, all are given as equal.
    Without a second vector, the best stands for it. The success rate is a lower bound on that of the search.
    """
    n = len(floats)
    whole = np.zeros((2, n)) + np.rint(floats)
    a, lower, variances, back = floats - whole[0], np.eye(n), np.empty(n), np.eye(n)
    best, costs = np.zeros((2, n)), np.full(CANDIDATES, np.inf)
    if not _factorise(covariance, lower, variances):
        return whole, costs, 0.0
    _decorrelate(a, lower, variances, back)
    finished = _search(a, lower, variances, margin, best, costs, np.zeros((4, n)))
    success = 1.0
    for i in range(n):
        success *= math.erf(1 / math.sqrt(8 * variances[i]))
        for j in range(n):
            whole[0, j] += best[0, i] * back[i, j]
            whole[1, j] += best[1, i] * back[i, j]
    for k in range(1, CANDIDATES):
        costs[k] = min(costs[k], costs[0] + margin) if finished else costs[0]
    return whole, costs, success


@kernel(allocates=False)
def failure_probability(costs: Floats, count: float) -> float:
    """That the best of `count` integers is wrong, by Bayes' rule. A poor fit shows that Q was too small, and scales it.

    Accepting only where this is below p keeps the rate of wrong fixes below p, as far as the model holds.
    """
    scale, odds = max(costs[0] / count, 1.0), 0.0
    for k in range(1, len(costs)):
        odds += math.exp((costs[0] - costs[k]) / (2 * scale))
    return odds / (1 + odds) if math.isfinite(costs[0]) else 1.0


@part
def _factorise(covariance: Floats, lower: Floats, variances: Floats) -> bool:
    for i in range(len(variances)):
        for j in range(i + 1):
            rest = covariance[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k] * variances[k]
            if j < i:
                lower[i, j] = rest / variances[j]
            elif rest > 0:
                variances[i] = rest
            else:
                return False
    return True


@part
def _decorrelate(a: Floats, lower: Floats, variances: Floats, back: Floats) -> None:
    """The original ambiguities stay equal to backᵀ a."""
    n, i, swaps = len(a), 1, 0
    while i < n and swaps < _MOST_SWAPS:
        k = i - 1
        _subtract(a, lower, back, i, k)
        slope = lower[i, k]
        first = variances[i] + slope**2 * variances[k]
        if first < 0.999 * variances[k]:
            reverse = slope * variances[k] / first
            variances[k], variances[i], lower[i, k] = first, variances[k] * variances[i] / first, reverse
            a[k], a[i] = a[i], a[k]
            for j in range(n):
                back[k, j], back[i, j] = back[i, j], back[k, j]
                if j < k:
                    lower[k, j], lower[i, j] = lower[i, j], lower[k, j]
                elif j > i:
                    remainder = lower[j, k] - slope * lower[j, i]
                    lower[j, k], lower[j, i] = lower[j, i] + reverse * remainder, remainder
            i, swaps = max(k, 1), swaps + 1
        else:
            for j in range(k - 1, -1, -1):
                _subtract(a, lower, back, i, j)
            i += 1


@part
def _subtract(a: Floats, lower: Floats, back: Floats, i: int, j: int) -> None:
    """Take from ambiguity i the whole multiple of ambiguity j that leaves the two least correlated."""
    times = np.rint(lower[i, j])
    if times != 0:
        a[i] -= times * a[j]
        for k in range(j + 1):
            lower[i, k] -= times * lower[j, k]
        for k in range(len(a)):
            back[j, k] += times * back[i, k]


@part
def _search(
    a: Floats, lower: Floats, variances: Floats, margin: float, best: Floats, costs: Floats, work: Floats
) -> bool:
    """At each level the integers are tried outwards from the conditional mean. Returns whether it finished."""
    centre, z, stride, above = work[0], work[1], work[2], work[3]
    n, level, descended = len(a), 0, True
    for _ in range(_MOST_NODES):
        if descended:
            centre[level] = a[level]
            for j in range(level):
                centre[level] -= lower[level, j] * (centre[j] - z[j])
            z[level] = np.rint(centre[level])
            stride[level] = 1.0 if centre[level] > z[level] else -1.0
        else:
            z[level] += stride[level]
            stride[level] = -stride[level] - math.copysign(1.0, stride[level])
        cost, descended = above[level] + (centre[level] - z[level]) ** 2 / variances[level], False
        if not cost < min(costs[-1], costs[0] + margin):
            if level == 0:
                return True
            level -= 1
        elif level < n - 1:
            level, descended = level + 1, True
            above[level] = cost
        else:
            rank = len(costs) - 1
            while rank > 0 and cost < costs[rank - 1]:
                costs[rank], rank = costs[rank - 1], rank - 1
            costs[rank] = cost
            for j in range(n if rank < 2 else 0):
                best[1, j] = best[0, j] if rank == 0 and math.isfinite(costs[1]) else z[j]
                best[rank, j] = z[j]
    return False

"""How far to believe each fix and each pseudorange, given what the other data predict for it."""

import math

from navfilter.arrays import Record, Records
from navfilter.compiled import kernel

LEAST_WEIGHT = 1e-9  # not zero, so that the backward pass still measures a rejected row
FARTHEST_NEIGHBOUR = 5.0  # s
REJECTED_RANGE = 0.1  # a weight


@kernel
def density(miss: complex, east: float, cross: float, north: float) -> float:
    """Of a plane Gaussian with this covariance."""
    determinant = max(east * north - cross**2, 1e-9 * east * north)
    distance = (north * miss.real**2 - 2 * cross * miss.real * miss.imag + east * miss.imag**2) / determinant
    return math.exp(-distance / 2) / (2 * math.pi * math.sqrt(determinant))


@kernel
def outlier_density(miss: complex, variance: float, tuning: Record) -> float:
    """A plane Cauchy distribution: any size of error is possible."""
    scale = tuning.outlier_size**2 + 4 * variance
    return (1 + (miss.real**2 + miss.imag**2) / scale) ** -1.5 / (2 * math.pi * scale)


@kernel
def suspicion(steps: Records, nodes: Records, k: int, direction: int, tuning: Record) -> float:
    """The chance that fix k is an outlier, judged by the fix before (-1) or after (+1) it.

    Outliers come in runs, and a run that is held at one offset ends with a jump, not by fading into the noise.
    """
    j = k + direction
    while 0 <= j < len(steps) and abs(steps[j].time - steps[k].time) < FARTHEST_NEIGHBOUR:
        if steps[j].has_fix:
            held = abs(nodes[k].miss - nodes[j].miss) < 0.5 * abs(nodes[j].miss)
            return max(tuning.outlier_chance, (1 - nodes[j].weight) * (tuning.held_chance if held else 0.5))
        j += direction
    return tuning.outlier_chance


@kernel
def belief(as_inlier: float, as_outlier: float, chance: float) -> float:
    return max((1 - chance) * as_inlier / ((1 - chance) * as_inlier + chance * as_outlier), LEAST_WEIGHT)


@kernel
def reweigh_fixes(steps: Records, nodes: Records, first: int, end: int, tuning: Record) -> None:
    """With hindsight, after a backward pass."""
    for k in range(first, end):
        node = nodes[k]
        if steps[k].has_fix:
            east, north = node.miss_variance[0], node.miss_variance[1]
            chance = max(suspicion(steps[:end], nodes, k, -1, tuning), suspicion(steps[:end], nodes, k, 1, tuning))
            as_outlier = outlier_density(node.miss, (east + north) / 2, tuning)
            node.weight = belief(density(node.miss, east, 0.0, north), as_outlier, chance)


@kernel
def range_weight(residual: float, variance: float, tuning: Record) -> float:
    """A reflection only lengthens a range. So a long one soon counts for nothing, while a short one keeps pulling."""
    size = abs(residual) / math.sqrt(variance)
    if residual > 0:
        return max(1 / (1 + (size / tuning.long_range) ** 2) ** 2, LEAST_WEIGHT)
    return max(min(1.0, tuning.short_range / size, (tuning.absurd_range / size) ** 3), LEAST_WEIGHT)


@kernel
def report_ranges(ranges: Records) -> None:
    for i in range(len(ranges)):
        ranges[i].rejected, ranges[i].excess = ranges[i].weight < REJECTED_RANGE, ranges[i].residual

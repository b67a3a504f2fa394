"""The guard's ℓ1 fit of one epoch's pseudoranges. It takes nothing as given that a bad satellite could spoil.

Positions are ECEF, in metres. docs/method/guarantees.md has the theorem.
"""

import math

import numpy as np

from navfilter.geodesy import EARTH_RADIUS, EARTH_ROTATION, LIGHT_SPEED
from navfilter.numerics.arrays import Booleans, Floats, Integers, Record, Records
from navfilter.numerics.compiled import kernel
from navfilter.robust.basis import orthonormalise
from navfilter.robust.descent import solve
from navfilter.robust.directions import plain
from navfilter.robust.limits import search_breakdown
from navfilter.robust.weights import even_leverage

UNKNOWNS = 4  # a position and a clock
MOST_LINEARISATIONS = 12
LINEAR_STEP = 100.0  # m, over which a range is linear in the position to a millimetre
FURTHEST_FROM_GROUND = 1e5  # m from the mean sphere; the equations have a second solution, in space

EPOCH_FIT = np.dtype(
    [
        ("breakdown", "i8"),  # T* in satellites; 0 without a fit, or where it was not needed
        ("trusted", "?"),  # it survives a bad satellite, and fewer than T* contradict it; the rest applies only then
        ("position", "f8", 3),
        ("sigma", "f8"),  # m, of the position, from the residuals and the geometry
    ],
    align=True,
)


@kernel
def fit_epoch(
    ranges: Records, zenith_error: Floats, start: Floats, tuning: Record, searches: bool, fit: Record, faults: Floats
) -> None:
    """Write `fit`, and into `faults` the residual of each range that it excludes.

    `start` is where the search begins, or NaN. With `searches`, T* is found even if no satellite is in doubt.
    """
    rows = ranged_rows(ranges)
    if len(rows) < UNKNOWNS:
        return
    position, A, residual = start.copy(), np.empty((len(rows), UNKNOWNS)), np.empty(len(rows))
    if math.isnan(position[0]):
        below_the_satellites(ranges, position)
    if not _locate(ranges, rows, position, A, residual):
        return
    weights = even_leverage(A, plain(1))
    kept = np.abs(residual) <= tuning.guard.largest_bias
    gross = len(rows) - kept.sum()
    if searches or gross or not _surely_survives_one(weighted(A, weights)):
        fit.breakdown = search_breakdown(weighted(A, weights), np.zeros(UNKNOWNS))
        if max(gross, 1) >= fit.breakdown:
            return

    errors = np.empty(len(rows))
    for i in range(len(rows)):
        sine = -(A[i, 0] * position[0] + A[i, 1] * position[1] + A[i, 2] * position[2]) / EARTH_RADIUS
        errors[i] = zenith_error[rows[i]] / math.sqrt(max(sine, tuning.ranges.lowest_sine))
    spread = _refine(ranges, rows, kept, errors, tuning, position, A, residual)
    for i in range(len(rows)):
        if not kept[i] or -residual[i] > tuning.guard.shortest * spread * errors[i]:
            faults[rows[i]] = residual[i]
    fit.trusted, fit.sigma = True, spread * _position_sigma(weighted(A, kept / errors))
    for axis in range(3):
        fit.position[axis] = position[axis]


@kernel
def ranged_rows(ranges: Records) -> Integers:
    """The rows that have a pseudorange. A satellite that is listed twice counts once."""
    rows, count = np.empty(len(ranges), np.int64), 0
    for i in range(len(ranges)):
        repeated = i > 0 and ranges[i].sat == ranges[i - 1].sat and ranges[i].system == ranges[i - 1].system
        if not (repeated or math.isnan(ranges[i].pseudorange)):
            rows[count], count = i, count + 1
    return rows[:count]


@kernel
def below_the_satellites(ranges: Records, position: Floats) -> None:
    for axis in range(3):
        position[axis] = 0.0
        for i in range(len(ranges)):
            position[axis] += ranges[i].ecef[axis]
    scale = EARTH_RADIUS / length(position)
    for axis in range(3):
        position[axis] *= scale


@kernel
def length(vector: Floats) -> float:
    return math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)


@kernel
def weighted(A: Floats, weights: Floats) -> Floats:
    product = np.empty(A.shape)
    for i in range(len(A)):
        for j in range(A.shape[1]):
            product[i, j] = weights[i] * A[i, j]
    return product


@kernel
def l1_fit(A: Floats, weights: Floats, residual: Floats) -> tuple[Floats, bool]:
    """The weighted ℓ1 fit to `residual`, which is reduced by it, and whether it is unique in rank and was reached."""
    x, y = np.zeros(A.shape[1]), weights * residual
    _, rank, optimal = solve(weighted(A, weights), y, 0.0, x, np.empty(len(y)))
    for i in range(len(y)):
        for j in range(len(x)):
            residual[i] -= A[i, j] * x[j]
    return x, optimal and rank == len(x)


@kernel
def geometric_range(satellite: Floats, position: Floats, jacobian: Floats) -> float:
    """With the Earth's turn during the flight. `jacobian` receives the derivatives by the position and the clock."""
    for axis in range(3):
        jacobian[axis] = position[axis] - satellite[axis]
    distance = length(jacobian)
    for axis in range(3):
        jacobian[axis] /= distance
    jacobian[3] = 1.0
    return distance + EARTH_ROTATION / LIGHT_SPEED * (satellite[0] * position[1] - satellite[1] * position[0])


@kernel
def _locate(ranges: Records, rows: Integers, position: Floats, A: Floats, residual: Floats) -> bool:
    """Gauss-Newton on the ℓ1 cost, with one clock, and with weights that follow from the geometry alone."""
    for _ in range(MOST_LINEARISATIONS):
        for i in range(len(rows)):
            residual[i] = ranges[rows[i]].pseudorange - geometric_range(ranges[rows[i]].ecef[:], position, A[i])
        step, solved = l1_fit(A, even_leverage(A, plain(1)), residual)
        for axis in range(3):
            position[axis] += step[axis]
        if not solved or length(step) < LINEAR_STEP:
            return solved and abs(length(position) - EARTH_RADIUS) < FURTHEST_FROM_GROUND
    return False


@kernel
def _surely_survives_one(A: Floats) -> bool:
    """A quick test that T* ≥ 2. If every leverage is below a half, each row is a sum of fractions of the others."""
    basis, rank = orthonormalise(A)
    for i in range(len(A)):
        leverage = 0.0
        for k in range(rank):
            leverage += basis[k, i] ** 2
        if leverage > 0.49:
            return False
    return True


@kernel
def _refine(
    ranges: Records,
    rows: Integers,
    kept: Booleans,
    errors: Floats,
    tuning: Record,
    position: Floats,
    A: Floats,
    residual: Floats,
) -> float:
    """Fit the `kept` ranges again, with inter-system biases. Returns the residuals' spread, in expected errors.

    A further row for each constellation draws its bias to zero, so that a lone satellite cannot hide a fault there.
    """
    count, systems = len(rows), 0
    for i in range(count):
        systems = max(systems, ranges[rows[i]].system + 1)
    B, weights, y = (
        np.zeros((count + systems, UNKNOWNS + systems)),
        np.zeros(count + systems),
        np.zeros(count + systems),
    )
    evened = even_leverage(weighted(A, kept / errors), plain(1))
    for i in range(count):
        for j in range(UNKNOWNS):
            B[i, j] = A[i, j]
        B[i, UNKNOWNS + ranges[rows[i]].system], y[i] = 1.0, residual[i]
        weights[i] = kept[i] * evened[i] / errors[i]
    usual = weights.sum() / kept.sum()
    for system in range(systems):
        B[count + system, UNKNOWNS + system], weights[count + system] = 1.0, tuning.guard.bias_weight * usual
    step, _ = l1_fit(B, weights, y)
    for axis in range(3):
        position[axis] += step[axis]
    for i in range(count):
        residual[i] = y[i]
    return max(spread_of(np.abs(residual / errors)[kept]), tuning.guard.least_spread)


@kernel
def spread_of(sizes: Floats) -> float:
    """The median of an ℓ1 fit's absolute residuals, without the four that any such fit makes zero."""
    wanted = (len(sizes) + UNKNOWNS - 1) // 2
    for size in sizes:
        if (sizes < size).sum() <= wanted < (sizes <= size).sum():
            return float(size)
    return 0.0


@kernel
def _position_sigma(A: Floats) -> float:
    """The root of the summed variances of the position, by least squares with unit noise."""
    table, rank = orthonormalise(A)
    variance = 0.0
    for k in range(rank):
        variance += length(table[k, len(A) :]) ** 2
    return math.sqrt(variance)

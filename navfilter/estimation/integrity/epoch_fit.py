"""The guard's ℓ1 fit of one epoch's pseudoranges. It takes nothing as given that a bad satellite could spoil.

Positions are ECEF, in metres. docs/method/guarantees.md has the theorem.
"""

import math

import numpy as np

from navfilter.core.geodesy import EARTH_RADIUS, EARTH_ROTATION, LIGHT_SPEED
from navfilter.core.numerics.arrays import Booleans, Floats, Integers, Record, Records
from navfilter.core.numerics.compiled import kernel
from navfilter.estimation.models.state import MAX_SYSTEMS
from navfilter.robust.basis import orthonormalise
from navfilter.robust.descent import solve
from navfilter.robust.directions import plain
from navfilter.robust.limits import search_breakdown
from navfilter.robust.weights import even_leverage

UNKNOWNS = 4  # a position and a clock
BIAS_WEIGHT = 1.5  # satellites: more than one, and less than two
MOST_LINEARISATIONS = 12
LINEAR_STEP = 100.0  # m, over which a range is linear in the position to a millimetre
FURTHEST_FROM_GROUND = 1e5  # m from the mean sphere; the equations have a second solution, in space

EPOCH_FIT = np.dtype(
    [
        ("breakdown", "i8"),  # T* in satellites; 0 without a fit, or where it was not needed
        ("trusted", "?"),  # it survives a bad satellite, and fewer than T* contradict it; the rest applies only then
        ("position", "f8", 3),
        ("radius", "f8"),  # m around it that hold the truth, whichever one of the remaining satellites is wrong
    ],
    align=True,
)
MEMORY = np.dtype(  # what one epoch's fit leaves to the next. All of it is bounded, so no fault can carry it away
    [
        ("position", "f8", 3),  # where the search begins, or NaN
        ("bias", "f8", MAX_SYSTEMS),  # m, of each constellation's ranges
        ("fitted", "i8", MAX_SYSTEMS),  # epochs that it rests on
    ],
    align=True,
)


@kernel
def fit_epoch(
    ranges: Records,
    zenith_error: Floats,
    suspect: Booleans,
    memory: Record,
    tuning: Record,
    searches: bool,
    fit: Record,
) -> tuple[Floats, Floats]:
    """Write `fit`. Returns each range's residual in metres, and in standard deviations; infinite for a gross fault.

    A `suspect` range misfitted last time. With `searches`, T* is found even if no satellite is in doubt.
    """
    rows, metres, normalised = ranged_rows(ranges), np.zeros(len(ranges)), np.zeros(len(ranges))
    count, position = len(rows), fit.position[:]
    for axis in range(3):
        position[axis], memory.position[axis] = memory.position[axis], math.nan
    if count < UNKNOWNS:
        return metres, normalised
    if math.isnan(position[0]):
        below_the_satellites(ranges, position)
    A, residual = np.empty((count, UNKNOWNS)), np.empty(count)
    if not _locate(ranges, rows, memory.bias[:], position, A, residual):
        return metres, normalised
    evened = weighted(A, even_leverage(A, plain(1)))
    kept = np.abs(residual) <= tuning.guard.largest_bias
    gross = count - kept.sum()
    if searches or gross or not _surely_survives_one(evened):
        fit.breakdown = search_breakdown(evened, np.zeros(UNKNOWNS))
        if max(gross, 1) >= fit.breakdown:
            return metres, normalised

    precision, trust = np.empty(count), np.empty(count)
    for i in range(count):
        sine = -(A[i, 0] * position[0] + A[i, 1] * position[1] + A[i, 2] * position[2]) / EARTH_RADIUS
        precision[i] = kept[i] * math.sqrt(max(sine, tuning.ranges.lowest_sine)) / zenith_error[rows[i]]
        trust[i] = tuning.guard.suspect_weight if suspect[rows[i]] else 1.0
    weights = even_leverage(weighted(A, precision), plain(1)) * precision * trust
    _refine(ranges, rows, weights, tuning.guard, memory, position, A, residual)
    spread = max(spread_of(np.abs(residual * precision)[kept]), tuning.guard.least_spread)
    redundancy = 1 - _leverages(weighted(A, precision))
    for i in range(count):
        metres[rows[i]] = residual[i]
        normalised[rows[i]] = residual[i] * (
            precision[i] * math.sqrt(abs(redundancy[i])) / spread if kept[i] else math.inf
        )
        precision[i] *= not is_fault(residual[i], normalised[rows[i]], tuning.guard)
    fit.radius = _separation(weighted(A, precision), residual * precision, tuning.guard)
    fit.trusted = fit.radius < math.inf
    for axis in range(3):
        memory.position[axis] = position[axis]
    return metres, normalised


@kernel
def is_fault(residual: float, size: float, tuning: Record) -> bool:
    """Multipath only lengthens a range, and not by any amount. The filters deal with what it can explain."""
    return abs(size) > tuning.fault_gate and not 0 < residual < tuning.longest_reflection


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
def _locate(ranges: Records, rows: Integers, bias: Floats, position: Floats, A: Floats, residual: Floats) -> bool:
    """Gauss-Newton on the ℓ1 cost, with one clock, and with weights that follow from the geometry alone."""
    for _ in range(MOST_LINEARISATIONS):
        for i in range(len(rows)):
            signal = ranges[rows[i]]
            residual[i] = signal.pseudorange - bias[signal.system] - geometric_range(signal.ecef[:], position, A[i])
        step, solved = l1_fit(A, even_leverage(A, plain(1)), residual)
        for axis in range(3):
            position[axis] += step[axis]
        if not solved or length(step) < LINEAR_STEP:
            return solved and abs(length(position) - EARTH_RADIUS) < FURTHEST_FROM_GROUND
    return False


@kernel
def _leverages(A: Floats) -> Floats:
    (basis, rank), leverages = orthonormalise(A), np.zeros(len(A))
    for k in range(rank):
        for i in range(len(A)):
            leverages[i] += basis[k, i] ** 2
    return leverages


@kernel
def _surely_survives_one(A: Floats) -> bool:
    """A quick test that T* ≥ 2. If every leverage is below a half, each row is a sum of fractions of the others."""
    return bool((_leverages(A) < 0.49).all())


@kernel
def _refine(
    ranges: Records,
    rows: Integers,
    weights: Floats,
    tuning: Record,
    memory: Record,
    position: Floats,
    A: Floats,
    residual: Floats,
) -> None:
    """Fit the ranges again, with these weights and with changes to the inter-system biases.

    A further row for each bias draws its change to zero. Once the bias is known, that row outweighs any one satellite.
    """
    count, systems = len(rows), 0
    for i in range(count):
        systems = max(systems, ranges[rows[i]].system + 1)
    B, all_weights, y = (
        np.zeros((count + systems, UNKNOWNS + systems)),
        np.zeros(count + systems),
        np.zeros(count + systems),
    )
    heaviest = np.zeros(systems)
    for i in range(count):
        for j in range(UNKNOWNS):
            B[i, j] = A[i, j]
        system = ranges[rows[i]].system
        B[i, UNKNOWNS + system], y[i], all_weights[i] = 1.0, residual[i], weights[i]
        heaviest[system] = max(heaviest[system], weights[i])
    for system in range(systems):
        firmness = min(tuning.bias_weight * (1 + memory.fitted[system]), BIAS_WEIGHT)
        B[count + system, UNKNOWNS + system], all_weights[count + system] = 1.0, firmness * heaviest[system] or 1.0
    step, _ = l1_fit(B, all_weights, y)
    for axis in range(3):
        position[axis] += step[axis]
    for i in range(count):
        residual[i] = y[i]
    for system in range(systems):
        if heaviest[system]:
            memory.fitted[system] += 1
            bias = memory.bias[system] + step[UNKNOWNS + system] / min(memory.fitted[system], tuning.bias_epochs)
            memory.bias[system] = min(max(bias, -tuning.largest_bias), tuning.largest_bias)


@kernel
def spread_of(normalised: Floats) -> float:
    """The median of an ℓ1 fit's absolute residuals, without the four that any such fit makes zero."""
    wanted = (len(normalised) + UNKNOWNS - 1) // 2
    for size in normalised:
        if (normalised < size).sum() <= wanted < (normalised <= size).sum():
            return float(size)
    return 0.0


@kernel
def _separation(A: Floats, y: Floats, tuning: Record) -> float:
    """Solution separation: how far from zero least squares without any one row may put the position, with its noise."""
    (table, rank), count = orthonormalise(A), len(A)
    gains, whole, leverages, left, variance = np.zeros((count, 3)), np.zeros(3), _leverages(A), y.copy(), 0.0
    for k in range(rank):
        along = 0.0
        for i in range(count):
            along += table[k, i] * y[i]
        for i in range(count):
            left[i] -= along * table[k, i]
        for axis in range(3):
            variance += table[k, count + axis] ** 2
            whole[axis] += along * table[k, count + axis]
            for i in range(count):
                gains[i, axis] += table[k, i] * table[k, count + axis]
    redundancy = max(np.count_nonzero(leverages) - UNKNOWNS, 1)
    sigmas = tuning.radius * max(math.sqrt((left**2).sum() / redundancy), tuning.least_spread)
    largest = 0.0 if rank == UNKNOWNS else math.inf
    for i in range(count):
        if leverages[i] > 1 - 1e-9:
            return math.inf
        moved = length(whole - gains[i] * (left[i] / (1 - leverages[i])))
        largest = max(largest, moved + sigmas * math.sqrt(variance + length(gains[i]) ** 2 / (1 - leverages[i])))
    return largest

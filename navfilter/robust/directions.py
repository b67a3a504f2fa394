"""The search over Algorithm 1's directions, each of which is orthogonal to rank - 1 rows.

For h = Av, the margin against k bad groups of rows is ‖h‖₁ less twice the ℓ1 mass of h's k heaviest groups. The ℓ1
fit survives them if and only if every direction has a positive margin. Directions are made in batches, nearly all
are cleared by a vectorised bound, and only the rest are examined exactly.
"""

import math

import numpy as np

from navfilter.arrays import Floats, Integers
from navfilter.compiled import kernel
from navfilter.robust.basis import ANY_ORDER, scattered_stride

TIE = 1e-9  # a margin below this share of ‖h‖₁ is a tie, and ties fail
DEPENDENT = 1e-13  # a row this close to the span of the chosen ones adds nothing to them
BATCH = 512
FUSED = 4  # coordinates that the screen handles in one loop
MAX_WORK = 4e10  # directions × rows × rank
MAX_ROWS = 20_000


def within_reach(rows: int, rank: int) -> bool:
    """Whether the whole search takes no more than a few seconds."""
    return rank < 2 or (rows <= MAX_ROWS and math.comb(rows, rank - 1) * rows * rank <= MAX_WORK)


@kernel(fastmath=ANY_ORDER)
def search(basis: Floats, output: Floats, bad: int, size: int, worst: Floats) -> tuple[int, float]:
    """Search the directions of `basis` (rank, m), whose rows are orthonormal, in groups of `size` rows.

    With no rows in `output` (p, rank), returns the most bad groups, up to `bad`, that leave every margin positive.
    Otherwise also returns the largest ‖output·v‖₂ / margin at `bad` groups, stopping if a margin is not positive.
    `worst` (rank,) holds a direction to try first, and receives the one that decided the answer.
    """
    rank, m = basis.shape
    outputs = len(output)
    levels = np.zeros((rank * rank, m + rank))
    for k in range(rank):
        levels[k, m + k] = 1.0
        for i in range(m):
            levels[k, i] = basis[k, i]
    chosen = np.zeros(rank, np.int64)
    batch = np.zeros((rank, BATCH + m + 1))
    work = np.zeros((rank + FUSED + 3, BATCH + m + 1), np.float32)
    floors, needs = work[0], np.zeros(BATCH + m + 1)
    h, masses = np.zeros(m), np.zeros(m // size)
    stride = scattered_stride(len(masses))
    rounding = 3e-7 * (m + rank) * np.sqrt(m)  # of the single-precision screen

    # Rows of high leverage point near the worst direction, so trying them first lets the screen clear more.
    count = m + 1 if m < BATCH else BATCH
    for k in range(rank):
        batch[k, 0] = worst[k]
        for b in range(1, count):
            batch[k, b] = basis[k, (b - 1) * m // (count - 1)]
    gain, level, depth, screened = 0.0, 0.0, np.int64(0), False
    while count:
        if screened:
            _screen(basis, batch, count, size, bad, level, work)
        for b in range(count):
            needs[b] = 0.0
        for p in range(outputs):
            for b in range(count):
                moved = 0.0
                for k in range(rank):
                    moved += output[p, k] * batch[k, b]
                needs[b] += moved * moved
        for b in range(count):
            floor = floors[b] - rounding
            if screened and floor > 0 and needs[b] <= (gain * floor) ** 2:
                continue
            total = square = 0.0
            for i in range(m):
                h[i] = 0.0
            for k in range(rank):
                square += batch[k, b] * batch[k, b]
                for i in range(m):
                    h[i] += batch[k, b] * basis[k, i]
            if square < 1e-200:
                continue
            for g in range(len(masses)):
                masses[g] = 0.0
            for member in range(size):
                for g in range(len(masses)):
                    masses[g] += abs(h[g * size + member])
            for g in range(len(masses)):
                total += masses[g]

            heaviest, lightest = _heaviest(masses, bad, stride)
            margin = total - 2 * heaviest
            if margin <= TIE * total:
                survived, failed = np.int64(0), bad
                while failed - survived > 1:
                    middle = (survived + failed) // 2
                    if total - 2 * _heaviest(masses, middle, stride)[0] <= TIE * total:
                        failed = middle
                    else:
                        survived = middle
                bad, lightest = survived, _heaviest(masses, survived, stride)[1]
            elif needs[b] > (gain * margin) ** 2:
                gain = np.sqrt(needs[b]) / margin
            else:
                continue
            level = lightest / np.sqrt(square)
            for k in range(rank):
                worst[k] = batch[k, b]
            if margin <= TIE * total and (outputs or not bad):
                return bad, np.inf
        count, depth = next_directions(levels, chosen, depth, batch)
        screened = True
    return bad, gain


@kernel(fastmath=ANY_ORDER)
def next_directions(levels: Floats, chosen: Integers, depth: int, batch: Floats) -> tuple[int, int]:
    """Resume a depth-first walk over subsets of rows. Returns how many directions went into `batch`, and the depth.

    Level d of `levels` is rank - d orthonormal directions that are orthogonal to the d chosen rows, each stored as its
    product with every row and then its coordinates. `chosen[d]` is the next row to try there.
    """
    rank = len(chosen)
    m = levels.shape[1] - rank
    count = 0
    while rank > 1 and depth >= 0 and count < BATCH:
        top, free, row = depth * rank, rank - depth, chosen[depth]
        if free == 2:  # a plane, in which every later row has one orthogonal direction
            first, second = levels[top, row:m], levels[top + 1, row:m]
            for k in range(rank):
                along, across, target = levels[top, m + k], levels[top + 1, m + k], batch[k, count:]
                for i in range(m - row):
                    target[i] = second[i] * along - first[i] * across
            count += m - row
        if free == 2 or row + free > m + 1:
            depth -= 1
            continue
        chosen[depth] += 1
        square = 0.0
        for k in range(free):
            square += levels[top + k, row] * levels[top + k, row]
        if square < DEPENDENT * DEPENDENT:
            continue
        # A Householder reflection gathers the row into the first direction, which is dropped.
        lead = levels[top, row] + np.copysign(np.sqrt(square), levels[top, row])
        scale = 1 / (np.sqrt(square) * abs(lead))
        mirror, source = levels[top + rank + free - 1, row + 1 :], levels[top, row + 1 :]
        for i in range(len(mirror)):
            mirror[i] = lead * source[i]
        for k in range(1, free):
            weight, source = levels[top + k, row], levels[top + k, row + 1 :]
            for i in range(len(mirror)):
                mirror[i] += weight * source[i]
        for k in range(1, free):
            weight, source = scale * levels[top + k, row], levels[top + k, row + 1 :]
            target = levels[top + rank + k - 1, row + 1 :]
            for i in range(len(mirror)):
                target[i] = source[i] - weight * mirror[i]
        depth += 1
        chosen[depth] = row + 1
    return count, depth


@kernel(fastmath=True)
def _screen(basis: Floats, batch: Floats, count: int, size: int, bad: int, level: float, work: Floats) -> None:
    """Put a floor under each margin, in work[0]: for any level θ, the k heaviest sum to at most kθ + Σ max(mass - θ, 0)."""
    rank, m = basis.shape
    floors, masses, partial = work[0], work[1], work[2]
    for b in range(count):
        floors[b] = -2 * bad * level
        masses[b] = partial[b] = 0.0
    for k in range(rank):
        for b in range(count):
            masses[b] += batch[k, b] * batch[k, b]
    for b in range(count):
        masses[b] = np.float32(1) / np.sqrt(masses[b] + np.float32(1e-36))
    for k in range(rank):
        for b in range(count):
            batch[k, b] *= masses[b]
            work[3 + k, b] = batch[k, b]
    v0, v1, v2, v3 = work[3], work[4], work[5], work[6]
    twice = np.float32(2 * level)
    for i in range(m):
        q0, q1 = np.float32(basis[0, i]), np.float32(basis[1, i])
        q2, q3 = np.float32(basis[2, i] if rank > 2 else 0.0), np.float32(basis[3, i] if rank > 3 else 0.0)
        if size == 1 and rank <= FUSED:
            for b in range(count):
                mass = abs(q0 * v0[b] + q1 * v1[b] + q2 * v2[b] + q3 * v3[b])
                floors[b] += mass if mass < twice - mass else twice - mass
            continue
        for k in range(FUSED, rank):
            q = np.float32(basis[k, i])
            for b in range(count):
                partial[b] += q * work[3 + k, b]
        keep, close = np.float32(i % size > 0), np.float32((i + 1) % size == 0)
        for b in range(count):
            mass = keep * masses[b] + abs(partial[b] + q0 * v0[b] + q1 * v1[b] + q2 * v2[b] + q3 * v3[b])
            floors[b] += close * (mass if mass < twice - mass else twice - mass)
            masses[b], partial[b] = mass, 0.0


@kernel(fastmath=ANY_ORDER)
def _heaviest(masses: Floats, k: int, stride: int) -> tuple[float, float]:
    """The sum of the k largest masses, and the next largest, found by bracketing it."""
    low, high, heaviest, trial = -1.0, np.inf, 0.0, 0
    for _ in range(len(masses)):
        trial += stride if trial + stride < len(masses) else stride - len(masses)
        level = masses[trial]
        if low < level < high:
            above, excess = 0, 0.0
            for i in range(len(masses)):
                above += masses[i] > level
                excess += masses[i] - level if masses[i] > level else 0.0
            if above > k:
                low = level
            else:
                high, heaviest = level, k * level + excess
    return heaviest, high

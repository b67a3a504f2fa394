"""The search over Algorithm 1's directions, each of which is orthogonal to rank - 1 rows.

For h = Av, the margin against k bad groups of rows is ‖h‖₁ less twice the ℓ1 mass of h's k heaviest groups. The ℓ1
fit survives them if and only if every direction has a positive margin. Directions are made in batches, nearly all
are cleared by a vectorised bound, and only the rest are examined exactly.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy import uint64  # an unsigned index needs no test for wrapping round, which keeps the loops tight

from navfilter.core.numerics.arrays import Floats, Integers
from navfilter.core.numerics.compiled import kernel
from navfilter.robust.basis import ANY_ORDER, scattered_stride

TIE = 1e-9  # a margin below this share of ‖h‖₁ is a tie, and ties fail
DEPENDENT = 1e-13  # a row this close to the span of the chosen ones adds nothing to them
BATCH = 512
SEEDS = 8
FUSED = 4  # coordinates that the screen handles in one loop
MAX_WORK = 2e10  # directions × rows × rank
MAX_ROWS = 20_000
MOST_SURVIVED, LEAST_MARGIN, LARGEST_GAIN = range(3)
plain: Callable[..., int] = cast(Any, np.int64)  # numba would compile a callee again for each literal argument


def within_reach(rows: int, rank: int) -> bool:
    """Whether the whole search takes no more than a few seconds."""
    return rank < 2 or (rows <= MAX_ROWS and math.comb(rows, rank - 1) * rows * rank <= MAX_WORK)


@kernel(fastmath=ANY_ORDER)
def search(basis: Floats, goal: int, bad: int, size: int, output: Floats, worst: Floats) -> float:
    """Search the directions of `basis` (rank, m), whose rows are orthonormal, with `bad` bad groups of `size` rows.

    MOST_SURVIVED: the most groups, up to `bad`, that leave every margin positive.
    LEAST_MARGIN: the most negative margin, as a share of ‖h‖₁.
    LARGEST_GAIN: the largest ‖output·v‖₂ / margin for `output` (p, rank); infinite if a margin is not positive.

    `worst` (rank,) holds a direction to try first, and receives the one that decided the answer.
    """
    rank, m = basis.shape
    levels = np.zeros((rank * rank, m + rank))
    for k in range(rank):
        levels[k, m + k] = 1.0
        for i in range(m):
            levels[k, i] = basis[k, i]
    chosen = np.zeros(rank, np.int64)
    batch, moves = np.zeros((rank, BATCH)), np.zeros((2, BATCH))
    work = np.zeros((rank + FUSED + 3, BATCH), np.float32)
    h, masses = np.zeros(m), np.zeros(m // size)
    stride = scattered_stride(len(masses))
    rounding = 3e-7 * (m + rank) * np.sqrt(m)  # of the single-precision screen

    # Trying a few rows' own directions first gives the screen a bound to start from.
    count = 1 + SEEDS
    for k in range(rank):
        batch[k, 0] = worst[k]
        for b in range(1, count):
            batch[k, b] = basis[k, (m - 1) * (b - 1) // (SEEDS - 1)]
    gain, least, level, depth, screened = 0.0, TIE, 0.0, plain(0), False
    while count:
        if screened:
            _screen(basis, batch, size, bad, level, work)
        if goal == LARGEST_GAIN:
            for b in range(count):
                moves[0, b] = 0.0
            for p in range(len(output)):
                for k in range(rank):
                    for b in range(count):
                        moves[1, b] += output[p, k] * batch[k, b]
                for b in range(count):
                    moves[0, b], moves[1, b] = moves[0, b] + moves[1, b] * moves[1, b], 0.0
        cleared = 0
        for b in range(count):
            cleared += _clear(work[0, b] - rounding, moves[0, b], gain)
        for b in range(count if cleared < count else 0):
            if _clear(work[0, b] - rounding, moves[0, b], gain):
                continue
            total = square = 0.0
            for k in range(rank):
                square += batch[k, b] * batch[k, b]
            if square < 1e-200:
                continue
            for k in range(rank):
                for i in range(m):
                    h[i] += batch[k, b] * basis[k, i]
            for g in range(len(masses)):
                masses[g] = 0.0
                for member in range(size):
                    masses[g] += abs(h[uint64(g * size + member)])
                total += masses[g]
            for i in range(m):
                h[i] = 0.0

            heaviest, cut = _heaviest(masses, bad, stride)
            margin = total - 2 * heaviest
            decisive = margin <= least * total
            if goal == LARGEST_GAIN:
                if decisive:
                    return np.inf
                decisive = moves[0, b] > gain * gain * margin * margin
                gain = np.sqrt(moves[0, b]) / margin if decisive else gain
            elif decisive and goal == LEAST_MARGIN:
                least = margin / total
            elif decisive:
                bad, failed = plain(0), bad
                while failed - bad > 1:
                    middle = (bad + failed) // 2
                    heaviest, middle_cut = _heaviest(masses, middle, stride)
                    if total - 2 * heaviest <= TIE * total:
                        failed = middle
                    else:
                        bad, cut = middle, middle_cut
            if decisive:
                for k in range(rank):
                    worst[k] = batch[k, b]
            if decisive or screened:  # a direction that slips through has near copies in the next batch
                level = cut / np.sqrt(square)
        if goal == MOST_SURVIVED and bad == 0:
            break
        count, depth = _next_directions(levels, chosen, depth, batch)
        screened = True
    return gain if goal == LARGEST_GAIN else least if goal == LEAST_MARGIN else float(bad)


@kernel
def _clear(floor: float, squared_move: float, gain: float) -> bool:
    """Whether a direction whose margin is at least `floor` can neither fail nor raise the gain."""
    return (floor > 0) & (squared_move <= gain * gain * floor * floor)


@kernel(fastmath=ANY_ORDER)
def _next_directions(levels: Floats, chosen: Integers, depth: int, batch: Floats) -> tuple[int, int]:
    """Resume a depth-first walk over subsets of rows. Returns how many directions went into `batch`, and the depth.

    Level d of `levels` is rank - d independent directions that are orthogonal to the d chosen rows, each stored as its
    product with every row and then its coordinates. `chosen[d]` is the next row to try there.
    """
    rank, width = len(chosen), levels.shape[1]
    m = width - rank
    count = 0
    while rank > 1 and depth >= 0 and count < BATCH:
        top, free, row = depth * rank, rank - depth, chosen[depth]
        if row + free > m + 1:
            depth -= 1
            continue
        if free == 2:  # a plane, in which every later row has one orthogonal direction
            taken = m - row if m - row < BATCH - count else BATCH - count
            for k in range(rank):
                along, across = levels[top, m + k], levels[top + 1, m + k]
                for i in range(taken):
                    later = uint64(row + i)
                    batch[k, uint64(count + i)] = levels[top + 1, later] * along - levels[top, later] * across
            count += taken
            chosen[depth] += taken
            continue
        chosen[depth] += 1
        pivot = top  # Gaussian elimination on the largest product makes the others orthogonal to the row
        for k in range(top + 1, top + free):
            pivot = k if abs(levels[k, row]) > abs(levels[pivot, row]) else pivot
        if abs(levels[pivot, row]) < DEPENDENT:
            continue
        for k in range(top, top + free - 1):
            source = k + (k >= pivot)
            factor = levels[source, row] / levels[pivot, row]
            for i in range(uint64(row + 1), uint64(width)):
                levels[k + rank, i] = levels[source, i] - factor * levels[pivot, i]
        depth += 1
        chosen[depth] = row + 1
    return count, depth


@kernel(fastmath=True)
def _screen(basis: Floats, batch: Floats, size: int, bad: int, level: float, work: Floats) -> None:
    """Normalise the batch, and put a floor under each margin in work[0].

    For any level θ, the k heaviest masses sum to at most kθ + Σ max(mass - θ, 0), so no sort is needed.
    """
    rank, m = basis.shape
    floors, masses, partial = 0, 1, 2  # rows of `work`; the directions follow
    for b in range(BATCH):
        work[floors, b], work[masses, b] = -2 * bad * level, 1e-36
    for k in range(rank):
        for b in range(BATCH):
            work[masses, b] += np.float32(batch[k, b] * batch[k, b])
    for b in range(BATCH):
        work[masses, b] = np.float32(1) / np.sqrt(work[masses, b])
    for k in range(rank):
        for b in range(BATCH):
            batch[k, b] *= work[masses, b]
            work[3 + k, b] = batch[k, b]
    twice = np.float32(2 * level)
    for i in range(m):
        q0, q1 = np.float32(basis[0, i]), np.float32(basis[1, i])
        q2, q3 = np.float32(basis[2, i] if rank > 2 else 0.0), np.float32(basis[3, i] if rank > 3 else 0.0)
        if size == 1 and rank <= FUSED:
            for b in range(BATCH):
                mass = abs(q0 * work[3, b] + q1 * work[4, b] + q2 * work[5, b] + q3 * work[6, b])
                work[floors, b] += mass if mass < twice - mass else twice - mass
            continue
        for k in range(FUSED, rank):
            q = np.float32(basis[k, i])
            for b in range(BATCH):
                work[partial, b] += q * work[3 + k, b]
        keep, close = np.float32(i % size > 0), np.float32((i + 1) % size == 0)
        for b in range(BATCH):
            product = work[partial, b] + q0 * work[3, b] + q1 * work[4, b] + q2 * work[5, b] + q3 * work[6, b]
            mass = keep * work[masses, b] + abs(product)
            work[floors, b] += close * (mass if mass < twice - mass else twice - mass)
            work[masses, b], work[partial, b] = mass, 0.0


@kernel(fastmath=ANY_ORDER)
def _heaviest(masses: Floats, k: int, stride: int) -> tuple[float, float]:
    """The sum of the k largest masses, and the least of them (or the largest of all, for k = 0), by bracketing."""
    low, high, heaviest, trial = -1.0, np.inf, 0.0, 0
    for _ in range(len(masses)):
        trial += stride if trial + stride < len(masses) else stride - len(masses)
        level = masses[trial]
        if low < level < high:
            above, excess = 0, 0.0
            for i in range(len(masses)):
                above += masses[i] > level
                excess += masses[i] - level if masses[i] > level else 0.0
            if above >= k and above > 0:
                low = level
            else:
                high, heaviest = level, k * level + excess
    return heaviest, high

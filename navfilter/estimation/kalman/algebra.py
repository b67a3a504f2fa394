"""Solves a chain of stages exactly, by a Kalman pass forwards and its adjoint backwards.

The backward pass is the disturbance smoother, taken a row at a time: the univariate treatment of Durbin and Koopman's
"Time Series Analysis by State Space Methods", whose r and N are the adjoint. It inverts nothing, and besides the states
it yields how large each noise turned out and what each measurement would have been predicted to be without it.

A belief is an array with a covariance P in its first rows and the mean x below. The adjoint has the same form. Each
stage has a store, which is a belief with further rows for the gains. A stage is written by key and a belief is kept by
place; see `layout.py`.
"""

import numpy as np

from navfilter.core.numerics.arrays import Floats, Record
from navfilter.core.numerics.compiled import inlined, part
from navfilter.core.numerics.simd import add_scaled, clear, dot, set_scaled
from navfilter.estimation.models import noise
from navfilter.estimation.models.noise import variance_of


def widened(beliefs: Floats, size: int) -> Floats:
    """Beliefs (..., n + 1, n) with room for at least `size` states."""
    if (old := beliefs.shape[-1]) >= size:
        return beliefs
    wider = np.zeros((*beliefs.shape[:-2], size + 1, size))
    wider[..., :old, :old], wider[..., size, :old] = beliefs[..., :old, :], beliefs[..., old, :]
    return wider


@inlined
def mean(belief: Floats) -> Floats:
    return belief[belief.shape[1]]


@inlined
def gain(store: Floats, row: int) -> Floats:
    return store[store.shape[1] + 1 + row]


@part
def copy_belief(source: Floats, target: Floats, n: int) -> None:
    set_scaled(mean(target), 1.0, mean(source), n)
    for i in range(n):
        set_scaled(target[i], 1.0, source[i], n)


@part
def clear_belief(belief: Floats, n: int) -> None:
    clear(mean(belief), n)
    for i in range(n):
        clear(belief[i], n)


@part
def by_key(node: Record, x: Floats, count: int, values: Floats) -> None:
    """The first `count` places of x, by key. Other keys get zero."""
    for key in range(node.keys):
        values[key] = x[node.place[key]] if 0 <= node.place[key] < count else 0.0


@part
def symmetrise(P: Floats, n: int) -> None:
    """No measurement damps the asymmetry that rounding leaves, and with an IMU it grows as a high power of time."""
    for i in range(n):
        for j in range(i):
            P[i, j] = P[j, i] = (P[i, j] + P[j, i]) / 2


@part
def _compress(stage: Record, node: Record, vector: Floats, slot: int) -> int:
    """List the places and values of a vector by key that is mostly zero, and a 1 at any slot. Returns how many."""
    count = 0
    for key in range(node.keys):
        if vector[key] != 0 and node.place[key] >= 0:
            stage.columns[count], stage.values[count], count = node.place[key], vector[key], count + 1
    stage.columns[count], stage.values[count] = slot, 1.0
    return count + (slot >= 0)


@part
def _sparse_dot(stage: Record, count: int, vector: Floats) -> float:
    total = 0.0
    for i in range(count):
        total += stage.values[i] * vector[stage.columns[i]]
    return total


@part
def row_times(stage: Record, node: Record, row: int, vector: Floats) -> float:
    """h v, for a row h of the measurements and a vector v by place."""
    return _sparse_dot(stage, _compress(stage, node, stage.H[row], stage.row_slot[row]), vector)


@part
def _times(v: Floats, M: Floats, product: Floats, n: int) -> None:
    """vᵀM."""
    clear(product, n)
    for i in range(n):
        if v[i] != 0:
            add_scaled(product, v[i], M[i], n)


@part
def _find_entries(stage: Record, node: Record) -> None:
    """Those of F - I that are not zero, by place."""
    count = 0
    for i in range(node.keys):
        for j in range(node.keys if node.place[i] >= 0 else 0):
            if stage.F[i, j] != (i == j) and node.place[j] >= 0:
                entry = stage.entries[count]
                entry.row, entry.column, entry.value = node.place[i], node.place[j], stage.F[i, j]
                count += 1
    for i in range(stage.slots):
        entry = stage.entries[count + i]
        entry.row, entry.column, entry.value = stage.slot[i], stage.slot[i], stage.slot_kept[i]
    stage.entry_count = count + stage.slots


@part
def _multiply(stage: Record, transposed: bool, M: Floats, product: Floats, n: int) -> None:
    """F M, or Fᵀ M. The diagonal goes first, since the other entries add to it."""
    for i in range(n):
        set_scaled(product[i], 1.0, M[i], n)
    for k in range(stage.entry_count):
        entry = stage.entries[k]
        if entry.row == entry.column:
            set_scaled(product[entry.row], entry.value, M[entry.row], n)
    for k in range(stage.entry_count):
        entry = stage.entries[k]
        target, source = (entry.column, entry.row) if transposed else (entry.row, entry.column)
        if target != source:
            add_scaled(product[target], entry.value, M[source], n)


@part
def _sandwich(stage: Record, transposed: bool, M: Floats, scratch: Floats, n: int) -> None:
    """Replace the symmetric M by F M Fᵀ, or by Fᵀ M F."""
    _multiply(stage, transposed, M, scratch, n)
    for i in range(n):
        for j in range(i):
            scratch[i, j], scratch[j, i] = scratch[j, i], scratch[i, j]
    _multiply(stage, transposed, scratch, M, n)


@part
def _open_places(node: Record, prior: Floats, belief: Floats) -> None:
    """The states that join at this node start from their prior."""
    for i in range(node.known, node.size):
        mean(belief)[i] = 0.0
        for j in range(node.size):
            belief[i, j] = belief[j, i] = 0.0
    for key in range(node.keys):
        if node.place[key] >= node.known:
            belief[node.place[key], node.place[key]] = prior[key]


@part
def predict(stage: Record, node: Record, prior: Floats, about: Floats, belief: Floats, scratch: Floats) -> None:
    """x = predicted + F (x - about), and P = F P Fᵀ + Q + Σ σ² g gᵀ."""
    if node.known < node.used:
        _open_places(node, prior, belief)
    x, offset = mean(belief), stage.offset
    for key in range(node.keys):
        offset[key] = x[node.place[key]] - about[key] if node.place[key] >= 0 else 0.0
    _find_entries(stage, node)
    _sandwich(stage, False, belief, scratch, node.size)
    for key in range(node.keys):
        place = node.place[key]
        if place >= 0:
            x[place] = stage.predicted[key] + dot(stage.F[key], offset, node.keys)
            belief[place, place] += stage.Q[key]
    for i in range(stage.slots):
        x[stage.slot[i]] *= stage.slot_kept[i]
        belief[stage.slot[i], stage.slot[i]] += stage.slot_variance[i]
    for j in range(stage.noises):
        count = _compress(stage, node, stage.G[j], stage.no_slot)
        for a in range(count):
            for b in range(count):
                belief[stage.columns[a], stage.columns[b]] += (
                    stage.noise_variance[j] * stage.values[a] * stage.values[b]
                )


@part
def project(stage: Record, node: Record, row: int, belief: Floats, k: Floats) -> None:
    """Set the row's innovation v = residual - h (x - about), S = h P hᵀ + R, and k = P hᵀ."""
    count = _compress(stage, node, stage.H[row], stage.row_slot[row])
    clear(k, node.size)
    for i in range(count):
        add_scaled(k, stage.values[i], belief[stage.columns[i]], node.size)
    moved = _sparse_dot(stage, count, mean(belief)) - dot(stage.H[row], node.state, node.keys)
    stage.innovation[row] = stage.residual[row] - moved
    stage.S[row] = max(_sparse_dot(stage, count, k), 0.0) + stage.row_variance[row]
    stage.slot_value[row] = mean(belief)[stage.row_slot[row]] if stage.row_slot[row] >= 0 else 0.0
    stage.misfit[row] = stage.innovation[row] + stage.slot_value[row]


@part
def absorb(stage: Record, row: int, belief: Floats, k: Floats, n: int) -> None:
    """Apply a projected row: S += inflation, K = P hᵀ / S, x += K v, and P -= K S Kᵀ."""
    stage.S[row] += stage.inflation[row]
    inverse = 1 / stage.S[row]
    for i in range(n):
        if k[i] != 0:
            add_scaled(belief[i], -k[i] * inverse, k, n)
    set_scaled(k, inverse, k, n)
    add_scaled(mean(belief), stage.innovation[row], k, n)


@part
def smooth_covariance(P: Floats, N: Floats, smoothed: Floats, count: int, n: int) -> None:
    """The first `count` rows and columns of P - P N P, for the adjoint's N just after the stage."""
    for i in range(count):
        _times(P[i], N, mean(smoothed), n)
        for j in range(count):
            smoothed[i, j] = P[i, j] - dot(mean(smoothed), P[j], n)


@part
def step_back(stage: Record, node: Record, store: Floats, N: Floats, scratch: Floats) -> None:
    """Carry the adjoint from after a stage to before it. This uses the stage up.

    The smoothed state is x + P r. For each row, u = v / S - Kᵀ r and D = 1 / S + Kᵀ N K; then r += hᵀ u, and
    N = hᵀ h / S + Lᵀ N L with L = I - K h. Its innovation and S become the leave-one-out residual u / D and its
    variance. A noise of variance σ² adds σ² u² to the node's residual sum of squares, and σ² D to its redundancy.
    """
    n, r, work = node.size, mean(N), mean(scratch)
    for i in range(n):
        work[i] = mean(store)[i] + dot(store[i], r, n)
    for row in range(stage.rows):
        stage.slot_value[row] = work[stage.row_slot[row]] if stage.row_slot[row] >= 0 else 0.0
        stage.misfit[row] = stage.residual[row] + dot(stage.H[row], node.state, node.keys)
    by_key(node, work, n, node.state)
    for row in range(stage.rows):
        stage.misfit[row] -= dot(stage.H[row], node.state, node.keys)
    for source in range(noise.SLOTS):
        node.rss[source] = node.redundancy[source] = 0.0

    for row in range(stage.rows - 1, -1, -1):
        k, count = gain(store, row), _compress(stage, node, stage.H[row], stage.row_slot[row])
        _times(k, N, work, n)
        score = stage.innovation[row] / stage.S[row] - dot(k, r, n)
        information = 1 / stage.S[row] + max(dot(k, work, n), 0.0)
        for i in range(count):
            r[stage.columns[i]] += score * stage.values[i]
            work[stage.columns[i]] -= information / 2 * stage.values[i]
        for i in range(count):
            column, value = stage.columns[i], stage.values[i]
            add_scaled(N[column], -value, work, n)
            for j in range(n):
                N[j, column] -= value * work[j]
        source, variance = stage.row_source[row], stage.row_variance[row]
        node.rss[source] += stage.row_scale[row] * variance * score**2
        node.redundancy[source] += variance * information
        stage.innovation[row], stage.S[row] = score / information, max(1 / information - stage.inflation[row], variance)

    for j in range(stage.noises):
        count, information = _compress(stage, node, stage.G[j], stage.no_slot), 0.0
        for i in range(count):
            information += stage.values[i] * _sparse_dot(stage, count, N[stage.columns[i]])
        source, variance = stage.noise_source[j], stage.noise_variance[j]
        node.rss[source] += variance_of(node, source) * variance * _sparse_dot(stage, count, r) ** 2
        node.redundancy[source] += variance * max(information, 0.0)

    set_scaled(work, 1.0, r, n)
    for i in range(stage.entry_count):
        entry = stage.entries[i]
        r[entry.column] += (entry.value - (entry.row == entry.column)) * work[entry.row]
    _sandwich(stage, True, N, scratch, n)

"""Solves a chain of stages exactly, by a Kalman pass forwards and its adjoint backwards.

The backward pass is the disturbance smoother of de Jong (1989), a row at a time. It inverts nothing, and besides the
states it yields how large each noise turned out and what each measurement would have been predicted to be without it.
"""

from navfilter.arrays import Floats, Record
from navfilter.compiled import kernel
from navfilter.models import state as s
from navfilter.models.stage import level

FAST = {"contract", "reassoc"}  # lets sums vectorise, and keeps NaN and infinity meaningful


@kernel(fastmath=FAST)
def predict(stage: Record, about: Floats, x: Floats, P: Floats) -> None:
    """Carry x and P through the stage's transition, which was linearised at `about`."""
    n, F, moved = stage.size, stage.F, stage.P
    for i in range(n):
        stage.x[i] = x[i] - about[i]
    for i in range(n):
        total = stage.predicted[i]
        for j in range(n):
            total += F[i, j] * stage.x[j]
        x[i] = total
    _sandwich(stage, P, moved, False)
    for i in range(n):
        P[i, i] += stage.spread[i]
    for noise in range(stage.noises):
        g, variance = stage.G[noise], stage.noise_variance[noise]
        for i in range(n):
            if g[i] != 0:
                for j in range(n):
                    P[i, j] += variance * (g[i] * g[j])


@kernel(fastmath=FAST)
def _sandwich(stage: Record, M: Floats, scratch: Floats, transposed: bool) -> None:
    """Replace the symmetric M by F M Fᵀ, or by Fᵀ M F, skipping the many zeros of F."""
    n, F = stage.size, stage.F
    for _ in range(2):
        for i in range(n):
            for k in range(n):
                scratch[i, k] = 0.0
            for j in range(n):
                factor = F[j, i] if transposed else F[i, j]
                if factor != 0:
                    for k in range(n):
                        scratch[i, k] += factor * M[j, k]
        for i in range(n):
            for k in range(n):
                M[i, k] = scratch[k, i]


@kernel(fastmath=FAST)
def project(stage: Record, row: int, about: Floats, x: Floats, P: Floats) -> None:
    """Set the row's innovation, its variance S, and K = P Hᵀ."""
    n, h, k = stage.size, stage.H[row], stage.K[row]
    innovation = stage.residual[row]
    for j in range(n):
        k[j] = 0.0
    for i in range(n):
        if h[i] != 0:
            innovation -= h[i] * (x[i] - about[i])
            for j in range(n):
                k[j] += h[i] * P[i, j]
    variance = 0.0
    for j in range(n):
        variance += h[j] * k[j]
    stage.innovation[row], stage.S[row] = innovation, max(variance, 0.0) + stage.row_variance[row]


@kernel(fastmath=FAST)
def absorb(stage: Record, row: int, padding: float, x: Floats, P: Floats) -> None:
    """Apply a projected row, with `padding` added to its variance. K becomes the gain."""
    n, k = stage.size, stage.K[row]
    stage.padding[row] = padding
    stage.S[row] += padding
    inverse = 1 / stage.S[row]
    for i in range(n):
        gain = k[i] * inverse
        for j in range(n):
            P[i, j] -= gain * k[j]
    for i in range(n):
        k[i] *= inverse
        x[i] += k[i] * stage.innovation[row]


@kernel(fastmath=FAST)
def step_back(stage: Record, node: Record, r: Floats, N: Floats, scratch: Floats, with_covariance: bool) -> None:
    """Carry the adjoint r and its covariance N from after a stage to before it.

    It leaves the smoothed state, energy and freedom in the node. Each row's innovation and S become those that it
    would have had if all other data, past and future, had come first.
    """
    n, pulled = stage.size, scratch[0]
    for i in range(n):
        total = stage.x[i]
        for j in range(n):
            total += stage.P[i, j] * r[j]
        node.state[i] = total
    if with_covariance:
        for i in range(n):
            _along(stage.P[i], r, N, scratch[i], n)
        for i in range(n):
            for j in range(n):
                pulled_in = 0.0
                for m in range(n):
                    pulled_in += stage.P[i, m] * scratch[j, m]
                stage.K[-1, j] = pulled_in
            for j in range(n):
                stage.P[i, j] -= stage.K[-1, j]
    for source in range(s.SOURCES + 1):
        node.energy[source] = node.freedom[source] = 0.0

    for row in range(stage.rows - 1, -1, -1):
        h, k = stage.H[row], stage.K[row]
        score, information = _along(k, r, N, pulled, n)
        score, information = stage.innovation[row] / stage.S[row] - score, 1 / stage.S[row] + information
        for i in range(n):
            pulled[i] -= information / 2 * h[i]
        for i in range(n):
            if h[i] != 0:
                r[i] += h[i] * score
                for j in range(n):
                    N[i, j] -= h[i] * pulled[j]
                for j in range(n):
                    N[j, i] -= h[i] * pulled[j]
        source, variance = stage.row_source[row], stage.row_variance[row]
        unit = variance if source == s.FIX_NOISE else level(node, source)  # the fixes' variance has a floor
        node.energy[source] += unit * variance * score**2
        node.freedom[source] += variance * information
        stage.innovation[row], stage.S[row] = score / information, max(1 / information - stage.padding[row], variance)

    for noise in range(stage.noises):
        source, variance = stage.noise_source[noise], stage.noise_variance[noise]
        score, information = _along(stage.G[noise], r, N, pulled, n)
        node.energy[source] += level(node, source) * variance * score**2
        node.freedom[source] += variance * information

    for j in range(n):
        pulled[j] = 0.0
    for i in range(n):
        for j in range(n):
            pulled[j] += r[i] * stage.F[i, j]
    for j in range(n):
        r[j] = pulled[j]
    _sandwich(stage, N, scratch, True)


@kernel(fastmath=FAST)
def _along(v: Floats, r: Floats, N: Floats, pulled: Floats, n: int) -> tuple[float, float]:
    """vᵀr and vᵀNv, leaving Nv in `pulled`."""
    score = information = 0.0
    for j in range(n):
        pulled[j] = 0.0
    for i in range(n):
        if v[i] != 0:
            score += v[i] * r[i]
            for j in range(n):
                pulled[j] += v[i] * N[i, j]
    for j in range(n):
        information += v[j] * pulled[j]
    return score, max(information, 0.0)


@kernel(fastmath=FAST)
def copy_belief(n: int, x: Floats, P: Floats, to_x: Floats, to_P: Floats) -> None:
    for i in range(n):
        to_x[i] = x[i]
        for j in range(n):
            to_P[i, j] = P[i, j]

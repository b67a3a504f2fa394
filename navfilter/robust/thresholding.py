"""The soft-threshold operator, and the LSS paper's iteration for many observations at once."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from navfilter.core.numerics.arrays import Booleans, Floats
from navfilter.robust import checks

Reals = NDArray[Any]  # single or double precision


def soft_threshold(r: ArrayLike, sigma: float = 1.0, nu: float = 1.0) -> Floats:
    """The outlier s that minimises ½(r - s/σ)² + |s|/ν, which is σ·sgn(r)·max(|r| - σ/ν, 0).

    `r` is a whitened residual: the raw one over σ. So s is in raw units, and the raw threshold is λ = σ²/ν.
    """
    sigma, nu = checks.positive(sigma, "sigma"), checks.positive(nu, "nu")
    return sigma * shrink(checks.finite_array(r, "r"), sigma / nu)


def shrink(residual: Reals, lam: float) -> Reals:
    return residual - residual.clip(-lam, lam)


def lss_cost(residual: Reals, lam: float) -> Reals:
    """½‖r - s‖² + λ‖s‖₁ at the best s, along the last axis."""
    noise = residual.clip(-lam, lam)
    return np.vecdot(noise, residual) - np.vecdot(noise, noise) / 2


def lss_batch(
    basis: Reals, observations: Reals, lam: float, *, tolerance: float, max_steps: int, start: Reals | None = None
) -> tuple[Reals, Booleans]:
    """Alternate least squares and soft thresholding for each row of `observations` (N, m), in their precision.

    `basis` (k, m) has orthonormal rows. The first iterate is `start` (N, k), or else least squares. An observation is
    finished when a step is no longer than `tolerance`. Returns the coefficients (N, k), and which ones finished.
    """
    coefficients = observations @ basis.T if start is None else start.copy()
    finished = np.zeros(len(observations), dtype=bool)
    active = np.arange(len(observations))
    for _ in range(max_steps):
        # P(y - s) = x + P(r - s), and r - s is the clipped residual.
        noise = coefficients[active] @ basis
        np.subtract(observations, noise, out=noise)
        steps = noise.clip(-lam, lam, out=noise) @ basis.T
        coefficients[active] += steps
        moving = np.vecdot(steps, steps) > tolerance * tolerance
        if not moving.all():
            finished[active[~moving]] = True
            active, observations = active[moving], observations[moving]
            if not len(active):
                break
    return coefficients, finished

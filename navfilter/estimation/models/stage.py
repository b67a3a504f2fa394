"""One step as a linear Gaussian system, which the models write and the estimators solve.

x' = predicted + F (x - about) + Σ G[j] w[j] + independent noise of variance Q
residual[i] = H[i] (x' - about') + noise

Vectors are indexed by the keys of `state.py`. A satellite's slot is no key: it obeys s' = kept × s + noise, and a row
that depends on it names it in `row_slot`.
"""

import numpy as np

from navfilter.core.numerics.arrays import Floats, Record
from navfilter.core.numerics.compiled import part
from navfilter.core.numerics.simd import clear
from navfilter.estimation.models.noise import variance_of
from navfilter.estimation.models.state import KEYS

MAX_SATELLITES = 64
MAX_NOISES, MAX_KINDS, MAX_ROWS = 28, 24, 24 + 2 * MAX_SATELLITES

ENTRY = np.dtype([("row", "i4"), ("column", "i4"), ("value", "f8")])
STAGE = np.dtype(
    [
        ("predicted", "f8", KEYS),
        ("Q", "f8", KEYS),
        ("F", "f8", (KEYS, KEYS)),
        ("G", "f8", (MAX_NOISES, KEYS)),
        ("noise_source", "i8", MAX_NOISES),
        ("noise_variance", "f8", MAX_NOISES),
        ("slots", "i8"),  # how many change at this step
        ("slot", "i8", MAX_SATELLITES),
        ("slot_kept", "f8", MAX_SATELLITES),
        ("slot_variance", "f8", MAX_SATELLITES),
        ("H", "f8", (MAX_ROWS, KEYS)),
        ("residual", "f8", MAX_ROWS),
        ("row_variance", "f8", MAX_ROWS),
        ("row_kind", "i8", MAX_ROWS),  # a place in measurements.KINDS
        ("row_signal", "i8", MAX_ROWS),  # which of the step's ranges it comes from, or -1
        ("row_slot", "i8", MAX_ROWS),  # the place of a state that adds to it, or -1
        ("row_source", "i8", MAX_ROWS),  # the source of noise that its residual is evidence on
        ("row_scale", "f8", MAX_ROWS),  # that source's variance, of which the row's is a multiple
        ("first_row", "i8", MAX_KINDS + 1),  # each kind's rows run up to the first of the next
        ("kind", "i8"),  # that is being written
        ("keys", "i8"),
        ("noises", "i8"),
        ("rows", "i8"),
        # The solver's own.
        ("entry_count", "i8"),
        ("no_slot", "i8"),  # -1; a literal would be compiled for separately
        ("before", "f8", KEYS),
        ("offset", "f8", KEYS),
        ("columns", "i8", KEYS + 1),  # a vector in compressed form
        ("values", "f8", KEYS + 1),
        ("slot_value", "f8", MAX_ROWS),  # the estimate of the state that adds to the row
        ("misfit", "f8", MAX_ROWS),  # the row's residual against the estimate, with that state left in it
        ("innovation", "f8", MAX_ROWS),
        ("S", "f8", MAX_ROWS),
        ("inflation", "f8", MAX_ROWS),  # the variance that the robust loss added to S
        ("entries", ENTRY, KEYS**2 + MAX_SATELLITES),  # where F differs from the identity
    ],
    align=True,
)


@part
def plane(x: Floats, at: int) -> complex:
    return complex(x[at], x[at + 1])


@part
def put(x: Floats, at: int, value: complex) -> None:
    x[at], x[at + 1] = value.real, value.imag


@part
def by_scalar(jacobian: Floats, row: int, column: int, derivative: complex) -> None:
    """Add the derivative of a plane quantity by a scalar state."""
    jacobian[row, column] += derivative.real
    jacobian[row + 1, column] += derivative.imag


@part
def by_plane(jacobian: Floats, row: int, column: int, factor: complex) -> None:
    """Add the derivative of `factor` times a plane state."""
    by_scalar(jacobian, row, column, factor)
    by_scalar(jacobian, row, column + 1, 1j * factor)


@part
def add_noise(stage: Record, node: Record, source: int, amount: float) -> int:
    """Add process noise of `amount` times the source's variance; return its row of G, to fill in."""
    j = stage.noises
    stage.noises += 1
    stage.noise_source[j], stage.noise_variance[j] = source, variance_of(node, source) * amount
    clear(stage.G[j], stage.keys)
    return j


@part
def add_row(stage: Record, node: Record, source: int, residual: float, variance: float) -> int:
    """Add a measurement; return its row of H, to fill in."""
    row = stage.rows
    stage.rows += 1
    stage.residual[row], stage.row_variance[row] = residual, variance
    stage.row_kind[row], stage.row_signal[row], stage.row_slot[row] = stage.kind, -1, -1
    stage.row_source[row], stage.row_scale[row] = source, variance_of(node, source)
    clear(stage.H[row], stage.keys)
    return row


@part
def add_plane_rows(stage: Record, node: Record, source: int, residual: complex, variance: float) -> int:
    row = add_row(stage, node, source, residual.real, variance)
    add_row(stage, node, source, residual.imag, variance)
    return row


@part
def add_process_noise(stage: Record, at: int, variance: float) -> None:
    """To both axes of a plane state, of a variance that is not learned."""
    stage.Q[at] += variance
    stage.Q[at + 1] += variance


@part
def reset(stage: Record, model: Record, first: int, end: int) -> None:
    """Put states back to their prior."""
    for i in range(first, end):
        stage.predicted[i], stage.Q[i] = 0.0, model.prior[i]
        clear(stage.F[i], stage.keys)
        for j in range(stage.noises):
            stage.G[j, i] = 0.0


@part
def gauss_markov(stage: Record, node: Record, x: Floats, at: int, source: int, kept: float, amount: float) -> None:
    """x' = kept x + w, with w such that the variance settles at `amount` times the source's."""
    stage.predicted[at], stage.F[at, at] = kept * x[at], kept
    stage.G[add_noise(stage, node, source, amount * (1 - kept**2)), at] = 1.0

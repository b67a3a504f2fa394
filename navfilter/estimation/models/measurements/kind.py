"""What a kind of measurement provides, and the pieces that several kinds share."""

from collections.abc import Callable
from typing import NamedTuple

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.stage import add_row, plane, put

LEAST_WEIGHT = 1e-9  # of a row; not zero, so that the backward pass still measures a rejected one


class Kind(NamedTuple):
    """Compiled functions of (stage, step, node, model, ranges, ·).

    add_rows(·, x) appends the step's rows, if it has any: each a residual z - h(x), its variance, and ∂h/∂x in H.
    inflate(·, row) is the robust loss: it sets the variance to add, from the row's innovation and S or from a weight
        that was kept. Without it the loss is quadratic.
    review(·, row) keeps what is wanted of the row's leave-one-out residual, which is then in its innovation and S.
    """

    add_rows: Callable[[Record, Record, Record, Record, Records, Floats], None]
    inflate: Callable[[Record, Record, Record, Record, Records, int], None] | None = None
    review: Callable[[Record, Record, Record, Record, Records, int], None] | None = None


@part
def bounded_influence(stage: Record, step: Record, node: Record, model: Record, ranges: Records, row: int) -> None:
    """Raise S until the innovation v is c standard deviations: S = max(S, v² / c²)."""
    limit = model.tuning.measurement.gate**2
    stage.inflation[row] = max(stage.innovation[row] ** 2 / limit - stage.S[row], 0.0)


@part
def share_of_second(step: Record) -> float:
    """A row that is repeated at every step has its variance divided by this, and so counts once a second."""
    return min(max(step.dt, 1e-3), 1.0)


@part
def antenna(model: Record, x: Floats) -> complex:
    return plane(x, s.POSITION) + plane(x, s.HEADING) * model.lever_arm


@part
def add_unit_length(stage: Record, step: Record, node: Record, model: Record, x: Floats, at: int) -> None:
    """1 = |u|, for the direction vector u."""
    length, tuning = abs(plane(x, at)), model.tuning.measurement
    if length > tuning.unit_length / 2:
        row = add_row(stage, node, noise.UNLEARNED, 1 - length, tuning.unit_length**2 / share_of_second(step))
        put(stage.H[row], at, plane(x, at) / length)


@part
def imu_is_running(step: Record) -> bool:
    return step.motion.has_imu and not step.reset


@part
def sideslip_variance(step: Record, node: Record, model: Record) -> float:
    """(m/s)²: of the IMU's velocity about the way that the wheels roll."""
    swing = model.tuning.measurement.swing**2 * (step.motion.turn / step.dt) ** 2
    return (noise.variance_of(node, noise.NON_HOLONOMIC) + swing) / share_of_second(step)

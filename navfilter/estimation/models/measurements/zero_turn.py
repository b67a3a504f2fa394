"""The zero angular rate update (ZARU): one row, in rad/s.

At rest, yaw rate = gyro bias + white noise
"""

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.kind import Kind, bounded_influence, share_of_second
from navfilter.estimation.models.noise import variance_of
from navfilter.estimation.models.stage import add_row


@part
def add_rows(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
    if node.resting:
        variance = max(variance_of(node, noise.GYRO_AT_REST), model.tuning.measurement.zero_turn**2)
        residual = step.motion.turn / step.dt - x[s.GYRO_BIAS]
        row = add_row(stage, node, noise.GYRO_AT_REST, residual, variance / share_of_second(step))
        stage.H[row, s.GYRO_BIAS] = 1.0


KIND = Kind(add_rows, bounded_influence)

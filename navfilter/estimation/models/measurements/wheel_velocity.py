"""The wheels against an IMU's velocity: two rows, east and north, in m/s.

0 = velocity - heading × (1 + scale + slip) × wheel speed
"""

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.kind import Kind, bounded_influence, imu_is_running, sideslip_variance
from navfilter.estimation.models.stage import add_plane_rows, by_plane, by_scalar, plane


@part
def add_rows(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
    if imu_is_running(step) and not node.resting and step.motion.has_wheel:
        heading, speed = plane(x, s.HEADING), step.motion.speed
        rolling = (1 + x[s.SPEED_SCALE] + x[s.SLIP]) * speed + 0j
        residual = heading * rolling - plane(x, s.VELOCITY)
        row = add_plane_rows(stage, node, noise.NON_HOLONOMIC, residual, sideslip_variance(step, node, model))
        by_plane(stage.H, row, s.VELOCITY, 1 + 0j)
        by_plane(stage.H, row, s.HEADING, -rolling)
        by_scalar(stage.H, row, s.SPEED_SCALE, -heading * speed)
        by_scalar(stage.H, row, s.SLIP, -heading * speed)


KIND = Kind(add_rows, bounded_influence)

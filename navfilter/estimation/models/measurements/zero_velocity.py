"""The zero-velocity update (ZUPT) of an IMU: two rows, east and north, in m/s.

At rest, 0 = velocity
"""

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.kind import Kind, imu_is_running, share_of_second
from navfilter.estimation.models.stage import add_plane_rows, by_plane, plane


@part
def add_rows(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
    if imu_is_running(step) and node.resting:
        variance = model.tuning.odometry_check.still_speed**2 / share_of_second(step)
        row = add_plane_rows(stage, node, noise.UNLEARNED, -plane(x, s.VELOCITY), variance)
        by_plane(stage.H, row, s.VELOCITY, 1 + 0j)


KIND = Kind(add_rows)

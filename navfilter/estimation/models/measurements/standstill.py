"""A stop that only the satellites show: two rows, east and north, in m/s.

0 = velocity + creep

Under a bridge or in a deep canyon the Doppler may leave the velocity unknown for a minute. Vehicles often stand, so a
velocity that could be zero probably is. The rows count as far as that is probable, and are too loose to hold back a
vehicle that the Doppler shows to move.
"""

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.kind import LEAST_WEIGHT, Kind, share_of_second
from navfilter.estimation.models.stage import add_plane_rows, by_plane, plane


@part
def add_rows(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
    if model.lasting_errors and len(ranges) and not (step.motion.has_wheel or step.motion.has_imu):
        row = add_plane_rows(stage, node, noise.UNLEARNED, -plane(x, s.VELOCITY), model.tuning.ranges.creep**2)
        by_plane(stage.H, row, s.VELOCITY, 1 + 0j)


@part
def inflate(stage: Record, step: Record, node: Record, model: Record, ranges: Records, row: int) -> None:
    """S / w scales the Kalman gain by w."""
    stage.inflation[row] = stage.S[row] * (1 / max(node.stopped * share_of_second(step), LEAST_WEIGHT) - 1)


KIND = Kind(add_rows, inflate)

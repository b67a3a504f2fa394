"""The azimuth of the IMU's levelled frame: up to three rows, with no unit.

1 = |frame|, once it is known; and with a given mounting, 0 = frame × nose - heading
"""

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.kind import Kind, add_unit_length, share_of_second
from navfilter.estimation.models.motion import feels_force
from navfilter.estimation.models.stage import add_plane_rows, by_plane, plane


@part
def add_rows(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
    if step.reset or not feels_force(step, node):
        return
    if node.frame_aligned:
        add_unit_length(stage, step, node, model, x, s.IMU_FRAME)
    if model.mounting_known:
        residual = plane(x, s.HEADING) - plane(x, s.IMU_FRAME) * step.imu.nose
        variance = model.tuning.measurement.unit_length**2 / share_of_second(step)
        row = add_plane_rows(stage, node, noise.UNLEARNED, residual, variance)
        by_plane(stage.H, row, s.IMU_FRAME, step.imu.nose)
        by_plane(stage.H, row, s.HEADING, -1 + 0j)


KIND = Kind(add_rows)

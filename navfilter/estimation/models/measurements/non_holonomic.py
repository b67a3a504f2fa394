"""The non-holonomic constraint on an IMU without wheels: one row, in m/s.

0 = the velocity's component to the left of the heading
"""

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.kind import Kind, bounded_influence, imu_is_running, sideslip_variance
from navfilter.estimation.models.stage import add_row, plane, put


@part
def add_rows(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
    heading = plane(x, s.HEADING)
    applies = imu_is_running(step) and node.aligned and not (node.resting or step.motion.has_wheel)
    if applies and abs(heading) > model.tuning.measurement.unit_length / 2:
        forward = heading / abs(heading)
        own = plane(x, s.VELOCITY) * forward.conjugate()
        row = add_row(stage, node, noise.NON_HOLONOMIC, -own.imag, sideslip_variance(step, node, model))
        put(stage.H[row], s.VELOCITY, 1j * forward)
        put(stage.H[row], s.HEADING, -1j * forward * own.real / abs(heading))


KIND = Kind(add_rows, bounded_influence)

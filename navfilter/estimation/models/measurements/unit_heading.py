"""A heading that is known is a unit vector: one row, with no unit.

1 = |heading|
"""

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.kind import Kind, add_unit_length


@part
def add_rows(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
    if node.aligned and (step.motion.has_wheel or step.motion.has_imu):
        add_unit_length(stage, step, node, model, x, s.HEADING)


KIND = Kind(add_rows)

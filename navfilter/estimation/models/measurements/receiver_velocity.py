"""The receiver's own speed and course: two rows, east and north, in m/s.

z = velocity + white noise

Wheels measure it better, so it is left out at the steps that have them. Elsewhere it is used for as long as the fixes
bear it out. The GNSS-only filter uses it whether or not there are wheels.
"""

import math

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.kind import (
    Kind,
    bounded_influence,
    share_of_second,
)
from navfilter.estimation.models.noise import variance_of
from navfilter.estimation.models.stage import add_plane_rows, by_plane, plane


@part
def add_rows(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
    wanted = node.uses_fix and not step.motion.has_wheel and step.quality.velocity_valid > 0.5
    if wanted and not math.isnan(step.fix.velocity.real):
        variance = variance_of(node, noise.RECEIVER_VELOCITY)
        residual = step.fix.velocity - plane(x, s.VELOCITY)
        row = add_plane_rows(stage, node, noise.RECEIVER_VELOCITY, residual, variance / share_of_second(step))
        by_plane(stage.H, row, s.VELOCITY, 1 + 0j)


KIND = Kind(add_rows, bounded_influence)

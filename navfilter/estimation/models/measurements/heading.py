"""A heading from a dual antenna, a compass or a known start: two rows, with no unit.

exp(i × the measured yaw) = heading + white noise
"""

import cmath
import math

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.kind import Kind, bounded_influence
from navfilter.estimation.models.stage import add_plane_rows, by_plane, plane
from navfilter.estimation.models.steps import aiding_channel

CHANNEL = aiding_channel("heading")  # its first value and its sigma are in degrees, clockwise from north


@part
def add_rows(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
    sample = step.aiding[CHANNEL]
    if sample.count:
        turned_since = step.motion.turn * sample.age / step.dt if step.dt > 0 else 0.0
        yaw = step.east_yaw + math.radians(90 - sample.first) + turned_since
        residual = cmath.exp(1j * yaw) - plane(x, s.HEADING)
        row = add_plane_rows(stage, node, noise.UNLEARNED, residual, math.radians(sample.sigma) ** 2)
        by_plane(stage.H, row, s.HEADING, 1 + 0j)


KIND = Kind(add_rows, bounded_influence)
